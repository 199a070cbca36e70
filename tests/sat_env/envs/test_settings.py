"""Changing an environment after it is made, and making it again from its spec."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from sat_env import Allocation, Dynamics, Episode, Snapshot, System, Terminals, draw, score
from sat_env.envs.batch import Batch
from sat_env.envs.single import BeamRowEnv

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
SITES = Terminals([(0, 0), (140, 5), (150, 0)], [10, 20, 400], system=System(radius_km=60))
CHANGES = [
    {"traffic": "hs"},
    {"traffic": [9, 1, 1, 1, 1, 1]},
    {"traffic": SITES},
    {"system": System(users=100, total_power_w=50, carriers_per_colour=3)},
    {"dynamics": Dynamics(rain_median_db=3, handover_cost=0.9)},
]


def rewards(env, steps=3):
    return [env.step(np.full(env.action_space.shape, -0.2))[1] for _ in range(steps)]


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_an_assigned_setting_takes_effect_at_the_next_reset(change):
    env = gymnasium.make(DYNAMIC)
    unchanged = gymnasium.make(DYNAMIC)
    new = gymnasium.make(DYNAMIC, **change)
    env.reset(seed=1)
    unchanged.reset(seed=1)
    ((name, value),) = change.items()
    env.set_wrapper_attr(name, value)
    assert env.unwrapped.decode(np.zeros(15)).carriers.tolist() == [4] * 6
    assert rewards(env) == rewards(unchanged)
    env = pickle.loads(pickle.dumps(env))
    assert (env.reset(seed=2)[0] == new.reset(seed=2)[0]).all()
    assert rewards(env) == rewards(new)


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.NEXT_STEP])
@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_each_environment_of_a_batch_takes_it_when_its_own_episode_ends(change, mode):
    batch = gymnasium.make_vec(DYNAMIC, 3, threads=2, max_episode_steps=4, autoreset_mode=mode)
    makers = [lambda: gymnasium.make(DYNAMIC, max_episode_steps=4)] * 3
    singles = SyncVectorEnv(makers, autoreset_mode=mode)
    ((name, value),) = change.items()
    for env in (batch, singles):
        env.reset(seed=1)
        rewards(env, 2)
        env.reset(options={"reset_mask": np.array([False, True, False])})
    setattr(batch, name, value)
    singles.set_attr(name, [value] * 3)
    assert np.array_equal(rewards(batch), rewards(singles))
    assert np.array_equal(rewards(copy.deepcopy(batch), 6), rewards(singles, 6))


def test_the_papers_environment_draws_from_the_assigned_traffic():
    env = gymnasium.make(ONE_STEP).unwrapped
    env.traffic = SITES
    env.reset(seed=0)
    assert env.system == SITES.system
    assert env.step(np.zeros(14))[1] == -score(draw(SITES), Allocation([4] * 6)).nqu


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("name", "value", "error", "message"),
    [
        ("system", System(beams=8), ValueError, "needs another observation_space"),
        ("system", System(users=9), ValueError, "make a new environment"),
        ("traffic", "hss", ValueError, "did you mean 'hs'"),
        ("dynamics", Dynamics(), TypeError, "BeamRowDynamic-v0"),
        ("payload", "bw", ValueError, "needs another action_space"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_refused(make, name, value, error, message):
    env = make(ONE_STEP, control="user").unwrapped
    with pytest.raises(error, match=message):
        setattr(env, name, value)
    assert (env.system, env.traffic) == (System(), "mixed")


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("keywords", [*CHANGES, {"traffic": np.arange(1, 7)}, {"config": None}])
def test_a_spec_survives_json(make, keywords, tmp_path):
    if "config" in keywords:
        keywords = {"config": tmp_path / "mine.toml"}
        keywords["config"].write_text("[system]\ndemand_mbps = [5, 50]")
    env = make(DYNAMIC, **keywords)
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert np.array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])
    assert np.array_equal(rewards(env), rewards(again))


def test_rain_in_a_one_step_environments_file_is_pointed_out(tmp_path):
    (tmp_path / "rain.toml").write_text("[dynamics]\nrain_median_db = 3")
    with pytest.warns(UserWarning, match="clear sky; use BeamRowDynamic-v0"):
        gymnasium.make(ONE_STEP, config=tmp_path / "rain.toml")


def test_a_render_mode_copies_no_state_at_each_step_yet_shows_the_last_decision(monkeypatch):
    env = gymnasium.make(DYNAMIC, render_mode="ansi").unwrapped
    episode = Episode()
    copies = []
    env.reset(seed=0)
    for owner, name in ((Batch, "saved"), (copy, "deepcopy")):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda x, f=original: copies.append(x) or f(x))
    monkeypatch.setattr("sat_env.envs.history._MOST_ACTIONS_KEPT", 20)
    for step in range(30):
        action = np.sin(step * np.arange(15))
        nqu = episode.step(env.decode(action)).nqu
        env.step(action)
    assert len(copies) == 2
    assert env.render().startswith(f"NQU {nqu:.4f}")
    assert env.render().startswith(f"NQU {nqu:.4f}")


def test_a_subclass_may_store_its_keywords_and_a_spec_keeps_its_values():
    class Mine(BeamRowEnv):
        def __init__(self, traffic, payload):
            self.traffic = traffic
            super().__init__(traffic=traffic, payload=payload)
            self.payload = payload

    env = Mine("hs", "bw")
    assert (env.traffic, env.payload) == ("hs", "bw")
    spec = gymnasium.make(ONE_STEP, traffic=SITES).spec
    assert pickle.loads(pickle.dumps(spec)).kwargs["traffic"].system == SITES.system


def test_a_pickle_keeps_a_given_snapshot_and_then_draws_the_usual_number_of_users():
    env = gymnasium.make(DYNAMIC).unwrapped
    env.reset(seed=0, options={"snapshot": Snapshot.from_users([(0, 0), (140, 5)])})
    twin = pickle.loads(pickle.dumps(env))
    assert len(twin.snapshot.cell) == 2
    assert rewards(twin) == rewards(env)
    twin.reset()
    assert len(twin.snapshot.cell) == 272
