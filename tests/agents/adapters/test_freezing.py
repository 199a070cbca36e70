"""A policy stays as its model and wrappers were when `as_policy` was called."""

import threading

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import agents

ROW = "sat_env:BeamRow-v0"
ENV = gymnasium.make(ROW)


class OwnSAC(SAC):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return super().predict(observation, state, episode_start, deterministic)


def observation():
    return gymnasium.make(ROW).reset(seed=0)[0]


def refuse_copy(self, memo):
    pytest.fail(f"{type(self).__name__} was copied")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "keywords"),
    [
        (PPO, {"n_steps": 4, "n_epochs": 1, "use_sde": True}),
        (SAC, {"buffer_size": 32, "learning_starts": 2}),
        (OwnSAC, {"buffer_size": 32, "learning_starts": 2}),
    ],
)
def test_training_on_does_not_change_a_policy(algorithm, keywords, monkeypatch):
    env = VecNormalize(agents.make_vec_env(n_envs=2))
    small = {"policy_kwargs": {"net_arch": [4]}, "batch_size": 8, "learning_rate": 0.05}
    model = algorithm("MlpPolicy", env, seed=0, **small, **keywords).learn(8)
    for kind in (BaseBuffer, VecEnv, torch.optim.Optimizer):
        monkeypatch.setattr(kind, "__deepcopy__", refuse_copy, raising=False)
    generator = torch.get_rng_state()

    policy = agents.as_policy(model)
    policy.predict(observation())
    assert model.policy.training
    assert env.training
    assert torch.get_rng_state().equal(generator)

    def by_hand():
        return model.predict(env.normalize_obs(observation()), deterministic=True)[0]

    early = by_hand()
    model.learn(8, reset_num_timesteps=False)
    assert by_hand() != pytest.approx(early, abs=1e-3)
    assert policy.predict(observation())[0] == pytest.approx(early, abs=1e-5)


class Awkward(torch.nn.Module):
    """Holds what `copy.deepcopy` refuses, and a function that reads the module."""

    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(42, 14)
        self.lock = threading.Lock()
        self.last = self.layer(torch.ones(42))
        self.act = lambda observations: self.layer(observations)

    def forward(self, observations):
        return self.act(observations)


@pytest.mark.parametrize("make", [lambda: torch.nn.Linear(42, 14), Awkward])
def test_a_torch_module_and_a_wrappers_statistics_are_copied(make):
    env = gymnasium.wrappers.NormalizeObservation(gymnasium.make(ROW))
    env.obs_rms.mean[:] = 0.5
    module = make()
    weight, bias = (each.detach().numpy().copy() for each in module.parameters())
    policy = agents.as_policy(module, env=env)
    for each in module.parameters():
        torch.nn.init.zeros_(each)
    env.reset(seed=1)
    expected = weight @ (observation() - 0.5) + bias
    assert policy.predict(observation())[0] == pytest.approx(expected, abs=1e-5)


def users_of_each_cell():
    return np.bincount(ENV.unwrapped.snapshot.cell, minlength=6)


def test_a_wrappers_function_that_reads_a_global_environment_sees_the_policys_snapshot():
    space = gymnasium.spaces.Box(0, 272, (6,))
    env = gymnasium.wrappers.TransformObservation(ENV, lambda _: users_of_each_cell(), space)
    shown = []
    policy = agents.as_policy(lambda seen: shown.append(seen) or np.zeros(14), env=env)
    expected = env.reset(seed=1)[0]
    snapshot = ENV.unwrapped.snapshot
    env.reset(seed=2)
    policy(snapshot)
    assert shown[-1].tolist() == expected.tolist()
