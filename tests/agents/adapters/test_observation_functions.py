"""Users' models in environments that have the user's own functions."""

import inspect
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import yaml
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
import sat_env
from agents.adapters.make_env import ENV_IDS

FOUR = sat_env.System(beams=4, users=20)


def load(snapshot):
    return np.bincount(snapshot.cell, snapshot.demand_mbps, snapshot.system.beams) / 100


def trained(env, **keywords):
    keywords |= {"n_steps": 4, "batch_size": 4, "n_epochs": 1, "policy_kwargs": {"net_arch": [4]}}
    return PPO("MlpPolicy", env, seed=0, **keywords).learn(4)


def assert_acts_as(policy, model, seen=load, **keywords):
    env = gymnasium.make("sat_env:BeamRow-v0", system=FOUR, **keywords).unwrapped
    env.reset(seed=3)
    expected = env.decode(model.predict(seen(env.snapshot), deterministic=True)[0])
    found = policy(env.snapshot)
    np.testing.assert_allclose(found.amplifier_power_w, expected.amplifier_power_w, rtol=1e-6)
    assert np.array_equal(found.serving_beam, expected.serving_beam)


def test_a_model_of_make_vec_env_keeps_its_environment_and_knows_its_function(tmp_path):
    env = agents.make_vec_env(n_envs=2, system=FOUR, observation=load, reward=lambda *_: 7.0)
    env.reset()
    assert env.step(np.zeros((2, 9)))[1].tolist() == [7, 7]
    model = trained(env)
    path = tmp_path / "model.zip"
    model.save(path)
    assert_acts_as(pickle.loads(pickle.dumps(agents.as_policy(model))), model)
    assert_acts_as(agents.load(path, observation=load), model)
    assert_acts_as(agents.as_policy(PPO.load(path), observation=load), model)
    with pytest.raises(ValueError, match="function load, and cannot act without it"):
        agents.load(path)
    with pytest.raises(ValueError, match="hand over the original"):
        agents.load(path, observation=lambda snapshot: 2 * load(snapshot))
    other = gymnasium.make("sat_env:BeamRow-v0", system=FOUR, observation=lambda s: load(s) + 1)
    with pytest.raises(ValueError, match="hand over the original"):
        agents.as_policy(PPO.load(path), env=other)


def test_a_model_of_a_single_environment_needs_its_function_system_and_statistics(tmp_path):
    keywords = {"system": FOUR, "observation": load, "payload": "pow"}
    env = VecNormalize(DummyVecEnv([lambda: gymnasium.make("sat_env:BeamRow-v0", **keywords)]))
    model = trained(env)
    path = tmp_path / "model.zip"
    model.save(path)
    with pytest.raises(ValueError, match="an observation function, and cannot act without it"):
        agents.load(path, system=FOUR)
    with pytest.raises(ValueError, match="fit no payload on 6 beams"):
        agents.load(path, load)
    with pytest.raises(ValueError, match="statistics are missing"):
        agents.load(path, load, FOUR)
    env.save(tmp_path / "vecnormalize.pkl")
    policy = agents.load(path, load, FOUR)
    assert_acts_as(policy, model, lambda each: env.normalize_obs(load(each)), payload="pow")


def test_a_model_of_the_built_in_observation_ignores_a_function(tmp_path):
    env = gymnasium.make("sat_env:BeamRow-v0", system=FOUR)
    model = trained(env)
    model.save(tmp_path / "model.zip")
    policy = agents.load(tmp_path / "model.zip", observation=load)
    assert_acts_as(policy, model, env.unwrapped.interface.observe)


def test_a_saved_model_loads_without_the_library_of_its_schedule(tmp_path, monkeypatch):
    (tmp_path / "zoo_schedules.py").write_text("def rate(left):\n    return left / 1000\n")
    env = gymnasium.make("sat_env:BeamRow-v0", system=FOUR)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        model = trained(env, learning_rate=__import__("zoo_schedules").rate)
        model.save(tmp_path / "model.zip")
    del sys.modules["zoo_schedules"]
    assert_acts_as(agents.load(tmp_path / "model.zip"), model, env.unwrapped.interface.observe)


def test_the_settings_for_rl_zoo_are_those_of_ppo_for_every_environment():
    settings = yaml.safe_load((Path(__file__).parents[3] / "examples/zoo.yml").read_text("utf-8"))
    assert set(ENV_IDS) >= set(settings) >= {"BeamRow-v0", "BeamGridDynamic-v0"}
    known = {"n_timesteps", "n_envs", "normalize", *inspect.signature(PPO).parameters}
    assert all(set(each) <= known for each in settings.values())


def test_a_function_as_model_is_given_the_observation():
    policy = agents.as_policy(np.sign, payload="pow", system=FOUR, observation=lambda _: [-1, 0])
    assert policy(sat_env.draw(system=FOUR)).amplifier_power_w == pytest.approx([0, 200 / 3])


def test_a_wrapper_that_remembers_sees_the_chosen_reward_through_a_replay():
    class LastReward(gymnasium.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return np.full_like(seen, reward / 100), reward, *rest

    places = np.random.default_rng(0).uniform((0, -30), (300, 30), (9, 2))
    users = places[:6], places[2:], places[[8, 0, 2, 3, 4, 5, 6]], places[[8, 0, 2, 3, 4, 5, 6]] + 1
    day = [sat_env.Snapshot.from_users(each, 25, FOUR) for each in users]
    keywords = {"traffic": day, "reward": "min-rate", "payload": "pow"}
    env = LastReward(gymnasium.make("sat_env:BeamRowDynamic-v0", **keywords))

    def model(seen):
        return np.array([-seen[0], 0, -1])

    policy = agents.as_policy(model, env=env)
    seen, _ = env.reset(seed=0)
    for _ in day:
        expected = env.unwrapped.decode(model(seen)).amplifier_power_w
        assert policy(env.unwrapped.snapshot).amplifier_power_w == pytest.approx(expected)
        seen, *_ = env.step(model(seen))
