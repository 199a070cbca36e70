"""A batch on a fixed set of snapshots does not repeat its episodes."""

import gymnasium
import numpy as np
import pytest

import agents
import sat_env
from sat_env import Dynamics

HOPPING = "sat_env:BeamHopping-v0"
RAIN = Dynamics(rain_median_db=2, handover_cost=0)


def fixed_set(system):
    return [sat_env.draw("hs", seed, system) for seed in range(5)]


@pytest.mark.parametrize(
    ("env_id", "system", "keywords"),
    [
        (HOPPING, "hopping", {}),
        ("sat_env:BeamRowDynamic-v0", "paper", {"dynamics": RAIN}),
    ],
)
def test_every_episode_has_its_own_arrivals_and_rain(env_id, system, keywords):
    envs = gymnasium.make_vec(env_id, 8, traffic=fixed_set(system), max_episode_steps=1, **keywords)
    begun = [envs.reset(seed=0)[0]]
    begun += [envs.step(np.zeros(envs.action_space.shape))[0] for _ in range(7)]
    assert len(np.unique(np.concatenate(begun), axis=0)) == 64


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
