"""Measure the scheduler `sinr` on `3gpp`: its gain, its time, and what longer searches still find.

Run as `python -m benchmarks.sinr_scheduler`. The draws are the first of
`python -m baselines.evaluate`, and the allocations are those of `joint`.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import baselines
from benchmarks.layouts import FIRST_SEED, print_head, print_row
from sat_env import Allocation, Episode, InfeasibleAllocationError, Snapshot, System, draw, score
from sat_env.kernels.arrays import NONE, FloatArray, IntArray
from sat_env.kernels.jit import compiled
from sat_env.kernels.scheduling.sinr import costs
from sat_env.model.traffic.sources import PROFILES

Decision = tuple[Snapshot, Allocation]

ANNEALING_STEPS_A_USER = 10_000
# The temperature falls between these shares of a beam's cost for each user.
HOTTEST = 0.1
COLDEST = 1e-4


@compiled
def annealed(links: costs.BeamLinks, start: IntArray, random: np.random.Generator) -> IntArray:
    """Return the best carriers that simulated annealing finds for the users of one beam."""
    users = len(start)
    carrier = start.copy()
    best = start.copy()
    cost = np.array([cost_on(links, carrier, k) for k in range(links.carriers)])
    least = cost.sum()
    steps = ANNEALING_STEPS_A_USER * users
    for step in range(steps):
        temperature = least / users * HOTTEST * (COLDEST / HOTTEST) ** (step / steps)
        user = int(random.random() * users)
        partner = int(random.random() * users)
        source = carrier[user]
        target = carrier[partner]
        if random.random() < 0.2:  # A move instead of a swap.
            partner = user
            target = int(random.random() * links.carriers)
        if source == target:
            continue
        carrier[partner] = source
        carrier[user] = target
        on_source = cost_on(links, carrier, source)
        on_target = cost_on(links, carrier, target)
        rise = on_source + on_target - cost[source] - cost[target]
        if rise > temperature * random.standard_exponential():
            carrier[partner] = target
            carrier[user] = source
            continue
        cost[source] = on_source
        cost[target] = on_target
        if cost.sum() < least:
            least = cost.sum()
            best = carrier.copy()
    return best


@compiled
def cost_on(links: costs.BeamLinks, carrier: IntArray, k: int) -> float:
    return costs.cost_of(costs.filled(links, np.flatnonzero(carrier == k), k))


def links_by_carrier(snapshot: Snapshot, allocation: Allocation) -> tuple[FloatArray, FloatArray]:
    """Return each user's slowness on each carrier, and the share of its rate that it keeps."""
    demand_mbps = 1e-3  # So little that every user is served in full.
    probe = replace(snapshot, demand_mbps=np.full(len(snapshot.cell), demand_mbps))
    held = allocation.carriers[allocation.serving_beam]
    outcomes = [
        score(probe, replace(allocation, carrier=np.minimum(k, held - 1)))
        for k in range(snapshot.system.carriers)
    ]
    slowness = np.array([outcome.time_share / demand_mbps for outcome in outcomes])
    kept = np.array([outcome.rate_mbps / demand_mbps for outcome in outcomes])
    return slowness, kept


def nqu_with_annealed_carriers(snapshot: Snapshot, allocation: Allocation) -> float:
    """Search on from the scheduler's choice of each user's carrier, and score the result."""
    outcome = score(snapshot, allocation, "sinr")
    slowness, kept = links_by_carrier(snapshot, allocation)
    carrier = outcome.carrier.copy()
    random = np.random.default_rng(0)
    for beam in np.flatnonzero(allocation.carriers):
        users = np.flatnonzero(outcome.serving_beam == beam)
        links = costs.BeamLinks(
            carriers=int(allocation.carriers[beam]),
            demand_mbps=snapshot.demand_mbps[users],
            slowness=slowness[:, users].copy(),
            kept=kept[:, users].copy(),
        )
        carrier[users] = annealed(links, np.maximum(carrier[users], 0), random)
    return min(score(snapshot, replace(allocation, carrier=carrier)).nqu, outcome.nqu)


def changed(snapshot: Snapshot, allocation: Allocation, random: np.random.Generator) -> Allocation:
    """Hand one user over, shift a little power between two amplifiers, or change one carrier."""
    carriers = allocation.carriers.copy()
    power_w = np.array(allocation.amplifier_power_w)
    beam = np.array(allocation.serving_beam)
    part = random.choice(["mapping", "power", "carriers"], p=[0.7, 0.2, 0.1])
    if part == "mapping":
        user = random.choice(np.flatnonzero(snapshot.neighbour != NONE))
        is_at_home = beam[user] == snapshot.cell[user]
        beam[user] = snapshot.neighbour[user] if is_at_home else snapshot.cell[user]
    elif part == "power":
        giver, taker = random.choice(len(power_w), 2, replace=False)
        shifted_w = 0.1 * random.random() * power_w[giver]
        power_w[giver] -= shifted_w
        power_w[taker] += shifted_w
    else:
        carriers[random.integers(len(carriers))] += random.choice([-1, 1])
    return Allocation(carriers, power_w, beam)


def nqu_after_climbing(snapshot: Snapshot, allocation: Allocation, trials: int) -> float:
    """Keep each random change of the allocation that lowers its NQU under `sinr`."""
    random = np.random.default_rng(0)
    least = score(snapshot, allocation, "sinr").nqu
    for _ in range(trials):
        candidate = changed(snapshot, allocation, random)
        try:
            nqu = score(snapshot, candidate, "sinr").nqu
        except InfeasibleAllocationError:
            continue
        if nqu < least:
            least = nqu
            allocation = candidate
    return least


def decisions_on(system: System, traffic: str, seeds: range, moving: bool) -> list[Decision]:
    """Return `joint`'s decision on each draw, or at the third step of each episode."""
    joint = baselines.policy("joint")
    snapshots = []
    for seed in seeds:
        if moving:
            episode = Episode(traffic, seed, system)
            for _ in range(2):
                episode.step(joint(episode.snapshot))
        snapshots.append(episode.snapshot if moving else draw(traffic, seed, system))
    return [(snapshot, joint(snapshot)) for snapshot in snapshots]


def mean_nqu(decisions: list[Decision], scheduler: str) -> float:
    return float(np.mean([score(*decision, scheduler).nqu for decision in decisions]))


def time_ratio(decisions: list[Decision]) -> float:
    """Return the time of `sinr` over that of `native`. They take turns, so load slows both."""
    seconds = {"native": 0.0, "sinr": 0.0}
    for decision in decisions:
        for scheduler in seconds:
            score(*decision, scheduler)  # Untimed, to fill the processor's caches.
            started = time.process_time()
            for _ in range(5):
                score(*decision, scheduler)
            seconds[scheduler] += time.process_time() - started
    return seconds["sinr"] / seconds["native"]


def cells(decisions: list[Decision], searched: list[Decision], trials: int) -> list[str]:
    native = mean_nqu(decisions, "native")
    sinr = mean_nqu(decisions, "sinr")
    before = mean_nqu(searched, "sinr")
    by_annealing = np.mean([nqu_with_annealed_carriers(*decision) for decision in searched])
    by_climbing = np.mean([nqu_after_climbing(*decision, trials) for decision in searched])
    return [
        f"{native:.4f}",
        f"{sinr:.4f}",
        f"{sinr / native:.3f}",
        f"{time_ratio(decisions):.1f}",
        f"{1 - by_annealing / before:.2%}",
        f"{1 - by_climbing / before:.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="of each profile")
    parser.add_argument("--searched", type=int, default=2, help="how many get the long searches")
    parser.add_argument("--trials", type=int, default=5000, help="changes of each allocation")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="change it for tuning")
    flags = parser.parse_args()
    if min(flags.draws, flags.searched) < 1:
        parser.error("--draws and --searched must be at least 1")
    system = System.preset("3gpp")
    seeds = range(flags.first_seed, flags.first_seed + flags.draws)
    print_head("`native`", "`sinr`", "Ratio", "Time ratio", "Annealing gains", "Climbing gains")
    for traffic, moving in [*((profile, False) for profile in PROFILES), ("hs", True)]:
        decisions = decisions_on(system, traffic, seeds, moving)
        label = f"`{traffic}`, moving" if moving else f"`{traffic}`"
        print_row("`3gpp`", label, *cells(decisions, decisions[: flags.searched], flags.trials))


if __name__ == "__main__":
    main()
