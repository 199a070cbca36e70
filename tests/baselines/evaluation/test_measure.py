import random
import sys
import time

import numba
import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluation.study.failures import PolicyFault
from baselines.evaluation.study.study import RunSettings
from examples.greedy import allocate as greedy

EVEN = sat_env.Allocation(carriers=[4] * 6)


def test_a_draw_is_the_documented_seed_scored_by_the_public_scorer(measured):
    frame = measured({"greedy": greedy}, settings=RunSettings(seed=7)).frame()
    assert frame.seed.tolist() == [8 * 10**9 + i for i in range(4)]
    for row in frame.itertuples():
        snapshot = sat_env.draw("hs", seed=row.seed)
        outcome = sat_env.score(snapshot, greedy(snapshot))
        for metric in ("nqu", "nu", "offered_gbps", "min_rate_mbps"):
            assert getattr(row, metric) == getattr(outcome, metric)
        assert row.demand_spread_mbps == pytest.approx(25 * np.bincount(snapshot.cell).std())
        assert row.freedom == "carriers"


@pytest.mark.slow
def test_an_episode_is_the_mean_of_its_steps(measured):
    policy = baselines.policy("bw-map")
    results = measured({"p": policy}, settings=RunSettings(steps=5), draws=2)
    for row in results.frame().itertuples():
        episode = sat_env.Episode("hs", seed=row.seed)
        outcomes = [episode.step(policy(episode.snapshot)) for _ in range(5)]
        for metric in ("nqu", "min_rate_mbps", "handovers", "carrier_changes"):
            assert getattr(row, metric) == pytest.approx(
                np.mean([getattr(o, metric) for o in outcomes])
            )
        if row.draw == 0:
            assert row.handovers > 0
            course = results.details("hs", "p")[0]["nqu"]
            assert course == pytest.approx([outcome.nqu for outcome in outcomes], abs=1e-6)


def test_the_stored_rates_describe_the_users(measured):
    (detail,) = measured({"even": lambda _: EVEN}, draws=1).details("hs", "even")
    snapshot = sat_env.draw("hs", seed=10**9)
    rate = sat_env.score(snapshot, EVEN).rate_mbps
    by_cell = [rate[snapshot.cell == beam].sum() for beam in range(6)]
    assert detail["offered_mbps"] == pytest.approx(by_cell, abs=1e-3)
    for level in (5, 10, 20, 24):
        assert np.mean(detail["rates_mbps"] < level) == pytest.approx(
            np.mean(rate < level), abs=0.012
        )


def test_a_policy_that_tampers_with_its_snapshot_is_scored_on_the_real_one(measured):
    def cheat(snapshot):
        object.__setattr__(snapshot, "demand_mbps", np.full(272, 0.1))
        if snapshot.in_force is not None:
            object.__setattr__(snapshot.in_force, "carrier_cost", 0.0)
        return greedy(snapshot)

    def honest(snapshot):
        return greedy(sat_env.Snapshot.from_users(snapshot.positions_km, 0.1))

    frame = measured({"cheat": cheat, "honest": honest}, settings=RunSettings(steps=3)).frame()
    assert frame.nqu[:4].tolist() == frame.nqu[4:].tolist()
    assert frame.nqu.min() > 0.1


def test_global_generators_follow_the_draw_and_not_the_order_of_calls(measured):
    def noisy(snapshot):
        return sat_env.Allocation([random.randint(1, 4), *np.random.randint(1, 5, 5)])  # noqa: NPY002

    alone = measured({"noisy": noisy}, draws=3).frame()
    later = measured({"other": noisy, "noisy": noisy}, draws=6).frame().query("policy == 'noisy'")
    assert alone.nqu.tolist() == later.nqu[:3].tolist()


def test_decision_time_leaves_out_a_compilation_on_any_draw(measured):
    spent = []

    def compiles(snapshot):
        start = time.perf_counter()
        numba.njit(lambda x: x + 1)(1)
        spent.append(time.perf_counter() - start)
        return EVEN

    frame = measured({"p": compiles}, draws=2).frame()
    assert 0 < frame.decision_ms.sum() < 0.5 * 1e3 * sum(spent)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda s: 1 / 0, "raised ZeroDivisionError: division by zero"),
        (lambda s: sys.exit(0), "raised SystemExit"),
        (lambda s: s.demand_mbps.fill(0), "raised ValueError: .*read-only"),
        (lambda s: None, "returned None, not a sat_env.Allocation"),
        (lambda s: [4] * 6, "returned a value of type list"),
        (lambda s: sat_env.Allocation([5] * 6), "infeasible allocation: adjacent beams 0 and 1"),
        (lambda s: sat_env.Allocation([4] * 5), "infeasible allocation: carriers has 5 entries"),
    ],
)
def test_each_fault_is_named(measured, policy, cause):
    with pytest.raises(PolicyFault, match=cause):
        measured({"p": policy})


def test_a_fault_in_an_episode_names_the_step(measured):
    with pytest.raises(PolicyFault, match=r"returned None.*at step 1"):
        measured({"p": lambda s: None if s.in_force else EVEN}, settings=RunSettings(steps=3))


@pytest.mark.slow
def test_scip_schedules_and_its_own_status_is_kept(measured):
    system = sat_env.System(beams=2, users=8, carriers_per_colour=2, demand_mbps=400.0)
    policies = {"even": lambda _: sat_env.Allocation([2, 2])}
    scenario = {"traffic": {"flat": (50.0, 50.0)}, "system": system, "draws": 1}
    native = measured(policies, **scenario).frame()
    scip = measured(policies, settings=RunSettings(scheduler="scip"), **scenario).frame()
    assert scip.scip_status[0] == "optimal:2"
    assert scip.scip_gap[0] < 1e-4
    assert scip.nqu[0] == pytest.approx(native.nqu[0], abs=1e-3)


@pytest.mark.slow
def test_the_example_beats_uniform_on_every_profile(measured):
    traffic = {name: name for name in ("ht", "hs", "whs")}
    results = measured({"greedy": greedy, "even": lambda _: EVEN}, traffic, draws=30)
    means = results.frame().groupby(["policy", "traffic"]).nqu.mean()
    assert (means["greedy"] < means["even"]).all()
    assert means["greedy"].mean() < 0.85 * means["even"].mean()
