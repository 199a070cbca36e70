"""Agents for beam hopping: the shipped one, the training command, and users' own models."""

import json
import shutil
import warnings

import gymnasium
import hopping_oracles as oracle
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents
import baselines
from agents import train
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.request.flags import build_parser, study_from
from sat_env import Hopping, System, draw
from sat_env.seam.hopping import HoppingEpisode

ID = "sat_env:BeamHopping-v0"
POWER = Hopping(flexible_power=True)
TINY = ["--steps=12", "--threads=1", "--timesteps=96", "--set", "slots=8", "rollout=48"]


def episode(seed=0, traffic="hs", system="hopping", **settings):
    return HoppingEpisode(draw(traffic, seed, system), Hopping(**settings), seed)


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ["ht", "hs", "whs"])
@pytest.mark.parametrize(("name", "most"), [("ppo-hopping", 0.96), ("ppo-hopping-power", 0.95)])
def test_a_shipped_agent_loses_less_than_the_rule_that_it_builds_on(name, most, traffic):
    agent = agents.load(name)
    envs = gymnasium.make_vec(ID, 24, traffic=traffic, control="weights", hopping=agent.hopping)
    expired = []
    for act in (lambda seen: agent.predict(seen)[0], lambda seen: np.zeros((24, 19))):
        seen, total = envs.reset(seed=7 * 10**9)[0], 0
        for _ in range(300):
            seen, reward, *_ = envs.step(act(seen))
            total -= reward.sum()
        expired.append(total)
    assert expired[0] < most * expired[1]


def test_an_agent_keeps_the_kind_of_power_that_it_was_trained_with():
    fixed = agents.load("ppo-hopping")
    assert fixed(episode(flexible_power=True).queues).tolist() == fixed(episode().queues).tolist()
    with warnings.catch_warnings(action="error"):
        fixed.check(fixed.system, Hopping(flexible_power=True))
    with pytest.raises(ValueError, match="the agent chooses powers, which needs Hopping"):
        agents.load("ppo-hopping-power")(episode().queues)
    model = PPO("MlpPolicy", gymnasium.make(ID, control="weights", hopping=POWER))
    with pytest.raises(ValueError, match="has flexible_power=True, but env has False"):
        agents.as_policy(model, env=gymnasium.make(ID, control="weights"))


@pytest.mark.slow
def test_an_agent_learns_scores_and_powers_and_is_stored_as_version_3(tmp_path, capfd):
    flags = ["--problem=hopping", "--control=scores", *TINY, "flexible_power=true"]
    assert train.main([*flags, f"--out={tmp_path / 'run'}"]) == 0
    assert "evaluate --problem hopping --set flexible_power=true" in capfd.readouterr().err
    assert json.loads((tmp_path / "run/agent.json").read_text())["version"] == 3
    agent = agents.load(tmp_path / "run")
    episodes = (episode(1001 * 10**9 + i, "mixed", flexible_power=True) for i in range(8))
    loss = np.mean([oracle.loss(each, agent, 12) for each in episodes])
    curve = np.genfromtxt(tmp_path / "run/learning-curve.csv", delimiter=",", names=True)
    assert curve["loss"][-1] == pytest.approx(loss, abs=1e-6)
    assert np.ptp(agent(episode(flexible_power=True).queues).power_w) > 0


def test_the_network_is_the_same_for_every_cell_and_fits_any_number_of_them():
    agent, random = agents.load("ppo-hopping"), np.random.default_rng(0)
    features, order = random.random((19, 12), np.float32), random.permutation(19)
    action = agent.predict(features.ravel())[0]
    assert agent.predict(features[order].ravel())[0] == pytest.approx(action[order], abs=1e-5)
    assert np.ptp(action) > 0.01
    assert len(agent(episode(system=System.preset("hopping", beams=37)).queues)) == 7
    with pytest.raises(ValueError, match="deadline_slots=10, but this scenario has 5"):
        agent(episode(deadline_slots=5).queues)
    with pytest.warns(UserWarning, match="other load"):
        agent.check(agent.system, Hopping(load=0.9))


def test_an_agent_of_the_other_problem_is_refused():
    with pytest.raises(TypeError, match="for beam hopping"):
        agents.load("ppo-hopping")(episode().snapshot)
    with pytest.raises(TypeError, match="for allocation"):
        agents.load("ppo-joint")(episode().queues)
    for name, problem in [("ppo-hopping", "allocation"), ("ppo-joint", "hopping")]:
        study = study_from(build_parser().parse_args(["--policy", name, "--problem", problem]))
        with pytest.raises(ValueError, match=f"this run is of the {problem} problem"):
            Measurer(study, name, Watchdog(2)).check("hs")


@pytest.mark.parametrize(
    "name", ["random", "ppo-hopping", "ppo-hopping-power", "gnn-joint", "proportional"]
)
def test_a_run_keeps_a_name_that_earlier_releases_left_free(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    assert getattr(baselines.policy(name), "payload", "") != "bw-map"
    for file in agents.files_of("ppo-bw-map"):
        shutil.copy(file, name)
    assert baselines.policy(name).payload == agents.load(name).payload == "bw-map"
    study = study_from(build_parser().parse_args(["--problem=hopping", "--policy=random"]))
    assert study.sources["random"].reference == "random"


def test_a_hopping_run_keeps_a_name_that_a_later_rule_has(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(agents.files_of("ppo-hopping")[0].parent, "genetic")
    study = study_from(build_parser().parse_args(["--problem=hopping", "--policy=genetic"]))
    assert study.sources["genetic"].load().control == "weights"


def test_a_model_needs_an_environment_with_the_control_of_its_training():
    model = PPO("MlpPolicy", gymnasium.make(ID, control="scores"))
    with pytest.raises(ValueError, match="has control='scores', but env has 'weights'"):
        agents.as_policy(model, env=gymnasium.make(ID, control="weights"))
    model.env = None  # as after loading
    assert agents.as_policy(model, env=gymnasium.make(ID)).control == "scores"
    for given, control in [(model, None), (lambda seen: seen, "scores")]:
        with pytest.raises(ValueError, match=r"env=gymnasium\.make\('sat_env:BeamHopping-v0'"):
            agents.as_policy(given, control=control)


@pytest.mark.slow
def test_a_run_stores_the_agent_whose_loss_it_gave_and_seeds_share_a_row(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text("[system]\nbeams = 7\n[hopping]\ndeadline_slots = 3")
    scenario = ["--problem=hopping", "--config=a.toml"]
    assert train.main([*scenario, "--control=scores", "--seeds=0,1", "--out=runs/a", *TINY]) == 0
    curve = np.genfromtxt("runs/a-seed1/learning-curve.csv", delimiter=",", names=True)
    agent, system = baselines.policy("runs/a-seed1"), System.preset("hopping", beams=7)
    episodes = (episode(1001 * 10**9 + i, "mixed", system, deadline_slots=3) for i in range(8))
    loss = np.mean([oracle.loss(each, agent, 12) for each in episodes])
    assert curve["loss"][-1] == pytest.approx(loss, abs=1e-6)
    study = study_from(build_parser().parse_args([*scenario, "--policy=a=runs/a-*"]))
    assert study.selection.seeds == {"a": ("a-seed0", "a-seed1")}
    shutil.copytree("runs/a-seed1", "again")
    (tmp_path / "again/checkpoint.npz").unlink()
    assert train.main(["--resume=again"]) == 0
    assert (tmp_path / "again/weights.npz").read_bytes() == (
        tmp_path / "runs/a-seed1/weights.npz"
    ).read_bytes()
    assert train.main(["--from=again", "--out=longer"]) == 0
    assert (
        json.loads((tmp_path / "longer/agent.json").read_text())["agent"]["hopping"][
            "deadline_slots"
        ]
        == 3
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--problem=hopping --payload=bw", "--payload belongs to the allocation problem"),
        ("--problem=hopping --control=user", "unknown control for hopping"),
        ("--problem=hopping --control=pattern", "DQN, and no other algorithm"),
        ("--problem=hopping --algo=dqn --beams=64", "limit of 100,000"),
        (
            "--problem=hopping --algo=dqn --set flexible_power=true",
            "patterns, which have no powers",
        ),
        ("--from=ppo-hopping --set flexible_power=true", "has flexible_power False"),
        ("--from=ppo-hopping-power", "use --set flexible_power=true"),
        ("--problem=hopping --set network=dense", "use --set network=cells"),
        ("--problem=hopping --from=ppo-joint", "ppo-joint is for the allocation problem"),
        ("--control=scores", "add --problem hopping"),
        ("--problem=hopping --steps=5", "nothing can expire"),
        ("--set network=cells", "is for --problem hopping"),
    ],
)
def test_a_run_that_mixes_the_problems_is_refused(flags, cause, tmp_path, capsys):
    assert train.main([*flags.split(), f"--out={tmp_path / 'run'}"]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("algorithm", "control", "keywords"),
    [
        (PPO, "scores", {"n_steps": 64, "n_epochs": 1}),
        (DQN, "pattern", {"buffer_size": 64, "learning_starts": 32}),
    ],
)
def test_a_stock_model_trains_without_a_wrapper_and_becomes_a_policy(algorithm, control, keywords):
    model = algorithm("MlpPolicy", gymnasium.make(ID, control=control), seed=0, **keywords)
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    model.learn(64)
    assert not before.equal(torch.nn.utils.parameters_to_vector(model.policy.parameters()))
    env, policy = gymnasium.make(ID, control=control).unwrapped, agents.as_policy(model)
    seen = env.reset(seed=0)[0]
    for _ in range(5):
        action = model.predict(seen, deterministic=True)[0]
        assert policy(env.queues).tolist() == env.decode(action).tolist()
        seen = env.step(action)[0]


def test_a_policy_applies_the_normaliser_and_refuses_wrappers_that_remember():
    batch, shown = VecNormalize(agents.make_vec_env(ID, 4, seed=0)), []
    batch.reset()
    infos = [batch.step(np.zeros((4, 19)))[3] for _ in range(3)][-1]
    assert set(infos[0]) > {"arrived_mbit", "served_mbit", "expired_mbit"}
    policy = agents.as_policy(lambda seen: shown.append(seen) or np.zeros(19), env=batch)
    policy(batch.venv.batch.queues_at(2))
    assert shown[-1] == pytest.approx(batch.normalize_obs(batch.get_original_obs())[2])
    with pytest.raises(ValueError, match=r"\(VecFrameStack\) remember.*baselines\.rollout"):
        agents.as_policy(lambda seen: np.zeros(19), env=VecFrameStack(batch, 2))
