"""`GraphPolicy` in users' own Stable-Baselines3 scripts."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

import agents
import sat_env
from sat_env import System, draw, score

SYSTEM = System.preset("3gpp", beams=4)
SMALL = {"system": SYSTEM, "width": 16, "depth": 1}


def mean_nqu(policy, system):
    snapshots = [draw("ht", seed, system) for seed in range(20)]
    return np.mean([score(each, policy(each)).nqu for each in snapshots])


@pytest.mark.slow
def test_plain_ppo_learns_and_its_agent_also_helps_on_another_layout():
    env = agents.make_vec_env("sat_env:BeamGrid-v0", n_envs=256, system=SYSTEM, traffic="ht")
    sizes = {"n_steps": 1, "batch_size": 256, "n_epochs": 2}
    model = PPO(agents.GraphPolicy, env, 3e-3, policy_kwargs=SMALL, seed=0, **sizes)
    agent = agents.as_policy(model.learn(256 * 12))
    for system in (SYSTEM, System.preset("3gpp", beams=12)):
        uniform = mean_nqu(lambda _, k=system.beams: sat_env.Allocation([4] * k), system)
        assert mean_nqu(agent, system) < 0.85 * uniform


@pytest.mark.parametrize(
    ("algorithm", "name", "payload"),
    [(PPO, "BeamGrid-v0", "joint"), (A2C, "BeamGridDynamic-v0", "bw-map")],
)
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
def test_a_saved_model_acts_as_it_did(algorithm, name, payload, tmp_path):
    system = System(layout=sat_env.BeamLayout([(0, 0), (90, 0), (40, 80)], [0, 1, 2]))
    env = gymnasium.make(f"sat_env:{name}", system=system, payload=payload)
    keywords = SMALL | {"system": system}
    model = algorithm(agents.GraphPolicy, env, n_steps=4, policy_kwargs=keywords, seed=0).learn(4)
    model.save(tmp_path / "model.zip")
    observation, _ = env.reset(seed=1)
    action, _ = model.predict(observation, deterministic=True)
    snapshot = draw(seed=1, system=system)
    assert not np.array_equal(model.predict(observation)[0], action)
    loaded = algorithm.load(tmp_path / "model.zip")
    nqu = -env.step(action)[1]
    np.testing.assert_array_equal(loaded.predict(observation, deterministic=True)[0], action)
    for agent in (
        agents.as_policy(model),
        agents.as_policy(loaded),
        agents.load(tmp_path / "model.zip"),
    ):
        assert score(snapshot, agent(snapshot)).nqu == pytest.approx(nqu, abs=1e-5)
        assert len(agent(draw()).carriers) == 6


def test_it_starts_from_the_shipped_weights_but_from_no_other_kind():
    env = gymnasium.make("sat_env:BeamGrid-v0", system="paper")
    snapshot = draw()
    model = PPO(agents.GraphPolicy, env, policy_kwargs={"system": "paper"})
    model.policy.start_from("gnn-joint")
    ours = agents.as_policy(model)(snapshot)
    shipped = agents.load("gnn-joint")(snapshot)
    np.testing.assert_array_equal(ours.amplifier_power_w, shipped.amplifier_power_w)
    with pytest.raises(ValueError, match="ppo-joint has a row network"):
        model.policy.start_from("ppo-joint")
    narrow = PPO(agents.GraphPolicy, env, policy_kwargs=SMALL | {"system": "paper"})
    with pytest.raises(ValueError, match="'width': 48, 'depth': 3"):
        narrow.policy.start_from("gnn-joint")


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("BeamGrid-v0", {}, r"policy_kwargs=\{'system': env.unwrapped.system\}"),
        ("BeamGrid-v0", {"system": "3gpp"}, "grid environment with 64 beams"),
        ("BeamRow-v0", {"system": "paper"}, "needs BeamGrid-v0"),
    ],
)
def test_an_environment_that_it_cannot_read_is_refused(name, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PPO(
            agents.GraphPolicy,
            gymnasium.make(f"sat_env:{name}", system="paper"),
            policy_kwargs=keywords,
        )


def test_normalised_observations_are_refused():
    env = VecNormalize(agents.make_vec_env("sat_env:BeamGrid-v0", n_envs=4, system=SYSTEM))
    with pytest.raises(ValueError, match="norm_obs=False"):
        A2C(agents.GraphPolicy, env, policy_kwargs=SMALL).learn(1)


def test_without_torch_the_name_exists_and_using_it_names_the_fix(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    policy = agents.GraphPolicy
    with pytest.raises(ImportError, match=r"pip install"):
        policy()


def test_a_policy_for_another_system_than_its_environments_is_noticed():
    other = dataclasses.replace(SYSTEM, carriers_per_colour=1)
    env = agents.make_vec_env("sat_env:BeamGrid-v0", n_envs=2, system=other)
    with pytest.raises(ValueError, match="other carriers_per_colour than its environment"):
        agents.as_policy(A2C(agents.GraphPolicy, env, policy_kwargs=SMALL))


def test_normalised_rewards_leave_it_free_to_act_on_any_system():
    env = agents.make_vec_env("sat_env:BeamGrid-v0", n_envs=2, system=SYSTEM)
    model = A2C(agents.GraphPolicy, VecNormalize(env, norm_obs=False), policy_kwargs=SMALL)
    assert len(agents.as_policy(model)(draw()).carriers) == 6


def test_an_off_policy_algorithm_is_told_which_ones_fit():
    env = gymnasium.make("sat_env:BeamGrid-v0", system=SYSTEM)
    with pytest.raises(AttributeError, match="PPO and A2C"):
        SAC(agents.GraphPolicy, env, buffer_size=1, policy_kwargs=SMALL)
