import dataclasses
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import stable_baselines3
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import sat_env
from agents import run_settings
from agents.stored import read_arrays
from agents.train import main
from agents.training import loop
from agents.training.folder import read_run
from agents.training.learner import Learner
from sat_env.commands.runs import locked

pytestmark = pytest.mark.usefixtures("small_stages")

FIXTURES = Path(__file__).parents[1] / "fixtures"


def weights(folder):
    return Path(folder, "weights.npz").read_bytes()


def stop_in_stage(patch, stage, stop):
    learn = Learner.learn_stage
    stages = iter(range(1, 100))

    def learn_then_stop(self, show):
        learn(self, show)
        if next(stages) == stage:
            stop()

    patch.setattr(Learner, "learn_stage", learn_then_stop)


@pytest.mark.slow
def test_ppo_learns_and_leaves_a_full_record(monkeypatch, capsys):
    sizes = {"timesteps": 16_384, "stage": 8192, "slots": 256, "rollout": 512, "batch": 256}
    tuned = dataclasses.replace(run_settings.ONE_STEP["ppo"], width=16, learning_rate=0.01, **sizes)
    monkeypatch.setitem(run_settings.ONE_STEP, "ppo", tuned)
    assert main(["--traffic", "hs", "--seed", "3"]) == 0
    folder = Path("runs/ppo-joint-seed3")
    agent = agents.load(folder)
    snapshots = [sat_env.draw("hs", 1001 * 10**9 + i) for i in range(64)]
    nqu = np.mean([sat_env.score(each, agent(each)).nqu for each in snapshots])
    assert nqu < 0.126  # the paper's best method on this profile

    out, err = capsys.readouterr()
    assert out.startswith(f"NQU {nqu:.4f} ")
    assert "8,192 of 16,384 timesteps" in err
    record = json.loads((folder / "run.json").read_text())
    assert record["command"] == "python -m agents.train --traffic hs --seed 3"
    assert record["libraries"]["stable-baselines3"] == stable_baselines3.__version__
    assert (folder / "learning-curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("validation/nqu")
    assert [event.step for event in logged] == [8192, 16_384]
    assert logged[-1].value == pytest.approx(nqu, rel=1e-4)


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize("episodes", [[], ["--steps", "3"]])
@pytest.mark.parametrize("algorithm", run_settings.ONE_STEP)
@pytest.mark.slow
def test_a_run_resumed_after_ctrl_c_equals_an_unbroken_one(
    algorithm, episodes, monkeypatch, capsys
):
    flags = ["--algo", algorithm, "--timesteps", "512", *episodes]
    assert main([*flags, "--out", "whole", "--threads", "2"]) == 0
    with monkeypatch.context() as patch:
        stop_in_stage(patch, 2, lambda: signal.raise_signal(signal.SIGINT))
        assert main([*flags, "--out", "broken"]) == 130
    assert capsys.readouterr().err.endswith("python -m agents.train --resume broken\n")
    assert weights("broken") != weights("whole")
    assert main(["--resume", "broken"]) == 0
    assert "256 of 512" not in capsys.readouterr().err
    assert weights("broken") == weights("whole")


@pytest.mark.usefixtures("no_picture")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.slow
def test_a_killed_run_resumes(monkeypatch):
    assert main(["--out", "whole"]) == 0
    if (child := os.fork()) == 0:
        try:
            stop_in_stage(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGKILL))
            main(["--out", "killed"])
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert agents.load("killed").payload == "joint"
    assert main(["--resume", "killed"]) == 0
    assert weights("killed") == weights("whole")


@pytest.mark.usefixtures("no_picture")
@pytest.mark.slow
def test_default_folders_never_collide_and_the_seed_decides_the_weights():
    for seed in "001":
        assert main(["--timesteps", "64", "--seed", seed]) == 0
    first, again, other = (weights(f"runs/ppo-joint-seed{end}") for end in ("0", "0-2", "1"))
    assert first == again != other


@pytest.mark.parametrize("algorithm", run_settings.ONE_STEP)
def test_the_stored_network_acts_as_the_model_does(algorithm, monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    assert main(["--algo", algorithm, "--out", "run"]) == 0
    learner = Learner(read_run(Path("run")), 1, loop.Logger(None, []))
    learner.learn_stage()
    assert min(learner.env.seed(0)) >= 2**62  # far above the seeds of evaluation
    observations = learner.env.reset()
    expected = learner.model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(learner.actor()(observations), expected, atol=1e-6)


@pytest.mark.usefixtures("no_picture")
@pytest.mark.slow
def test_a_run_on_terminals_resumes_without_their_file(monkeypatch):
    Path("sites.csv").write_text("x_km,y_km\n0,0\n40,5\n110,0\n290,10\n")
    with monkeypatch.context() as patch:
        stop_in_stage(patch, 1, lambda: signal.raise_signal(signal.SIGINT))
        assert main(["--terminals", "sites.csv", "--beams", "4", "--out", "run"]) == 130
    Path("sites.csv").unlink()
    assert main(["--resume", "run"]) == 0
    assert agents.load("run").system.beams == 4


@pytest.mark.usefixtures("no_picture")
def test_a_checkpoint_of_format_1_resumes():
    folder = shutil.copytree(FIXTURES / "row", Path("run"))
    before = read_arrays(folder / "checkpoint.npz")
    assert main(["--resume", "run"]) == 0
    after = read_arrays(folder / "checkpoint.npz")
    assert after["curve"][:, 0].tolist() == [0, 256, 512]
    assert after["adam/0/step"] == 2 * before["adam/0/step"]


def test_a_folder_has_one_writer(capsys):
    with locked(shutil.copytree(FIXTURES / "row", Path("run"))):
        assert main(["--resume", "run"]) == 2
    assert "another run is writing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algo pop", "did you mean 'ppo'"),
        ("--payload bwmap", "did you mean 'bw-map'"),
        ("--algo dqn --payload joint", "needs --payload bw"),
        ("--algo dqn --beams 40", "plans"),
        ("--timesteps 0", "--timesteps must be from 1"),
        ("--steps 0", "--steps must be from 1"),
        ("--seed -1", "--seed must be from 0"),
        ("--threads 0", "--threads must be from 1"),
        ("--traffic ht,hs", "one traffic"),
        ("--out old", "--resume old"),
        ("--out .", "not empty"),
        ("--out old/run.json", "is a file"),
        ("--resume nowhere", "holds no run"),
        ("--resume old --seed 0", "leave out --seed"),
    ],
)
def test_a_mistake_gets_one_message_and_touches_nothing(flags, message, capsys):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    shutil.copytree(FIXTURES / "row", "old")
    before = files()
    assert main(flags.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), files()) == ("", 1, before)
    assert message in err


def test_a_large_system_trains_in_smaller_batches():
    tuned = run_settings.Hyperparameters(
        10**6, 102_400, 1024, 2048, 1024, 0.1, 8, 1, (1, 1), group=8
    )
    assert run_settings.fitted(tuned, 272, 6) == tuned
    large = run_settings.fitted(tuned, 10**6, 2000)
    assert (large.slots, large.rollout, large.batch, large.timesteps) == (8, 16, 8, 10**6)


def test_dqn_logs_the_exploration_rate_that_it_uses(monkeypatch):
    monkeypatch.setattr("agents.train._train", lambda *args: None)
    assert main(["--algo", "dqn", "--out", "run"]) == 0
    logger = loop.Logger(None, [])
    used = []
    learner = Learner(read_run(Path("run")), 1, logger)
    learner.learn_stage(lambda done: used.append(learner.model.exploration_rate))
    # The last rollout of the stage begins at 192 of 768 timesteps, on the way from 1 to 0.2.
    assert used[-2:] == pytest.approx([0.2**0.25] * 2)
    assert logger.name_to_value["rollout/exploration_rate"] == used[-1]


@pytest.mark.usefixtures("no_picture")
def test_rain_without_steps_is_pointed_out(capsys):
    Path("rain.toml").write_text("[dynamics]\nrain_median_db = 3")
    assert main(["--config", "rain.toml", "--timesteps", "64"]) == 0
    assert "clear sky; add --steps" in capsys.readouterr().err


@pytest.mark.usefixtures("no_picture")
def test_a_curve_held_open_by_a_spreadsheet_does_not_end_the_run(monkeypatch, capsys):
    replace = Path.replace

    def as_on_windows(draft, path):
        if path.suffix == ".csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert main(["--timesteps", "64"]) == 0
    assert "learning-curve.csv was not updated; close it" in capsys.readouterr().err


@pytest.mark.usefixtures("no_picture")
def test_an_agent_with_an_action_for_each_user_takes_their_number_from_the_terminals():
    Path("sites.csv").write_text("x_km,y_km\n0,0\n40,5\n110,0\n")
    assert (
        main(["--terminals", "sites.csv", "--control", "user", "--timesteps", "64", "--out", "run"])
        == 0
    )
    agent = agents.load("run")
    users = sat_env.draw(sat_env.read_terminals("sites.csv"))
    assert (agent.control, len(agent(users).serving_beam)) == ("user", 3)
