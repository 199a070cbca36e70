"""Training on a system with a layout."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import agents
import sat_env
from agents import run_settings
from agents.train import main
from agents.training import loop
from agents.training.curve import VALIDATION_SEED
from agents.training.folder import read_run
from agents.training.learner import Learner
from sat_env.model.problems import Scenario

pytestmark = pytest.mark.usefixtures("small_stages", "no_picture")

# Four beams together, and one on its own.
CENTRES_KM = [(0, 0), (100, 0), (50, 87), (150, 87), (500, 0)]
COLOURS = [0, 1, 2, 3, 0]


def system_of(centres_km=CENTRES_KM, colours=COLOURS, **keywords):
    return sat_env.System(layout=sat_env.BeamLayout(centres_km, colours), **keywords)


@pytest.fixture
def train(monkeypatch):
    def on(system, flags):
        scenario = Scenario(system, {"hs": "hs"})
        monkeypatch.setattr("sat_env.seam.commands.scenario_from", lambda *_: scenario)
        return main(flags.split())

    return on


@pytest.mark.parametrize(
    ("flags", "network"),
    [("--set network=dense", "dense"), ("--set timesteps=2560 width=16 depth=1", "graph")],
)
@pytest.mark.slow
def test_ppo_beats_uniform_and_the_stored_agent_gets_the_score_that_it_printed(
    flags, network, train, monkeypatch, capsys
):
    sizes = {"timesteps": 6144, "stage": 6144, "slots": 128, "rollout": 128, "batch": 128}
    monkeypatch.setitem(
        run_settings.ONE_STEP, "ppo", dataclasses.replace(run_settings.ONE_STEP["ppo"], **sizes)
    )
    system = system_of(interference=True)
    assert train(system, f"{flags} --out run") == 0
    assert read_run(Path("run")).settings.network == network
    agent = agents.load("run")
    uniform = sat_env.Allocation([4] * 5)
    snapshots = [sat_env.draw("hs", VALIDATION_SEED + i, system) for i in range(64)]
    nqu = np.mean([sat_env.score(each, agent(each)).nqu for each in snapshots])
    assert nqu < 0.9 * np.mean([sat_env.score(each, uniform).nqu for each in snapshots])
    assert capsys.readouterr().out.startswith(f"NQU {nqu:.4f} ")


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--set network=dense",
        "--algo a2c --steps 3 --payload bw-map",
        "--algo sac --payload pow",
        "--algo td3",
        "--control user --steps 2",
    ],
)
@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(flags, train, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    assert train(system_of(), f"{flags} --timesteps 320 --out whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(loop, "_log", stop)
        assert train(system_of(), f"{flags} --timesteps 320 --out broken") == 130
    whole = Path("whole/weights.npz")
    broken = Path("broken/weights.npz")
    assert whole.read_bytes() != broken.read_bytes()
    assert main(["--resume", "broken"]) == 0
    assert whole.read_bytes() == broken.read_bytes()


@pytest.mark.parametrize("network", ["dense", "graph"])
@pytest.mark.slow
def test_the_stored_network_acts_as_the_model_does(network, train, monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    assert train(system_of(), f"--set network={network} --out run") == 0
    learner = Learner(read_run(Path("run")), 1, loop.Logger(None, []))
    learner.learn_stage()
    observations = learner.env.reset()
    expected = learner.model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(learner.actor()(observations), expected, atol=1e-6)


def test_a_dense_agent_takes_another_link_but_no_other_beams(train):
    assert train(system_of(), "--set network=dense --timesteps 64 --out run") == 0
    agent = agents.load("run")
    agent(sat_env.draw(system=system_of(np.add(CENTRES_KM, 1e-10), peak_gain_dbi=50)))
    for other in (
        system_of([*CENTRES_KM[:4], (600, 0)]),
        system_of(colours=[0, 1, 2, 3, 1]),
        system_of(radius_km=30),
        sat_env.System(),
    ):
        with pytest.raises(ValueError, match=r"BeamLayout of 5 beams.*has other beams"):
            agent(sat_env.draw(system=other))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algo dqn", "use --algo ppo"),
        ("--from gnn-joint --control user", "the graph network needs --control beam"),
        ("--control users", "did you mean 'user'"),
        ("--payload map --steps 2", "nothing to decide"),
    ],
)
def test_what_cannot_be_learnt_is_refused_before_a_folder_is_made(flags, message, train, capsys):
    assert train(system_of([(0, 0)], [0]), flags) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("system", "flags"), [(sat_env.System(), "--steps 2"), (system_of(), "--reward nqu-power")]
)
@pytest.mark.slow
def test_fine_tuning_starts_from_gnn_joint_and_gives_an_agent_for_any_system(system, flags, train):
    assert train(system, f"--from gnn-joint {flags} --timesteps 64 --out run") == 0
    shipped = agents.load("gnn-joint")
    tuned = agents.load("run")
    snapshot = sat_env.draw("hs", 0, system_of(interference=True))
    before, after = (each(snapshot).amplifier_power_w for each in (shipped, tuned))
    assert not np.array_equal(before, after)
    np.testing.assert_allclose(after, before, rtol=0.05, atol=0.5)
    with pytest.warns(UserWarning, match="trained on a system with other"):
        tuned.check(snapshot.system)
