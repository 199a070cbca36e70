"""The bound on a row, against brute force and the row's search."""

import dataclasses
import itertools

import numpy as np
import oracles
import pytest
from tolerances import ROUNDING

from baselines import lower_bound
from baselines.policies.reference import REFERENCE
from baselines.policies.row.bounds import plan_bounds
from baselines.policies.row.search.solver import optimise
from sat_env import Allocation, Dynamics, Episode, System, draw, score
from sat_env.model.allocation import PAYLOADS


@pytest.mark.slow
@pytest.mark.parametrize("payload", PAYLOADS)
def test_no_feasible_allocation_scores_below_the_bound(payload):
    rng = np.random.default_rng(0)
    for snapshot in [*oracles.edge_cases().values(), *map(oracles.random_snapshot, range(30))]:
        tried = [oracles.random_allocation(rng, snapshot, PAYLOADS[payload]) for _ in range(10)]
        tried.append(optimise(snapshot, payload))
        assert 0 <= lower_bound(snapshot, payload) <= min(score(snapshot, a).nqu for a in tried)


@pytest.mark.parametrize("payload", PAYLOADS)
@pytest.mark.parametrize("most_plans", [100_000, 100])
def test_the_bound_does_not_rest_on_the_searchs_answer(payload, most_plans, monkeypatch):
    """A search that only ever returns the uniform allocation may loosen the bound, not break it."""
    snapshots = [draw("ht", seed) for seed in range(4)]
    good = [score(s, optimise(s, payload)).nqu for s in snapshots]
    monkeypatch.setattr(plan_bounds, "_MOST_PLANS", most_plans)
    monkeypatch.setattr(
        "baselines.policies.row.search.solver.RowSolver.best",
        lambda self: self.for_plan(np.full(6, 4)),
    )
    for snapshot, nqu in zip(snapshots, good, strict=True):
        assert lower_bound(snapshot, payload) <= nqu


@pytest.mark.slow
@pytest.mark.parametrize("payload", PAYLOADS)
@pytest.mark.parametrize("seed", range(3))
def test_bound_and_search_enclose_brute_force_on_a_tiny_system(payload, seed):
    system = System(
        beams=4,
        carriers_per_colour=1,
        bandwidth_mhz=125,
        total_power_w=30,
        users=36,
        demand_mbps=45,
        neighbour_threshold_db=10,
    )
    snapshot = draw([3] * 4, seed, system)
    parts = PAYLOADS[payload]
    carriers = (
        [p for p in oracles.all_plans(4, 2) if sum(p) > 2] if "carriers" in parts else [[1] * 4]
    )
    powers = [(w, 30 - w) for w in np.linspace(0, 30, 31)] if "power" in parts else [None]
    mappings = oracles.all_mappings(snapshot) if "mapping" in parts else [None]
    tried = itertools.starmap(Allocation, itertools.product(carriers, powers, mappings))
    best = min(score(snapshot, allocation).nqu for allocation in tried)
    assert best * 0.95 <= lower_bound(snapshot, payload) <= best
    assert score(snapshot, optimise(snapshot, payload)).nqu <= best * 1.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "beams", "gap"),
    [("best-bw-map", 6, 0.01), ("joint", 6, 0.02), ("best-bw-map", 30, 0.01), ("joint", 30, 0.02)],
)
def test_the_bound_is_tight_on_the_papers_traffic(name, beams, gap):
    reference = REFERENCE[name]
    snapshots = [draw("mixed", seed, System(beams=beams)) for seed in range(90 // beams)]
    nqu = np.array([score(s, reference.load()(s)).nqu for s in snapshots])
    bound = np.array([lower_bound(s, reference.payload) for s in snapshots])
    assert (bound <= nqu).all()
    assert bound.mean() >= (1 - gap) * nqu.mean()


def test_the_bound_holds_under_rain_and_switching_costs():
    episode = Episode("ht", 1, dynamics=Dynamics(rain_median_db=2))
    for _ in range(8):
        bound = lower_bound(episode.snapshot, "joint")
        assert 0 < bound <= episode.step(optimise(episode.snapshot, "joint", switching=1.0)).nqu


def test_an_unknown_payload_is_named():
    with pytest.raises(ValueError, match="unknown payload 'jiont'; did you mean 'joint'"):
        lower_bound(draw(), "jiont")


def test_the_bound_ends_when_a_later_plan_turns_out_to_meet_all_demand():
    system = System(users=4, total_power_w=1)
    for seed in range(30):
        snapshot = draw("ht", seed, system)
        assert lower_bound(snapshot, "joint") <= score(snapshot, optimise(snapshot, "joint")).nqu


@pytest.mark.parametrize("seed", range(5))
def test_plans_set_aside_on_a_long_row_still_count_in_the_bound(seed, monkeypatch):
    monkeypatch.setattr(plan_bounds, "_MOST_PLANS", 100)
    monkeypatch.setattr(plan_bounds, "LONG_ROW", 1)
    plans = plan_bounds.PlanBounds(8, 2, True)
    random = np.random.default_rng(seed)
    every = np.array(list(oracles.all_plans(8, 2)))
    bounds = np.zeros((4, 3, 3))
    for turn in range(4):
        bounds += random.random(bounds.shape)
        plans.raise_to(np.where(plans.wanted(), bounds, -1e300))
        least = bounds[np.arange(4), every[:, 0::2], every[:, 1::2]].sum(axis=1).min()
        bound, _ = plans.lowest(ceiling=least + 3)
        if turn == 0:
            assert bound == pytest.approx(least)
        else:
            assert 0 < bound <= least + 1e-12
    assert any(block.aside for block in plans._blocks)


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_the_last_digits_of_the_links_do_not_move_the_bound(seed):
    """These draws have power to spare, so its marginal value is zero but for rounding."""
    snapshot = draw("whs", seed)
    expected = lower_bound(snapshot, "joint")
    for last_digits in np.random.default_rng(0).integers(-1, 2, (8, len(snapshot.snr))):
        snr = snapshot.snr + last_digits * np.spacing(snapshot.snr)
        nudged = dataclasses.replace(snapshot, snr=snr)
        assert lower_bound(nudged, "joint") == pytest.approx(expected, **ROUNDING)
