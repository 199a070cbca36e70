"""The vector environments. `test_conformance.py` compares them with the single ones."""

import copy
import pickle
import sys
import types

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import agents
import sat_env
from sat_env import Dynamics

HOPPING = "sat_env:BeamHopping-v0"
RAIN = Dynamics(rain_median_db=2, handover_cost=0)


def test_later_steps_change_nothing_that_a_batch_has_returned_or_that_a_copy_holds():
    batch = gymnasium.make_vec("BeamRowDynamic-v0", 2, max_episode_steps=3)
    returned = [batch.reset(seed=0)[0]]
    actions = np.zeros(batch.action_space.shape)
    twin = copy.copy(batch)
    expected = copy.deepcopy(returned)
    buffers = []
    pickled = pickle.dumps(batch, 5, buffer_callback=buffers.append)
    for _ in range(7):
        observations, *_, info = batch.step(actions)
        returned.append(observations)
        if "final_obs" in info:
            returned.append(info["final_obs"])
        expected += copy.deepcopy(returned[len(expected) :])
    assert len(returned) == 10
    assert all(map(np.array_equal, returned, expected))
    for kept in (twin, pickle.loads(pickled, buffers=buffers)):
        assert (kept.reset(options={"reset_mask": np.zeros(2, bool)})[0] == expected[0]).all()


def test_gymnasiums_observation_wrappers_work_in_next_step_mode():
    batch = gymnasium.make_vec("BeamRow-v0", 8, autoreset_mode="NextStep")
    wrapped = gymnasium.wrappers.vector.NormalizeObservation(batch)
    raw = batch.reset(seed=0)[0]
    varied = raw.std(axis=0) > 0.1  # Elsewhere the wrapper's starting variance still shows.
    assert varied.any()
    expected = (raw - raw.mean(axis=0))[:, varied] / raw.std(axis=0)[varied]
    assert wrapped.reset(seed=0)[0][:, varied] == pytest.approx(expected, abs=0.01)


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="num_envs"):
        gymnasium.make_vec("BeamRow-v0", 10**9)
    batch = gymnasium.make_vec("BeamRow-v0", 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        batch.step(np.zeros((2, 14)))
    batch.reset()
    with pytest.raises(ValueError, match=r"shape \(2, 14\)"):
        batch.step(np.zeros(14))
    with pytest.raises(ValueError, match="one seed for each"):
        batch.reset(seed=[1])


@pytest.mark.filterwarnings("error")
def test_the_default_autoreset_warns_only_beside_rllib(monkeypatch):
    monkeypatch.delitem(sys.modules, "ray.rllib", raising=False)
    assert gymnasium.make_vec("sat_env:BeamRow-v0").autoreset_mode is AutoresetMode.SAME_STEP
    monkeypatch.setitem(sys.modules, "ray.rllib", types.ModuleType("ray.rllib"))
    with pytest.warns(UserWarning, match="'autoreset_mode': 'NextStep'"):
        gymnasium.make_vec("sat_env:BeamRow-v0")
    gymnasium.make_vec("sat_env:BeamRow-v0", autoreset_mode="SameStep")


def fixed_set(system):
    return [sat_env.draw("hs", seed, system) for seed in range(5)]


@pytest.mark.parametrize(
    ("env_id", "system", "keywords"),
    [
        (HOPPING, "hopping", {}),
        ("sat_env:BeamRowDynamic-v0", "paper", {"dynamics": RAIN}),
    ],
)
def test_each_episode_of_a_fixed_set_has_new_arrivals_and_rain(env_id, system, keywords):
    envs = gymnasium.make_vec(env_id, 8, traffic=fixed_set(system), max_episode_steps=1, **keywords)
    begun = [envs.reset(seed=0)[0]]
    begun += [envs.step(np.zeros(envs.action_space.shape))[0] for _ in range(7)]
    assert len(np.unique(np.concatenate(begun), axis=0)) == 64


@pytest.mark.slow
def test_so_has_every_episode_for_stable_baselines3():
    envs = agents.make_vec_env(HOPPING, 8, seed=0, traffic=fixed_set("hopping"))
    begun = [envs.reset() for _ in range(8)]
    assert len(np.unique(np.concatenate(begun), axis=0)) == 64


@pytest.mark.parametrize("seed", [3, 10**9 - 2, 2**64 - 1])
def test_later_episodes_take_the_sets_snapshots_in_order(seed):
    snapshots = fixed_set("hopping")
    env = gymnasium.make(HOPPING, traffic=snapshots).unwrapped
    for episode in range(12):
        env.reset(seed=None if episode else seed)
        assert env.snapshot is snapshots[(seed + episode) % 10**9 % 5]
