"""The parts of the search, against finite differences and the scorer."""

from dataclasses import replace

import layout_oracles
import numpy as np
import pytest
from tolerances import TIE_UNDER_INTERFERENCE, assert_same_scores

from baselines import policy
from baselines.policies.layout.search.descent import descend, new_descent
from baselines.policies.layout.search.inputs import even_start, search_input
from baselines.policies.layout.search.solver import LayoutSolver
from sat_env import Allocation, Dynamics, Episode, System, draw, score


def nqu_by_search_and_by_scorer(seed):
    system = layout_oracles.random_system(np.random.default_rng(seed), users=200)
    episode = Episode("ht", seed, system, Dynamics(rain_median_db=2, correlation_steps=1))
    episode.step(policy("uniform")(episode.snapshot))
    snapshot = episode.snapshot
    solver = LayoutSolver(snapshot, "joint", switching=1.0)
    solver.solve()
    allocation, cost = solver.allocation()
    assert cost <= solver.allocation(move_users=False)[1]
    squared_demand = snapshot.demand_mbps @ snapshot.demand_mbps
    return cost / squared_demand, score(snapshot, allocation).nqu


@pytest.mark.slow
def test_the_search_ends_on_the_scorers_own_cost_with_switching_and_rain():
    # The two round their links differently, so they may break a tie between schedules differently.
    searched, scored = zip(*map(nqu_by_search_and_by_scorer, range(8)), strict=True)
    assert_same_scores(searched, scored, TIE_UNDER_INTERFERENCE)


def relaxed_cost(snapshot, carriers, power):
    """Return the cost with each user in its own cell, and what the steps of size 0 found."""
    inputs = search_input(snapshot, "bw-pow")
    solution = even_start(inputs, flexible_carriers=True)
    solution.carriers[:] = carriers
    solution.power[:] = power
    descent = new_descent(inputs, solution)
    return descend(inputs._replace(budget=power.sum()), solution, descent, 4, 0.0, 0.0), descent


def test_the_slopes_are_those_of_the_cost():
    snapshot = draw("whs", 0, System.preset("3gpp", beams=30, users=3000))
    rng = np.random.default_rng(0)
    # Clear of the limits, and of the corners that the slopes round off.
    carriers = rng.choice([1.1, 3.0], 30)
    power = rng.uniform(4, 10, 15)
    carriers[8:11] = 1.1, 5.8, 1.1
    cost, descent = relaxed_cost(snapshot, carriers, power)
    for j in (0, 7):
        more = relaxed_cost(snapshot, carriers, power * np.exp(1e-5 * (np.arange(15) == j)))[0]
        assert descent.by_log_power[j] == pytest.approx((more - cost) / 1e-5, rel=1e-3)
    more = relaxed_cost(snapshot, carriers + 1e-5 * (np.arange(30) == 9), power)[0]
    assert descent.slopes.by_carriers[9] == pytest.approx((more - cost) / 1e-5, rel=1e-3)


def test_the_estimate_of_interference_accounts_for_what_it_costs():
    snapshot = draw("whs", 0, System.preset("3gpp", users=4000))
    quiet = replace(snapshot, system=replace(snapshot.system, interference=False))
    rng = np.random.default_rng(0)
    carriers = rng.integers(3, 5, 64)
    power = rng.uniform(5, 8, 32)
    allocation = Allocation(carriers, power * snapshot.system.carrier_power_w)
    added = relaxed_cost(snapshot, carriers, power)[0] - relaxed_cost(quiet, carriers, power)[0]
    scored = score(snapshot, allocation).nqu - score(quiet, allocation).nqu
    assert added / (snapshot.demand_mbps @ snapshot.demand_mbps) == pytest.approx(scored, rel=0.05)


def test_on_a_row_with_high_side_lobes_joint_beats_the_search_that_ignores_them():
    noisy = System(interference=True, antenna="aperture")
    gained = []
    for seed in range(4):
        snapshot = draw("ht", seed, noisy)
        joint = policy("joint")
        blind = joint(draw("ht", seed, System(antenna="aperture")))
        gained.append(score(snapshot, blind).nqu - score(snapshot, joint(snapshot)).nqu)
    assert min(gained) >= 0
    assert np.mean(gained) > 0.001
