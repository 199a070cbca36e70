"""What commit 30a7121, the second release, gave and stored. Never record it again."""

import csv
import json
import lzma
import pickle
import shutil
from pathlib import Path

import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec
from release import cases, layout_cases
from release.comparing import assert_equal_fields, assert_same_play
from tolerances import (
    ROUNDING,
    SINGLE_PRECISION,
    TIE,
    TIE_UNDER_INTERFERENCE,
    USUAL_SCORE,
    assert_same_scores,
)

import agents
from agents import train
from baselines import evaluate

FOLDER = Path(__file__).with_name("30a7121")
RECORDED = json.loads((FOLDER / "results.json").read_text())


@pytest.fixture
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "pickles.xz").read_bytes()))


@pytest.mark.parametrize("name", layout_cases.ENVIRONMENTS)
def test_a_grid_environment_gives_the_same_observations_and_rewards(name):
    results = layout_cases.environment_results(name)
    recorded = RECORDED[name]
    # Among 64 beams, some beam has a tie at nearly every step.
    usual = TIE if name in ("3gpp", "grid by user") else USUAL_SCORE
    assert_same_play(results["scores"], recorded["scores"], 3, TIE_UNDER_INTERFERENCE, usual)
    assert results["observations"] == pytest.approx(recorded["observations"], **SINGLE_PRECISION)


def test_pickled_values_open_whole(pickled):
    for name, value in layout_cases.values().items():
        assert_equal_fields(value, pickled[name], has_sinr=True)


def test_a_pickled_episode_carries_on(pickled):
    expected = RECORDED["carried on: episode"]
    assert_same_scores(cases.carried_on(pickled["episode"]), expected, TIE_UNDER_INTERFERENCE)


@pytest.mark.parametrize("name", ["dynamic", "batch"])
def test_a_pickled_environment_carries_on(pickled, name):
    expected = RECORDED[f"carried on: {name}"]
    assert_same_play(cases.carried_on(pickled[name]), expected, tie=TIE_UNDER_INTERFERENCE)


def test_a_pickled_agent_acts_as_it_did(pickled):
    expected = RECORDED["carried on: agent"]
    assert cases.carried_on(pickled["agent"]) == pytest.approx(expected, **TIE)


def test_a_spec_saved_as_json_makes_its_environment():
    env = gymnasium.make(EnvSpec.from_json((FOLDER / "spec.json").read_text())).unwrapped
    assert (env.system, env.dynamics) == (layout_cases.PATCH, cases.RAIN)


@pytest.mark.slow
def test_a_training_run_resumes_and_its_agent_acts_as_it_did(tmp_path):
    run = shutil.copytree(FOLDER / "run", tmp_path / "run")
    assert train.main(["--resume", str(run)]) == 0
    expected = RECORDED["carried on: agent"]
    assert cases.carried_on(agents.load(run)) == pytest.approx(expected, **TIE)


def test_a_saved_evaluation_prints_the_columns_that_it_did(capsys, monkeypatch):
    monkeypatch.setattr(evaluate, "_draw_report", lambda *_, **__: None)
    assert evaluate.main(["--report", str(FOLDER / "saved"), "--format", "csv"]) == 0
    (now,) = csv.DictReader(capsys.readouterr().out.splitlines())
    (before,) = csv.DictReader((FOLDER / "table.csv").read_text().splitlines())
    for name, text in before.items():
        assert now[name] == text or float(now[name]) == pytest.approx(float(text), **ROUNDING)
