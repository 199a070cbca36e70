import functools

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import agents
import sat_env

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"


def actions_for(env, steps):
    return np.random.default_rng(0).uniform(-1, 1, (steps, env.num_envs, *env.action_space.shape))


@pytest.mark.parametrize(
    ("env_id", "keywords", "ends", "truncated"),
    [(ONE_STEP, {}, range(7), False), (DYNAMIC, {"max_episode_steps": 3}, (2, 5), True)],
)
def test_it_equals_a_dummy_vec_env_of_single_environments(env_id, keywords, ends, truncated):
    native = agents.make_vec_env(env_id, 3, seed=5, **keywords)
    dummy = DummyVecEnv([functools.partial(gymnasium.make, env_id, **keywords)] * 3)
    dummy.seed(5)
    np.testing.assert_array_equal(native.reset(), dummy.reset())
    total = np.zeros(3)
    length = 0
    for step, actions in enumerate(actions_for(native, 7)):
        *ours, infos = native.step(actions)
        *theirs, their_infos = dummy.step(actions)
        for our, their in zip(ours, theirs, strict=True):
            np.testing.assert_array_equal(our, their, strict=True)
        assert ours[2].tolist() == [step in ends] * 3
        total = total + theirs[1]
        length = length + 1
        for env_index, (info, their) in enumerate(zip(infos, their_infos, strict=True)):
            assert info["nqu"] == their["nqu"]
            assert ("terminal_observation" in info) == (step in ends)
            if step in ends:
                assert info["TimeLimit.truncated"] is truncated
                assert (info["terminal_observation"] == their["terminal_observation"]).all()
                assert info["episode"]["r"] == pytest.approx(total[env_index])
                assert info["episode"]["l"] == length
        if step in ends:
            total = np.zeros(3)
            length = 0


def test_a_seed_holds_for_one_reset_only():
    env = agents.make_vec_env(n_envs=2, seed=1)
    first = env.reset()
    assert not np.array_equal(env.reset(), first)
    env.seed(1)
    np.testing.assert_array_equal(env.reset(), first)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", ["dummy", "subproc", "async"])
def test_other_vector_environments_work_after_the_threaded_batch(kind):
    native = agents.make_vec_env(n_envs=2, seed=3, threads=2)
    observations = native.reset()
    (actions,) = actions_for(native, 1)
    rewards = native.step(actions)[1]
    makers = [functools.partial(gymnasium.make, ONE_STEP)] * 2
    if kind == "async":
        other = gymnasium.vector.AsyncVectorEnv(makers, context="fork")
        seen, _ = other.reset(seed=3)
    else:
        other = DummyVecEnv(makers) if kind == "dummy" else SubprocVecEnv(makers, "fork")
        other.seed(3)
        seen = other.reset()
    try:
        np.testing.assert_array_equal(seen, observations)
        np.testing.assert_allclose(other.step(actions)[1], rewards, rtol=1e-6)
    finally:
        other.close()
        native.close()


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"env_id": "CartPole-v1"}, ValueError, "unknown environment"),
        ({"num_envs": 4}, TypeError, "n_envs"),
        ({"autoreset_mode": "NextStep"}, TypeError, "drop autoreset_mode"),
        ({"trafic": "hs"}, TypeError, "traffic"),
        ({"seed": -1}, ValueError, "seed"),
    ],
)
def test_mistakes_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        agents.make_vec_env(**keywords)


def test_evaluate_policy_gives_the_true_reward_behind_vec_normalize():
    env = VecNormalize(agents.make_vec_env(n_envs=4, seed=5), norm_obs=False)
    uniform = sat_env.Allocation([4] * 6)
    nqu = [sat_env.score(sat_env.draw(seed=5 + env_index), uniform).nqu for env_index in range(4)]
    reward, _ = evaluate_policy(agents.as_policy(lambda _: np.zeros(14)), env, 4)
    assert reward == pytest.approx(-np.mean(nqu))


@pytest.mark.parametrize("through_method", [False, True])
def test_a_curriculum_sets_the_traffic_of_the_next_episodes(through_method):
    env = VecNormalize(agents.make_vec_env(n_envs=2, seed=5, traffic="ht"), norm_obs=False)
    if through_method:
        env.env_method("set_wrapper_attr", "traffic", "hs")
    else:
        env.set_attr("traffic", "hs")
    expected = agents.make_vec_env(n_envs=2, seed=5, traffic="hs").reset()
    np.testing.assert_array_equal(env.reset(), expected)
    with pytest.raises(ValueError, match="all environments share one traffic"):
        env.set_attr("traffic", "ht", indices=0)
    with pytest.raises(AttributeError, match="'payload' is fixed"):
        env.set_attr("payload", "bw")
