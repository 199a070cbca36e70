"""`as_policy` refuses what it does not understand, with advice that works."""

import pickle
import threading

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

import agents
import sat_env
from sat_env.envs.vector import BeamRowVectorEnv

ROW = "sat_env:BeamRow-v0"
HOPPING = "sat_env:BeamHopping-v0"
ROLLOUT = r"baselines\.rollout"
SMALL = {"policy_kwargs": {"net_arch": [4]}}


def row():
    return gymnasium.make(ROW)


def uniform(observation):
    return np.zeros(14)


class Foreign:
    """Another library's environment, which keeps a Gymnasium one under a name of its choice."""

    def __init__(self, name, inner):
        self.observation_space = row().observation_space
        self.action_space = row().action_space
        setattr(self, name, inner)

    def step(self, action):
        raise NotImplementedError


class ScalingDummy(DummyVecEnv):
    def step_wait(self):
        observations, *rest = super().step_wait()
        return 2 * observations, *rest


class ScalingBatch(BeamRowVectorEnv):
    def reset(self, **keywords):
        observations, info = super().reset(**keywords)
        return 2 * observations, info


def around(wrapper, link, inner):
    setattr(wrapper, link, inner)
    return wrapper


FOREIGN = {
    "a private link": lambda: Foreign("_env", row()),
    "a list of workers": lambda: Foreign("workers", [row()]),
    "Gymnasium's link": lambda: Foreign("env", row()),
    "a batch's link": lambda: Foreign("envs", [row()]),
    "under a wrapper": lambda: around(gymnasium.Wrapper(row()), "env", Foreign("_env", row())),
    "under a VecEnv": lambda: around(VecMonitor(DummyVecEnv([row])), "venv", Foreign("x", None)),
    "a subclass of DummyVecEnv": lambda: ScalingDummy([row]),
    "a subclass of our batch": lambda: ScalingBatch(2),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_an_unknown_layer_is_refused_whether_given_or_attached(name):
    env = FOREIGN[name]()
    with pytest.raises(ValueError, match=ROLLOUT):
        agents.as_policy(uniform, env=env)
    with pytest.raises(ValueError, match=ROLLOUT):
        agents.as_policy(around(lambda observation: np.zeros(14), "env", env))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_wrapper_in_another_process_is_not_taken_for_ours_by_its_name():
    class BeamScaler(gymnasium.ObservationWrapper):
        def observation(self, observation):
            return observation / 2

    env = SubprocVecEnv([lambda: BeamScaler(row())], "fork")
    try:
        with pytest.raises(ValueError, match=r"other processes \(BeamScaler\)"):
            agents.as_policy(uniform, env=env)
    finally:
        env.close()


def shown_by(env, snapshot):
    """Return the observation that a policy gives its model."""
    shown = []
    agents.as_policy(lambda seen: shown.append(seen) or np.zeros(14), env=env)(snapshot)
    return shown[-1]


def test_a_plain_subclass_of_a_batch_and_an_env_that_holds_ours_are_followed():
    class Named(DummyVecEnv):
        def describe(self):
            return "mine"

    class Holder(gymnasium.Env):
        def __init__(self):
            self.env = row()
            self.observation_space = self.env.observation_space
            self.action_space = self.env.action_space

        def reset(self, **keywords):
            observation, info = self.env.reset(**keywords)
            return observation / 2, info

        def step(self, action):
            return self.env.step(action)

    env = row()
    raw = env.reset(seed=0)[0]
    assert shown_by(Named([Holder]), env.unwrapped.snapshot) == pytest.approx(raw / 2)


class Regressor:
    def predict(self, rows):
        return rows


class Session:
    def run(self, outputs, inputs):
        return inputs


class Recurrent(torch.nn.Module):
    def forward(self, observations, state):
        return observations, state


def module_from(package):
    base = type("Base", (torch.nn.Linear,), {"__module__": package})
    return type("Mine", (base,), {})(42, 14)


@pytest.mark.parametrize(
    "model",
    [
        Regressor(),
        Session(),
        Session().run,
        Recurrent(),
        module_from("tensordict.nn.common"),
        module_from("tianshou.algorithm.algorithm_base"),
    ],
)
def test_an_unknown_kind_of_model_is_refused(model):
    with pytest.raises(TypeError, match=ROLLOUT):
        agents.as_policy(model)


@pytest.mark.parametrize("answer", [{"action": np.zeros(14)}, (np.zeros(14), None), None])
def test_an_answer_that_is_no_action_is_refused(answer):
    with pytest.raises(TypeError, match=ROLLOUT):
        agents.as_policy(lambda observation: answer)(sat_env.draw())


NORMALISERS = {
    "single": lambda: wrappers.NormalizeObservation(row()),
    "vector": lambda: wrappers.vector.NormalizeObservation(
        gymnasium.make_vec(ROW, 2, autoreset_mode="NextStep")
    ),
    "VecNormalize": lambda: VecNormalize(DummyVecEnv([row]), training=False),
}


@pytest.mark.parametrize("name", NORMALISERS)
def test_a_normaliser_is_refused_until_its_statistics_are_restored(name):
    env = NORMALISERS[name]()
    with pytest.raises(ValueError, match=r"has seen no observations.*obs_rms"):
        agents.as_policy(uniform, env=env)
    env.obs_rms.mean[:] = 0.5
    env.obs_rms.var[:] = 4
    bare = row()
    raw = bare.reset(seed=0)[0]
    assert shown_by(env, bare.unwrapped.snapshot) == pytest.approx((raw - 0.5) / 2, abs=1e-6)


def test_on_hopping_every_refusal_of_wrappers_or_memory_points_only_to_rollout():
    bare = gymnasium.make(HOPPING)
    stacked = wrappers.FrameStackObservation(bare, 2)
    patterns = gymnasium.make(HOPPING, control="pattern")
    masked = ActionMasker(patterns, lambda env: np.ones(env.action_space.n, bool))
    cases = [
        (MaskablePPO("MlpPolicy", masked, n_steps=64, **SMALL), [masked, patterns]),
        (PPO("MlpPolicy", stacked, n_steps=64, **SMALL), [stacked, bare]),
        (RecurrentPPO("MlpLstmPolicy", bare, **SMALL), [bare]),
    ]
    for model, envs in cases:
        for env in envs:
            with pytest.raises(ValueError, match=ROLLOUT) as refusal:
                agents.as_policy(model, env=env)
            assert "env=" not in str(refusal.value)


class OpensLazily:
    session = None
    state = None

    def predict(self, observations, deterministic):
        self.session = threading.Lock()
        return np.zeros((1, 19)), self.state


def test_the_users_object_is_not_called_before_the_first_decision():
    env = gymnasium.make(HOPPING)
    env.reset(seed=0)
    model = OpensLazily()
    policy = pickle.loads(pickle.dumps(agents.as_policy(model, env=env)))
    assert model.session is None
    assert list(policy(env.unwrapped.queues)) == list(env.unwrapped.decode(np.zeros(19)))
    model.state = "memory"
    with pytest.raises(ValueError, match=f"remembers earlier slots.*{ROLLOUT}"):
        agents.as_policy(model, env=env)(env.unwrapped.queues)
