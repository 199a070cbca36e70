"""With few users, an optimiser never loses to a policy whose freedoms it includes."""

import itertools

import numpy as np
import oracles
import pytest

from baselines import policy
from baselines.policies.reference import REFERENCE
from sat_env import Allocation, Dynamics, Episode, System, draw, score
from sat_env.model.allocation import PAYLOADS
from sat_env.model.constraints import freedom_used
from sat_env.model.system import system_arrays

OPTIMISERS = ("joint", "joint-sticky", "hold", "best-bw-map")


def nqu_of(name, snapshot):
    allocation = policy(name)(snapshot)
    assert freedom_used(snapshot, allocation) <= PAYLOADS[REFERENCE[name].payload]
    return score(snapshot, allocation).nqu


def assert_no_optimiser_loses(snapshot):
    nqu = {name: nqu_of(name, snapshot) for name in REFERENCE}
    for ours, theirs in itertools.product(OPTIMISERS, REFERENCE):
        if PAYLOADS[REFERENCE[theirs].payload] <= PAYLOADS[REFERENCE[ours].payload]:
            assert nqu[ours] <= nqu[theirs] + 1e-12, f"{ours} loses to {theirs}"


@pytest.mark.slow
def test_joint_beats_bw_pow_weighted_on_eight_large_users_with_weak_power():
    system = System(
        users=8,
        demand_mbps=425,
        carriers_per_colour=2,
        total_power_w=10,
        rate_model="dvb-s2",
        margin_db=3,
    )
    snapshot = draw("hs", seed=10**9, system=system)
    assert nqu_of("joint", snapshot) < nqu_of("bw-pow-weighted", snapshot) - 1e-3
    assert_no_optimiser_loses(snapshot)


# The search on a price for power, by itself, loses on the last four.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 6, 38, 250, 434, 598])
def test_no_optimiser_loses_on_a_random_system(seed):
    rng = np.random.default_rng(seed)
    beams = 2 * int(rng.integers(1, 6))
    demand_mbps = float(rng.uniform(50, 600))
    system = System(
        beams=beams,
        users=int(rng.integers(1, 41)),
        carriers_per_colour=int(rng.integers(1, 5)),
        total_power_w=beams * float(10 ** rng.uniform(-0.5, 2)),
        demand_mbps=(demand_mbps / 4, demand_mbps),
        rate_model=("shannon", "dvb-s2", "dvb-s2x")[seed % 3],
    )
    assert_no_optimiser_loses(draw("ht", seed, system))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1031, 1077])
def test_no_optimiser_loses_where_most_users_can_be_served_by_two_beams(seed):
    rng = np.random.default_rng(seed)
    system = System(
        beams=2 * int(rng.integers(1, 4)),
        users=int(rng.integers(3, 25)),
        carriers_per_colour=int(rng.integers(1, 4)),
        demand_mbps=(100, float(rng.uniform(200, 900))),
        neighbour_threshold_db=0,
        rate_model="dvb-s2",
    )
    assert_no_optimiser_loses(draw("ht", seed, system))


@pytest.mark.parametrize("seed", range(7))
def test_joint_equals_brute_force_over_plans_mappings_and_modcod_thresholds(seed):
    system = System(
        beams=4,
        carriers_per_colour=1,
        users=5,
        demand_mbps=200,
        total_power_w=8,
        rate_model="dvb-s2",
    )
    snapshot = draw("ht", seed, system)
    link = system_arrays(system).link
    best = 1.0
    for plan, beam in itertools.product(oracles.all_plans(4, 2), oracles.all_mappings(snapshot)):
        # The first amplifier gains nothing between two thresholds, so the second takes the rest.
        snr = np.where(beam == snapshot.cell, snapshot.snr, snapshot.neighbour_snr)
        gains = np.outer(link.thresholds, 1 / (link.snr_scale * snr[np.less(beam, 2)]))
        first_w = np.unique(np.append(gains, 0) * sum(plan[:2]) * system.carrier_power_w)
        for w in first_w[first_w <= 8]:
            best = min(best, score(snapshot, Allocation(plan, [w, 8 - w], beam)).nqu)
    assert nqu_of("joint", snapshot) == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", [1228, 1231])
def test_joint_serves_everyone_when_the_budget_just_reaches_each_users_modcod(seed):
    snapshot = draw("ht", seed, System(users=4, total_power_w=1, rate_model="dvb-s2"))
    assert nqu_of("joint", snapshot) == pytest.approx(0, abs=1e-12)


def test_joint_ignores_the_allocation_in_force():
    system = System(users=10, demand_mbps=400)
    joint = policy("joint")
    costly, free = (
        Episode("ht", 0, system, Dynamics(handover_cost=cost, carrier_cost=cost)) for cost in (1, 0)
    )
    for episode in (costly, free):
        episode.step(Allocation([4] * 6))
    assert joint(costly.snapshot).carriers.tolist() == joint(free.snapshot).carriers.tolist()
