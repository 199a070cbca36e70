"""The bound on layouts, against brute force and the row's own search and bound."""

import itertools
from dataclasses import replace

import layout_oracles
import numpy as np
import oracles
import pytest

from baselines import lower_bound, policy
from baselines.policies.layout.bounds.relaxation import Multipliers, Relaxation
from sat_env import BeamLayout, Snapshot, System, draw, score
from sat_env.model.allocation import PAYLOADS

# Three beams conflict with the first, which is no chain, and two have amplifiers to themselves.
STAR = BeamLayout([(0, 0), (90, 0), (-45, 78), (-45, -78)], [0, 1, 1, 1])
POWER_STEPS = 12


def star_snapshot(seed):
    rng = np.random.default_rng(seed)
    rate_model = ("shannon", "dvb-s2")[seed % 2]
    system = System(layout=STAR, carriers_per_colour=1, rate_model=rate_model, total_power_w=150)
    places = STAR.centres_km[[1, 2, 3, 1, 2, 3, 0]] * rng.uniform(0.45, 0.8, (7, 1))
    return Snapshot.from_users(places, rng.uniform(400, 1200, 7), system)


def brute_force(snapshot, payload):
    """The least pooled NQU over all plans and mappings, and a grid of powers."""
    system = snapshot.system
    parts = PAYLOADS[payload]
    demand = snapshot.demand_mbps
    amplifier = system.beam_amplifier
    pairs = layout_oracles.conflicts(system)
    budget = system.beams * system.carriers_per_colour
    shares = itertools.product(range(POWER_STEPS + 1), repeat=system.amplifiers)
    powers = [budget * np.array(s) / POWER_STEPS for s in shares if sum(s) == POWER_STEPS]
    counts = range(system.carriers + 1) if "carriers" in parts else [system.carriers_per_colour]
    mappings = oracles.all_mappings(snapshot) if "mapping" in parts else [tuple(snapshot.cell)]
    known = {}

    def beam_cost(b, users, carriers, gain):
        key = b, users, carriers, gain
        if key not in known:
            snr = np.where(snapshot.cell == b, snapshot.snr, snapshot.neighbour_snr)[list(users)]
            link = oracles.rate_mbps(system, gain * snr)
            known[key] = oracles.pooled_cost(demand[list(users)], link, carriers) if users else 0
        return known[key]

    served = [
        [tuple(n for n, beam in enumerate(mapping) if beam == b) for b in range(system.beams)]
        for mapping in mappings
    ]
    least = np.inf
    for plan in itertools.product(counts, repeat=system.beams):
        if any(plan[a] + plan[b] > system.carriers for a, b in pairs):
            continue
        fed = np.bincount(amplifier, plan)
        if "power" not in parts and sum(plan) > budget:
            continue
        for power in powers if "power" in parts else [fed]:
            gain = (power / np.maximum(fed, 1))[amplifier].tolist()
            for users_by_beam in served:
                cost = sum(map(beam_cost, range(system.beams), users_by_beam, plan, gain))
                least = min(least, cost)
    return least / (demand @ demand)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("payload", PAYLOADS)
def test_the_bound_is_below_brute_force_and_near_it_whatever_the_multipliers(payload, seed):
    snapshot = star_snapshot(seed)
    rng = np.random.default_rng(seed)
    assert (snapshot.neighbour >= 0).any()
    best = brute_force(snapshot, payload)
    # The relaxation may split a user between two beams, which counts where users are this large.
    near = 0.5 if "mapping" in PAYLOADS[payload] else 0.85
    assert near * best <= lower_bound(snapshot, payload) <= best
    relaxation = Relaxation(snapshot, payload)
    squared = snapshot.demand_mbps**2
    for _ in range(10):
        multipliers = Multipliers(
            squared * rng.uniform(0.6, 1, len(squared)),
            rng.exponential(1e4, 1),
            rng.exponential(1e4, (len(relaxation.conflicts), snapshot.system.carriers)),
        )
        assert relaxation.proven(multipliers, tolerance=1e3) <= best * squared.sum()


@pytest.mark.parametrize("traffic", ["ht", "hs"])
def test_on_a_layout_of_one_row_the_search_and_the_bound_agree_with_the_rows(traffic):
    row = draw(traffic, 0)
    layout = replace(row, system=System(layout=BeamLayout.hexagonal(1, 6)))
    optimum = score(row, policy("joint")(row)).nqu
    assert 0.93 * optimum <= lower_bound(layout, "joint") <= optimum
    assert 1 <= score(layout, policy("joint")(layout)).nqu / lower_bound(row, "joint") <= 1.03


@pytest.mark.slow
def test_without_interference_joint_is_within_three_per_cent_of_its_bound():
    snapshot = draw("hs", 0, System.preset("grid", beams=25, interference=False))
    assert (
        1 <= score(snapshot, policy("joint")(snapshot)).nqu / lower_bound(snapshot, "joint") < 1.03
    )


@pytest.mark.parametrize("preset", ["grid", "3gpp"])
def test_the_bound_holds_under_the_scheduler_sinr(preset):
    # With four beams, interference is slight and the bound is close.
    snapshot = draw("hs", 0, System.preset(preset, beams=4, demand_mbps=40.0))
    nqu = score(snapshot, policy("joint")(snapshot), "sinr").nqu
    assert 0.5 * nqu <= lower_bound(snapshot, "joint") <= nqu
