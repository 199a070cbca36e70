"""Who is who in a replay, and lists of `Terminals` as one."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import baselines
import sat_env
from sat_env import Allocation, Dynamics, Episode, Snapshot, System, Terminals

UNIFORM = Allocation([4] * 6)
DYNAMIC = "sat_env:BeamRowDynamic-v0"
TOWNS = [(10, 0), (140, 10), (245, 0), (420, -20)]
WEIGHTED = [Terminals(TOWNS, weight=w) for w in ([1, 1, 1, 1], [1, 1, 1, 1], [5, 1, 1, 0])]
MEASURED = [Terminals(TOWNS[:count], demand_mbps=300 * count) for count in (2, 4, 3)]


def snapshots_of(episode, steps):
    snapshots = []
    for _ in range(steps):
        snapshots.append(episode.snapshot)
        episode.step(UNIFORM)
    return snapshots


def replayed(*steps, dynamics=None):
    """Return the second snapshot of a replay of users at these places in each step."""
    day = [Snapshot.from_users(places) for places in steps]
    return snapshots_of(Episode(day, dynamics=dynamics), 2)[1]


@pytest.mark.filterwarnings("error")
def test_where_counts_vary_a_user_is_known_by_its_position_alone():
    before = [(45, 0), (145, 0)]
    after = [(46, 0), (145, 0)]
    assert replayed(before, after).in_force.arrived.tolist() == [False, False]
    assert replayed(before, after, [(0, 0)]).in_force.arrived.tolist() == [True, False]


@pytest.mark.filterwarnings("error")
def test_users_that_jump_under_their_index_keep_it_with_a_warning():
    before = [(-30, 0), (70, 0)]
    after = [(30, 0), (130, 0)]
    with pytest.warns(UserWarning, match=r"known by its index.*handover_cost=0"):
        assert not replayed(before, after).in_force.arrived.any()
    assert not replayed(before, after, dynamics=Dynamics(handover_cost=0)).in_force.arrived.any()


@pytest.mark.parametrize("day", [WEIGHTED, MEASURED])
def test_each_step_of_a_list_of_terminals_is_their_draw(day):
    episode = Episode(day, seed=7)
    for snapshot, terminals in zip(snapshots_of(episode, 3), day, strict=True):
        expected = sat_env.draw(terminals, 7)
        assert np.array_equal(snapshot.positions_km, expected.positions_km)
        assert np.array_equal(snapshot.demand_mbps, expected.demand_mbps)
    with pytest.raises(ValueError, match="its episode has ended"):
        episode.step(UNIFORM)


def test_only_users_beyond_a_towns_earlier_number_arrive():
    _, second, third = snapshots_of(Episode(WEIGHTED, seed=7), 3)
    assert not second.in_force.arrived.any()
    growth = np.bincount(third.cell, minlength=6) - np.bincount(second.cell, minlength=6)
    assert third.in_force.arrived.sum() == growth[growth > 0].sum() > 0


def rewards_of(env, steps):
    taken = [env.step(np.zeros(env.action_space.shape)) for _ in range(steps)]
    assert [np.all(step[3]) for step in taken] == [False] * (steps - 1) + [True]
    return [step[1] for step in taken]


def uniform_nqu(day, seed):
    return [sat_env.score(sat_env.draw(hour, seed), UNIFORM).nqu for hour in day]


@pytest.mark.parametrize("day", [WEIGHTED, MEASURED])
def test_an_environment_replays_terminals_also_from_its_spec_and_its_pickle(day):
    env = gymnasium.make(DYNAMIC, traffic=day)
    expected = -np.array(uniform_nqu(day, 5))
    for twin in env, gymnasium.make(EnvSpec.from_json(env.spec.to_json())):
        twin.reset(seed=5)
        assert rewards_of(twin, 3) == pytest.approx(expected)
    env.reset(seed=5)
    env.step(np.zeros(env.action_space.shape))
    assert rewards_of(pickle.loads(pickle.dumps(env)), 2) == pytest.approx(expected[1:])

    envs = gymnasium.make_vec(DYNAMIC, 2, traffic=day)
    envs.reset(seed=4)
    assert np.array(rewards_of(envs, 3))[:, 1] == pytest.approx(expected)


@pytest.mark.slow
def test_compare_replays_terminals_and_resumes_the_saved_run(tmp_path):
    settings = {"steps": 3, "draws": 2, "jobs": 1, "progress": False, "out": tmp_path}
    frame = baselines.compare("uniform", WEIGHTED, **settings)
    expected = [np.mean(uniform_nqu(WEIGHTED, int(seed))) for seed in frame["seed"]]
    assert frame["nqu"].tolist() == pytest.approx(expected)
    assert expected[0] != expected[1]
    assert json.loads((tmp_path / "run.json").read_text())["scenario"]["version"] == 3
    with pytest.raises(ValueError, match="the traffic 'terminals' has changed"):
        baselines.compare("uniform", WEIGHTED[::-1], **settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gymnasium.make("BeamRow-v0", traffic=MEASURED), "use BeamRowDynamic-v0"),
        (lambda: gymnasium.make("BeamHopping-v0", traffic=MEASURED), "give one item"),
        (lambda: gymnasium.make(DYNAMIC, traffic=MEASURED, control="user"), "from 2 to 4 users"),
        (lambda: Episode([MEASURED[0], Terminals(TOWNS, system=System(beams=8))]), "first.system"),
        (lambda: baselines.compare("uniform", MEASURED), "give steps, or name each item"),
        (lambda: baselines.compare("uniform", MEASURED, steps=4), "3 Terminals, too few"),
        (lambda: baselines.compare("uniform", MEASURED, steps=3, draws=2), "as one episode"),
    ],
)
def test_terminals_that_cannot_be_replayed_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
