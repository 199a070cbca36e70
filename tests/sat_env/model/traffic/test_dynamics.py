import dataclasses
import itertools

import gymnasium
import numpy as np
import pytest
from scipy import stats

from sat_env import Allocation, Dynamics, Episode, InForce, Snapshot, System, Terminals, draw, score

UNIFORM = Allocation([4] * 6)


def snapshots(steps, *arguments, **keywords):
    episode = Episode(*arguments, **keywords)
    for _ in range(steps):
        yield episode.snapshot
        episode.step(UNIFORM)


def share_paths(traffic, steps, episodes=1500, **dynamics):
    """The cells' shares, by step, episode and cell."""
    envs = gymnasium.make_vec(
        "BeamRowDynamic-v0", episodes, traffic=traffic, dynamics=Dynamics(**dynamics)
    )
    seen = [envs.reset(seed=0)[0]]
    seen += [envs.step(-np.ones(envs.action_space.shape))[0] for _ in range(steps)]
    demand = np.array(seen)[:, :, ::14]
    return demand / demand.sum(axis=2, keepdims=True)


@pytest.mark.parametrize(
    ("traffic", "alphas", "time"), [("ht", [1] * 6, 20), ("hs", [5, 5, 30, 5, 5, 5], 5)]
)
@pytest.mark.slow
def test_shares_stay_dirichlet_and_decorrelate_at_the_stated_rate(traffic, alphas, time):
    paths = share_paths(traffic, 30, correlation_steps=time)
    marginal = stats.beta(alphas, sum(alphas) - np.array(alphas))
    assert paths[-1].mean(axis=0) == pytest.approx(marginal.mean(), abs=0.012)
    assert paths[-1].std(axis=0) == pytest.approx(marginal.std(), rel=0.1)
    standard = (paths - marginal.mean()) / marginal.std()
    for lag in (1, time, 25):
        correlation = np.corrcoef(standard[lag:].ravel(), standard[:-lag].ravel())[0, 1]
        assert correlation == pytest.approx(np.exp(-lag / time), abs=0.004 if lag == 1 else 0.03)


def test_a_hot_spot_travels_along_the_row_and_wraps_round():
    mean = share_paths("hs", 16, episodes=50, drift_beams_per_step=0.25).mean(axis=1)
    assert mean[::4].argmax(axis=1).tolist() == [2, 3, 4, 5, 0]


def test_users_stay_put_until_they_leave_at_the_stated_rate():
    seen = list(snapshots(200, "hs", 0, dynamics=Dynamics(correlation_steps=1e9)))
    for before, after in itertools.pairwise(seen):
        stayed = ~after.in_force.arrived
        assert ((before.positions_km == after.positions_km).all(axis=1) == stayed).all()
    assert np.mean([s.in_force.arrived for s in seen[1:]]) == pytest.approx(0.05, abs=0.004)


def test_no_more_users_leave_than_the_shares_need():
    seen = list(snapshots(30, "ht", 0, dynamics=Dynamics(leave_probability=0)))
    counts = np.array([np.bincount(s.cell, minlength=6) for s in seen])
    needed = np.maximum(np.diff(counts, axis=0), 0).sum(axis=1)
    assert [s.in_force.arrived.sum() for s in seen[1:]] == needed.tolist()


@pytest.mark.parametrize("traffic", ["mixed", Terminals([(0, 0), (140, 5)], weight=[1, 2])])
def test_traffic_begins_as_a_draw_and_ignores_allocations_and_rain(traffic):
    clear = Episode(traffic, 3)
    rainy = Episode(traffic, 3, dynamics=Dynamics(rain_median_db=2))
    assert (clear.snapshot.positions_km == draw(traffic, 3).positions_km).all()
    for _ in range(10):
        clear.step(UNIFORM)
        rainy.step(Allocation([8, 0, 8, 0, 1, 0]))
        assert (clear.snapshot.positions_km == rainy.snapshot.positions_km).all()
        assert (clear.snapshot.neighbour == rainy.snapshot.neighbour).all()
        again = Snapshot.from_users(clear.snapshot.positions_km)
        assert (again.snr == clear.snapshot.snr).all()


def test_rain_is_a_first_order_log_normal_process_in_each_cell():
    system = System(beams=200)
    centres = Terminals(np.column_stack([system.centres_km, np.zeros(200)]), system=system)
    rain = Dynamics(rain_median_db=0.5, rain_sigma=0.8, rain_correlation_steps=4)
    episode = Episode(centres, 0, dynamics=rain)
    snr = []
    for _ in range(200):
        snr.append(episode.snapshot.snr)
        episode.step(Allocation([4] * 200))
    normal = np.log(10 * np.log10(system.peak_snr / np.array(snr)) / 0.5) / 0.8
    assert stats.kstest(normal[::25].ravel(), "norm").pvalue > 1e-3
    assert (normal[4:] * normal[:-4]).mean() == pytest.approx(np.exp(-1), abs=0.04)
    assert (normal[:, 1:] * normal[:, :-1]).mean() == pytest.approx(0, abs=0.04)
    offset = Episode(centres, 0, dynamics=dataclasses.replace(rain, rain_offset_db=0.5))
    assert (np.isclose(offset.snapshot.snr, system.peak_snr, rtol=1e-9) == (normal[0] <= 0)).all()


def test_switching_costs_on_a_case_worked_by_hand():
    users = Snapshot.from_users([(45, 0)] * 4 + [(100, 0)] * 2, 10)
    before = Allocation([1, 1, 1, 0, 0, 0], serving_beam=[0, 0, 0, 1, 1, 1])
    arrived = [False, False, True, False, False, True]
    snapshot = dataclasses.replace(users, in_force=InForce(before, arrived, 0.2, 0.5))
    after = Allocation([1, 2, 0, 0, 0, 3], None, [1, 1, 1, 0, 1, 1], carrier=[0, 1, 0, 0, 0, 1])
    outcome = score(snapshot, after)
    # Handed over; that and a new carrier; an arrival; handed back; untouched; a new carrier.
    assert outcome.rate_mbps == pytest.approx([8, 4, 10, 8, 10, 5])
    assert outcome.nqu == pytest.approx((4 + 36 + 4 + 25) / 600)
    assert (outcome.handovers, outcome.carrier_changes) == (3, 4)
    assert score(snapshot, before).nqu == pytest.approx(0)
