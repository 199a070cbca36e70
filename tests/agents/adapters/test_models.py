"""A user's model gets the score of a hand-written loop over its environment, or a refusal."""

import functools
import pickle
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import agents
import sat_env
from sat_env.envs.single import BeamRowEnv

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
GRID = "sat_env:BeamGrid-v0"
GRID_DYNAMIC = "sat_env:BeamGridDynamic-v0"
PATCH = sat_env.System.preset("3gpp", beams=7)
SEED = 7
STEPS = 6
pytestmark = pytest.mark.filterwarnings("ignore:.*(Monitor|precision|fork)")


class Doubled(gymnasium.ObservationWrapper):
    """Leaves the space as it is, so nothing in a model shows that it was there."""

    def observation(self, observation):
        return 2 * observation


class Smoothed(gymnasium.ActionWrapper):
    def reset(self, **keywords):
        self.last = 0.0
        return super().reset(**keywords)

    def action(self, action):
        self.last = 0.5 * self.last + 0.5 * action
        return self.last


class WithReward(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation - 5 * reward + info["nu"], reward, *rest, info


class Shaped(gymnasium.RewardWrapper):
    def reward(self, reward):
        return 10 * reward * len(self.unwrapped.traffic)


def from_snapshot(env):
    space = gymnasium.spaces.Dict(users=gymnasium.spaces.Box(0, 20, (6,)))

    def cells():
        return env.unwrapped.snapshot.cell

    def count(_):
        return {"users": np.float32(np.bincount(cells(), minlength=6) / 20)}

    return wrappers.TransformObservation(env, count, space)


WRAPPERS = {
    "RescaleAction": lambda env: wrappers.RescaleAction(env, 0.0, 1.0),
    "NormalizeObservation": wrappers.NormalizeObservation,
    "FrameStackObservation": lambda env: wrappers.FrameStackObservation(env, 3),
    "TimeAwareObservation": wrappers.TimeAwareObservation,
    "three of the user's own": lambda env: Doubled(Monitor(Smoothed(WithReward(env)), "log")),
    "a function of the snapshot": from_snapshot,
}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trained(env, algorithm=PPO, **keywords):
    """Return a model that has seen a few steps, with weights that make its inputs matter."""
    policy = "MlpPolicy" if env.observation_space.shape else "MultiInputPolicy"
    if algorithm is RecurrentPPO:
        policy = "MlpLstmPolicy"
    if algorithm in (PPO, RecurrentPPO, MaskablePPO):
        keywords |= {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    else:
        keywords |= {"buffer_size": 16}
    model = algorithm(policy, env, seed=0, policy_kwargs={"net_arch": [8]}, **keywords).learn(8)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.25)
    return model


def reloaded(model):
    model.save("model.zip")
    return type(model).load("model.zip")


def by_hand(model, env, steps=STEPS):
    """The loop that a user would write over a VecEnv, with running statistics frozen."""
    env.training = False
    for single in vars(env.unwrapped).get("envs", ()):
        single.set_wrapper_attr("update_running_mean", False)
    env.seed(SEED)
    observations = env.reset()
    state = None
    nqu = []
    for _ in range(steps):
        actions, state = model.predict(observations, state, deterministic=True)
        observations, _, _, infos = env.step(actions)
        nqu.append(infos[0]["nqu"])
    return pytest.approx(nqu, abs=1e-6)


def as_a_policy(policy, steps=STEPS, **scenario):
    episode = sat_env.Episode(seed=SEED, **scenario)
    return [episode.step(policy(episode.snapshot)).nqu for _ in range(steps)]


@pytest.mark.slow
@pytest.mark.parametrize("name", WRAPPERS)
def test_any_wrapper_is_applied_through_an_episode(name):
    env = WRAPPERS[name](gymnasium.make(DYNAMIC))
    model = trained(env)
    attached = agents.as_policy(model)
    handed_over = agents.as_policy(reloaded(model), env=env)
    sent = pickle.loads(cloudpickle.dumps(handed_over))
    scores = [as_a_policy(policy) for policy in (attached, attached, handed_over, sent)]
    assert scores == [by_hand(model, model.get_env())] * 4


@pytest.mark.slow
@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("algorithm", [PPO, RecurrentPPO])
def test_wrappers_of_a_vec_env_and_a_recurrent_state_are_carried(algorithm, native):
    makers = [lambda: Doubled(gymnasium.make(DYNAMIC))] * 2
    inner = agents.make_vec_env(DYNAMIC, 2) if native else DummyVecEnv(makers)
    env = VecFrameStack(VecNormalize(inner), 2)
    model = trained(env, algorithm)
    policy = pickle.loads(cloudpickle.dumps(agents.as_policy(reloaded(model), env=env)))
    scores = as_a_policy(policy)
    env.venv.training = False
    assert scores == by_hand(model, env)


@pytest.mark.slow
def test_a_recurrent_model_needs_no_environment_and_predicts_with_its_state():
    env = agents.make_vec_env(DYNAMIC, 1, max_episode_steps=STEPS)
    model = trained(env, RecurrentPPO)
    policy = agents.as_policy(reloaded(model))
    scores = as_a_policy(policy)
    assert scores == as_a_policy(agents.load("model.zip")) == by_hand(model, env)
    returns = []
    for actor in (policy, model):
        env.seed(SEED)
        returns.append(evaluate_policy(actor, env, 2, return_episode_rewards=True)[0])
    assert returns[0] == pytest.approx(returns[1])


def test_a_model_that_remembers_refuses_steps_out_of_order():
    policy = agents.as_policy(trained(gymnasium.make(DYNAMIC), RecurrentPPO))
    one = sat_env.Episode(seed=1)
    other = sat_env.Episode(seed=2)
    for episode in (one, other):
        episode.step(policy(episode.snapshot))
    assert policy(other.snapshot) is policy(other.snapshot)
    with pytest.raises(ValueError, match="every step of one episode, in order"):
        policy(one.snapshot)


def test_a_wrapper_that_repeats_actions_decides_every_other_step():
    class Twice(gymnasium.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    model = trained(Twice(gymnasium.make(DYNAMIC)))
    assert as_a_policy(agents.as_policy(model))[1::2] == by_hand(model, model.get_env(), STEPS // 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "keywords"),
    [
        (PPO, {}),
        (SAC, {"payload": "bw-map", "control": "user"}),
        (TD3, {"payload": "pow", "system": sat_env.System(beams=12, carriers_per_colour=3)}),
        (DQN, {"payload": "bw", "control": "plan"}),
        (QRDQN, {"payload": "bw", "control": "plan"}),
    ],
)
@pytest.mark.parametrize("normalised", [None, "observations", "rewards"])
def test_a_saved_model_is_scored_with_the_statistics_beside_it(algorithm, keywords, normalised):
    env = agents.make_vec_env(n_envs=2, **keywords)
    if normalised:
        env = VecNormalize(env, norm_obs=normalised == "observations")
    model = trained(env, algorithm)
    system = keywords.get("system")
    loaded = reloaded(model)
    if normalised == "observations":
        with pytest.raises(ValueError, match=r"behind VecNormalize.*env=VecNormalize\.load"):
            agents.as_policy(loaded, system=system)
        with pytest.raises(ValueError, match=r"statistics are missing.*vecnormalize\.pkl"):
            agents.load("model.zip")
        env.save("vecnormalize.pkl")
    again = None
    if normalised == "observations":
        again = VecNormalize.load("vecnormalize.pkl", env.venv)
    policies = [
        agents.load("model.zip"),
        agents.as_policy(loaded, env=again, system=system),
        pickle.loads(pickle.dumps(agents.as_policy(model, **keywords))),
    ]
    scores = [as_a_policy(policy, 1, system=system) for policy in policies]
    assert scores == [by_hand(model, env, 1)] * 3


@pytest.mark.parametrize(
    ("model_file", "statistics"),
    [
        ("BeamRow-v0.zip", "BeamRow-v0/vecnormalize.pkl"),
        ("best_model.zip", "BeamRow-v0/vecnormalize.pkl"),
        ("rl_model_8_steps.zip", "rl_model_vecnormalize_8_steps.pkl"),
    ],
)
def test_statistics_are_found_where_rl_zoo_and_checkpoints_put_them(model_file, statistics):
    env = VecNormalize(agents.make_vec_env(n_envs=2))
    model = trained(env)
    Path("BeamRow-v0").mkdir()
    model.save(model_file)
    env.save(statistics)
    assert as_a_policy(agents.load(model_file), 1) == by_hand(model, env, 1)
    Path("BeamRow-v0/config.yml").write_text("- - env_wrapper\n  - mine.Doubled\n")
    with pytest.raises(ValueError, match="RL Zoo's env_wrapper"):
        agents.load(model_file)


def below_zero(env):
    return wrappers.TransformObservation(env, lambda seen: seen - 1, env.observation_space)


@pytest.mark.filterwarnings("ignore:.*observation space")
@pytest.mark.parametrize("wrap", [*list(WRAPPERS.values())[:3], from_snapshot, below_zero])
def test_a_loaded_model_that_shows_signs_of_a_wrapper_is_refused_with_the_fix(wrap):
    loaded = reloaded(trained(wrap(gymnasium.make(ONE_STEP))))
    for use in (functools.partial(agents.as_policy, loaded), lambda: agents.load("model.zip")):
        with pytest.raises(ValueError, match=r"as_policy\(model, env=env\)"):
            use()


@pytest.mark.slow
def test_wrappers_in_other_processes_are_refused_and_none_is_no_obstacle():
    for wrap in (Monitor, Shaped, Doubled):
        env = SubprocVecEnv([lambda wrap=wrap: wrap(gymnasium.make(ONE_STEP))], "fork")
        try:
            model = trained(env)
            if wrap is not Doubled:
                assert as_a_policy(agents.as_policy(model), 1) == by_hand(model, env, 1)
            else:
                with pytest.raises(ValueError, match=r"other processes \(Doubled\).*env="):
                    agents.as_policy(model)
        finally:
            env.close()


def test_a_function_or_a_torch_module_is_a_policy():
    module = torch.nn.Sequential(
        torch.nn.BatchNorm1d(42), torch.nn.Dropout(), torch.nn.Linear(42, 14)
    )
    env = gymnasium.make_vec(ONE_STEP, 3, autoreset_mode="NextStep")
    env = wrappers.vector.NormalizeObservation(env)
    env.reset(seed=0)
    env.update_running_mean = False
    weights = np.random.default_rng(0).normal(0, 0.2, (14, 42))
    models = (module, lambda seen: weights @ seen)
    scores = [as_a_policy(agents.as_policy(model, env=env), 1)[0] for model in models]
    assert module.training
    expected = []
    for act in (lambda x: module.eval()(torch.tensor(x)).detach(), lambda x: x @ weights.T):
        expected.append(-env.step(np.asarray(act(env.reset(seed=SEED)[0])))[1][0])
    assert scores == pytest.approx(expected, abs=1e-6)


def test_mistakes_name_their_fix():
    model = trained(agents.make_vec_env(n_envs=1, payload="map"))
    with pytest.raises(ValueError, match=r"has payload='map', not 'joint'"):
        agents.as_policy(model, payload="joint")
    with pytest.raises(ValueError, match=r"action_space has shape \(5,\).*need shape \(14,\)"):
        agents.as_policy(reloaded(model), payload="joint")
    with pytest.raises(ValueError, match=r"returned shape \(5,\), but an action has shape \(14,\)"):
        agents.as_policy(lambda _: np.zeros(5))(sat_env.draw())
    with pytest.raises(TypeError, match=r"agents\.load"):
        agents.as_policy("ppo-joint")
    with pytest.raises(ValueError, match="trained for 6 beams"):
        agents.load("model.zip").check(sat_env.System(beams=8))
    Path("cut.zip").write_bytes(Path("model.zip").read_bytes()[:500])
    for name, message in (("cut.zip", "not a whole zip"), ("absent.zip", "no saved model")):
        with pytest.raises(ValueError, match=message):
            agents.load(name)


def test_wrappers_that_only_shape_rewards_or_log_are_no_obstacle():
    class Logged(gymnasium.Wrapper):
        def step(self, action):
            print("step", file=self.log)
            return self.env.step(action)

    model = trained(Shaped(gymnasium.make(DYNAMIC)))
    policy = agents.as_policy(model)
    expected = by_hand(model, model.get_env())
    episodes = [sat_env.Episode(seed=seed) for seed in (SEED, 1)]
    side_by_side = [[e.step(policy(e.snapshot)).nqu for e in episodes] for _ in range(STEPS)]
    assert [first for first, _ in side_by_side] == expected
    env = Logged(gymnasium.make(DYNAMIC))
    with Path("log").open("w") as env.log:
        assert as_a_policy(agents.as_policy(model, env=env)) == expected
    assert Path("log").read_text() == ""


def test_an_environment_of_the_users_own_may_change_nothing_but_rewards():
    class Rewarding(BeamRowEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 10 * reward, *rest

    class Negating(BeamRowEnv):
        def step(self, action):
            return super().step(-action)

    model = trained(Rewarding())
    assert as_a_policy(agents.as_policy(model), 1) == by_hand(model, model.get_env(), 1)
    for env in (Negating(), gymnasium.Env()):
        with pytest.raises(ValueError, match=r"write it as a gymnasium\.Wrapper"):
            agents.as_policy(model, env=env)


@pytest.mark.slow
def test_action_masks_are_applied():
    def mask(env):
        return np.arange(201) == env.unwrapped.snapshot.cell.sum() % 201

    env = ActionMasker(gymnasium.make(ONE_STEP, payload="bw", control="plan"), mask)
    model = trained(env, MaskablePPO)
    env.reset(seed=SEED)
    assert as_a_policy(agents.as_policy(model), 1) == [-env.step(mask(env).argmax())[1]]
    for use in (lambda: agents.as_policy(reloaded(model)), lambda: agents.load("model.zip")):
        with pytest.raises(ValueError, match="action masks"):
            use()


def test_a_model_loaded_with_an_environment_has_lost_its_signs_of_normalising():
    env = VecNormalize(agents.make_vec_env(n_envs=2))
    trained(env, SAC).save("model.zip")
    env.save("vecnormalize.pkl")
    model = SAC.load("model.zip", env=env)
    model.save("model.zip")
    assert as_a_policy(agents.load("model.zip"), 1) == by_hand(model, env, 1)
    trained(env).save("model.zip")
    with pytest.warns(UserWarning, match="unless it normalised only the rewards"):
        agents.as_policy(PPO.load("model.zip", env=env.venv))


def beams_alone(env):
    space = gymnasium.spaces.Box(0, 20, (env.unwrapped.system.beams * 8,))
    return wrappers.TransformObservation(
        env, lambda seen: env.unwrapped.graph.split(seen)[0].ravel(), space
    )


@pytest.mark.slow
@pytest.mark.parametrize("system", [PATCH, sat_env.System()], ids=["layout", "row"])
def test_a_model_of_a_grid_environment_acts_behind_its_wrappers(system):
    env = Smoothed(beams_alone(gymnasium.make(GRID_DYNAMIC, system=system)))
    model = trained(env)
    sent = pickle.loads(cloudpickle.dumps(agents.as_policy(reloaded(model), env=env)))
    scores = [as_a_policy(policy, system=system) for policy in (agents.as_policy(model), sent)]
    assert scores == [by_hand(model, model.get_env())] * 2


@pytest.mark.parametrize(
    ("env_id", "name", "keywords"),
    [
        (GRID, "3gpp", {"payload": "bw-map", "control": "user"}),
        (GRID, "grid", {}),
        (GRID_DYNAMIC, "3gpp", {"payload": "pow"}),
    ],
)
def test_a_saved_model_of_a_preset_is_recognised_and_refuses_other_beams(env_id, name, keywords):
    system = sat_env.System.preset(name, beams=7)
    steps = 1 if env_id == GRID else STEPS
    env = agents.make_vec_env(env_id, 2, system=system, **keywords)
    model = trained(env)
    policies = [agents.as_policy(reloaded(model), system=system), agents.load("model.zip")]
    scores = [as_a_policy(policy, steps, system=system) for policy in policies]
    assert scores == [by_hand(model, env, steps)] * 2
    same_spaces = sat_env.System.preset("grid" if name == "3gpp" else "3gpp", beams=7)
    for policy in policies:
        with pytest.raises(ValueError, match=r"has other beams.*as_policy\(model, env=env\)"):
            policy(sat_env.draw(system=same_spaces))


def test_a_loaded_model_of_the_default_grid_needs_no_keywords():
    env = agents.make_vec_env(GRID, 1, payload="map")
    model = trained(env)
    policy = agents.as_policy(reloaded(model))
    assert as_a_policy(policy, 1, system="3gpp") == by_hand(model, env, 1)


def test_a_saved_model_of_a_layout_is_not_taken_for_the_row_that_has_its_spaces():
    system = sat_env.System(layout=sat_env.BeamLayout.hexagonal(rows=1, columns=4))
    env = agents.make_vec_env(GRID, 1, system=system, payload="bw")
    row = agents.make_vec_env(ONE_STEP, 1, system=sat_env.System(beams=8), payload="pow")
    assert (env.observation_space, env.action_space) == (row.observation_space, row.action_space)
    model = trained(env)
    loaded = reloaded(model)
    with pytest.raises(ValueError, match=r"records neither a layout.*as_policy"):
        agents.load("model.zip")
    with pytest.raises(ValueError, match="give as_policy the system"):
        agents.as_policy(loaded, system=row.batch.system, payload="pow")
    policy = agents.as_policy(loaded, system=system)
    assert as_a_policy(policy, 1, system=system) == by_hand(model, env, 1)
