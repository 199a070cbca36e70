import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3.common.evaluation import evaluate_policy
from tolerances import SINGLE_PRECISION

import agents
import baselines
import sat_env
from agents.stored import read_arrays, read_spec, write_spec

FIXTURES = Path(__file__).with_name("fixtures")
VALIDATION_SEED = 1001 * 10**9


def mean_nqu(policy, traffic, draws):
    snapshots = [sat_env.draw(traffic, VALIDATION_SEED + i) for i in range(draws)]
    return np.mean([sat_env.score(each, policy(each)).nqu for each in snapshots])


@pytest.mark.parametrize("name", agents.SHIPPED)
def test_a_shipped_agent_is_small_and_made_by_the_documented_command(name):
    files = agents.files_of(name)
    assert sum(path.stat().st_size for path in files) < 1_000_000
    command = json.loads(files[0].read_text())["origin"]["command"]
    assert f"{command}\n" in (Path(__file__).parents[2] / "docs/algorithms.md").read_text("utf-8")


@pytest.mark.parametrize(("name", "most"), [("ppo-bw-map", 1.1), ("ppo-joint", 0.68)])
def test_a_shipped_agent_stands_up_to_the_papers_figure(name, most):
    assert mean_nqu(agents.load(name), "whs", 100) < most * 0.112  # the paper's BW-MAP


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ["ht", "hs", "whs"])
@pytest.mark.parametrize(
    ("name", "optimiser", "most"),
    [("ppo-joint", "joint", 1.02), ("ppo-bw-map", "best-bw-map", 1.01)],
)
def test_a_shipped_agent_stays_close_to_the_optimiser_of_its_payload(
    name, optimiser, most, traffic
):
    best = mean_nqu(baselines.policy(optimiser), traffic, 40)
    assert mean_nqu(agents.load(name), traffic, 40) < most * best


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ["ht", "hs", "whs"])
def test_the_dynamic_agent_stays_close_to_the_optimiser_that_counts_switching(traffic):
    def total_nqu(policy):
        episodes = [sat_env.Episode(traffic, VALIDATION_SEED + i) for i in range(3)]
        return sum(each.step(policy(each.snapshot)).nqu for each in episodes for _ in range(20))

    best = total_nqu(baselines.policy("joint-sticky"))
    assert total_nqu(agents.load("ppo-dynamic")) < 1.02 * best


@pytest.mark.slow
def test_the_dynamic_agent_beats_the_one_step_agent_by_changing_less():
    def run(policy):
        episode = sat_env.Episode("ht", VALIDATION_SEED)
        outcomes = [episode.step(policy(episode.snapshot)) for _ in range(60)]
        return np.mean([(o.nqu, o.handovers, o.carrier_changes) for o in outcomes], axis=0)

    assert (run(agents.load("ppo-dynamic")) < run(agents.load("ppo-joint"))).all()


def test_loading_leaves_the_generator_alone_and_the_agent_pickles():
    before = torch.get_rng_state()
    agent = agents.load("ppo-joint")
    snapshot = sat_env.draw("ht", 1)
    assert torch.equal(torch.get_rng_state(), before)
    copy = pickle.loads(pickle.dumps(agent))
    assert (
        sat_env.score(snapshot, copy(snapshot)).nqu == sat_env.score(snapshot, agent(snapshot)).nqu
    )


def test_other_spaces_are_refused_and_another_link_is_pointed_out():
    agent = agents.load("ppo-joint")
    with pytest.raises(ValueError, match="trained for 6 beams, but this scenario has 8"):
        agent(sat_env.draw(system=sat_env.System(beams=8)))
    with pytest.raises(ValueError, match="trained for 4 carriers a colour"):
        agent.check(sat_env.System(carriers_per_colour=3), 272)
    weaker = sat_env.System(total_power_w=100, max_amplifier_power_w=50)
    with pytest.warns(UserWarning, match="other total_power_w"):
        agent.check(weaker, 272)
    assert agent(sat_env.draw("hs", system=weaker)).amplifier_power_w.max() <= 50


@pytest.mark.parametrize("network", ["row", "dense"])
def test_format_1_still_acts_as_it_did(network):
    recorded = json.loads((FIXTURES / "actions.json").read_text())[network]
    actions = agents.load(FIXTURES / network).act(np.float32(recorded["observations"]))
    assert actions == pytest.approx(np.array(recorded["actions"]), **SINGLE_PRECISION)


def edit_json(change):
    def damage(folder):
        values = json.loads((folder / "agent.json").read_text())
        change(values)
        (folder / "agent.json").write_text(json.dumps(values))

    return damage


def edit_weights(value):
    def damage(folder):
        path = folder / "weights.npz"
        arrays = read_arrays(path)
        np.savez(
            path,
            version=1,
            **arrays | {"centre": np.full_like(arrays["centre"], value, type(value))},
        )

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edit_json(lambda values: values.update(version=5)), "upgrade sat-env"),
        (edit_json(lambda values: values.pop("agent")), "lacks 'agent'"),
        (edit_json(lambda values: values["agent"].update(width=5)), "do not fit"),
        (edit_json(lambda values: values["agent"].update(width=10**9)), "width must be"),
        (edit_weights(np.float32("nan")), "finite"),
        (edit_weights(object()), "allow_pickle"),
        (lambda folder: (folder / "agent.json").write_text("[1"), r"cannot use .*agent\.json"),
        (lambda folder: (folder / "weights.npz").write_text("PK"), r"cannot use .*weights\.npz"),
        (lambda folder: (folder / "weights.npz").unlink(), "first checkpoint"),
        (shutil.rmtree, "unknown agent"),
    ],
)
def test_a_damaged_agent_is_refused(tmp_path, damage, message):
    folder = shutil.copytree(FIXTURES / "row", tmp_path / "run")
    damage(folder)
    with pytest.raises(ValueError, match=message):
        agents.load(folder)


@pytest.mark.slow
def test_without_the_extra_the_package_imports_and_names_the_fix():
    script = """
import sys
sys.modules.update(torch=None, stable_baselines3=None)
import agents, agents.train
for use in (lambda: agents.load("ppo-joint"), agents.make_vec_env):
    try:
        use()
    except ImportError as error:
        print(error, file=sys.stderr)
sys.exit(agents.train.main([]))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 2
    assert ['pip install ".[agents]"' in line for line in result.stderr.splitlines()] == [True] * 3


def test_an_agent_predicts_as_a_stable_baselines3_model_does():
    agent = agents.load("ppo-joint")
    env = agents.make_vec_env(n_envs=4, seed=VALIDATION_SEED, traffic="hs")
    reward, _ = evaluate_policy(agent, env, 4)
    assert -reward == pytest.approx(mean_nqu(agent, "hs", 4), rel=1e-5)
    action, state = agent.predict(env.reset()[0])
    assert (action.shape, state) == ((14,), None)
    with pytest.raises(ValueError, match=r"observations of shape \(42,\).*not \(84,\)"):
        agent.predict(np.zeros(84))


@pytest.mark.parametrize("name", ["ppo-bw-map", "ppo-joint", "ppo-dynamic"])
def test_a_shipped_agent_refuses_a_layout_even_of_six_beams(name):
    with pytest.raises(ValueError, match=r"a row of 6 beams.*BeamLayout of 6 beams.*agents\.train"):
        agents.load(name).check(sat_env.System.preset("grid", beams=6))


def test_an_agent_with_a_reach_of_interference_is_stored_as_version_4(tmp_path):
    fixture = FIXTURES / "agent-v4.json"
    spec = read_spec(fixture)
    assert spec.system.interference_reach == np.inf
    write_spec(tmp_path / "agent.json", spec, origin={})
    written = json.loads((tmp_path / "agent.json").read_text())
    assert written == json.loads(fixture.read_text())
    assert written["version"] == 4
