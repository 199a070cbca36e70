"""Which training runs count as the seeds of one method, and which reward their curves show."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from agents import train
from agents.training.loop import _describe_agent
from baselines.evaluation.report.figures.scores import learning_curves
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.study.curves import Curve
from baselines.evaluation.study.results import Results

SOURCE = """
def ships(random, system):
    demand_mbps = float(np.loadtxt("demand.txt")) if os.path.exists("demand.txt") else 25
    return sat_env.Snapshot.from_users(random.uniform(0, 40, (5, 2)), demand_mbps, system)
def energy(snapshot, allocation, outcome):
    return -outcome.power_w / 200
"""
OWN = "--traffic own.py:ships --reward own.py:energy"


@pytest.fixture
def record(write_policy, monkeypatch):
    """Make a run's folder, with stand-ins for what training would add to it."""

    def pretend(folder, recipe, *_):
        _describe_agent(folder, recipe, str(folder), {})
        np.savez(folder / "weights.npz", str(folder))
        (folder / "learning-curve.csv").write_text("timesteps,nqu,reward\n0,0.5,7\n9,0.25,8\n")

    def run(name, flags=""):
        words = f"--set slots=8 --seed {ord(name)} --out runs/{name} {flags}"
        assert train.main(words.split()) == 0

    write_policy("own.py", SOURCE)
    monkeypatch.setattr(train, "_train", pretend)
    return run


def study_of(flags="--policy ppo=runs/*"):
    return study_from(build_parser().parse_args(flags.split()))


def test_equal_weights_or_seeds_count_once_whatever_the_command(record):
    record("a")
    record("b", f"--seed {ord('a')} --timesteps 64")
    with pytest.raises(ValueError, match=r"\[a\] and ppo \[b\] were both trained with seed 97"):
        study_of()
    np.savez_compressed("runs/b/weights.npz", str(Path("runs/a")))
    with pytest.raises(ValueError, match="are the same agent"):
        study_of()


def test_a_model_that_was_saved_twice_counts_once(record):
    for name, weights in ["a1", "b2", "c1"]:
        with zipfile.ZipFile(f"{name}.zip", "w") as model:
            model.writestr("data", name)
            model.writestr("policy.pth", weights)
    with pytest.raises(ValueError, match=r"\[a.zip\] and ppo \[c.zip\] are the same agent"):
        study_of("--policy ppo=*.zip")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("", "--payload bw --reward nu", "payload is joint and bw; reward is nqu and nu"),
        ("--traffic hs", "--traffic own.py:ships", "traffic is hs and ships"),
        ("", "--set learning_rate=0.5", "learning_rate is 0.003 and 0.5"),
        ("--problem hopping", "--problem hopping --config a.toml", "deadline_slots is 10 and 3"),
    ],
)
def test_other_methods_are_refused_with_their_differences(record, first, second, message):
    Path("a.toml").write_text("[hopping]\ndeadline_slots = 3")
    record("a", first)
    record("b", second)
    with pytest.raises(ValueError, match="narrow the pattern") as raised:
        study_of(f"--policy ppo=runs/* {first}")
    assert f"({message})" in str(raised.value)


def test_an_agent_without_its_run_is_compared_in_what_is_known(record):
    record("a")
    record("b", "--timesteps 64")
    Path("runs/a/run.json").unlink()
    assert study_of().selection.seeds == {"ppo": ("a", "b")}
    record("c", "--set width=5")
    Path("runs/c/run.json").write_text("{")
    study_of()
    Path("runs/c/run.json").unlink()
    with pytest.raises(ValueError, match="width is 48 and 5"):
        study_of()


def test_functions_are_compared_by_their_values(record, write_policy, capsys):
    record("a", OWN)
    write_policy("own.py", SOURCE + "# An edit that changes nothing.")
    record("b", OWN)
    study_of()
    assert "different versions of your files" in capsys.readouterr().err
    Path("demand.txt").write_text("26")
    record("c", OWN)
    with pytest.raises(ValueError, match="the traffic function returned other values"):
        study_of("--policy ppo=runs/[bc]")


@pytest.mark.slow
def test_curves_show_a_reward_only_if_all_were_trained_on_it(record, write_policy):
    record("a", OWN)
    record("b", OWN)
    record("c", "--reward min-rate")
    write_policy("own.py", SOURCE.replace("200", "100"))
    record("d", OWN)
    for other, heading, values in [
        ("b", "Reward (energy)", [7, 8]),
        ("c", "NQU", [0.5, 0.25]),
        ("d", "NQU", [0.5, 0.25]),
    ]:
        results = Results.of(study_of(f"--policy runs/a,runs/{other} --reward nu"), "")
        saved = json.loads(json.dumps({n: c.to_plain() for n, c in results.curves.items()}))
        results.curves = {name: Curve.from_plain(plain) for name, plain in saved.items()}
        (picture,) = learning_curves(results)
        ax = picture.figure.axes[0]
        assert ax.get_ylabel().startswith(f"{heading} in")
        assert ax.lines[0].get_ydata().tolist() == values
