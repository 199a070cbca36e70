"""A third problem needs one record in each table, and no other edit."""

import dataclasses
import json

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.study.metrics import Distribution, Metric, Scorecard
from baselines.evaluation.study.problem import Defaults, EvaluatedProblem
from sat_env.model.problems import PROBLEMS, Problem

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _census(monkeypatch):
    """Add a problem in which a policy guesses how many users the first cell has."""

    @dataclasses.dataclass(frozen=True)
    class Census:
        fine: float = 1.0

    class CensusSheet:
        def __init__(self, draw):
            self.users = draw.guarded.snapshot(draw.traffic, draw.index)
            self.fine = draw.study.scenario.settings.fine

        def policy_input(self):
            return self.users.system

        def enter(self, answer, seconds):
            miss = abs(answer - int((self.users.cell == 0).sum()))
            self.scores = {"miss": self.fine * miss, "decision_ms": 1e3 * seconds}

        def record(self):
            return self.scores

    miss = Metric("miss", "Miss", distribution=Distribution("miss", "Miss", "the miss"))
    problem = Problem(
        name="census",
        title="the census",
        summary="guess how many users the first cell has",
        settings_class=Census,
        preset="paper",
        layout_preset="3gpp",
        parts=(),
        check=lambda system, settings: None,
    )
    evaluated = EvaluatedProblem(
        scorecard=Scorecard((miss,), objective=miss, bounded=miss, legend="Miss is in users."),
        begin=CensusSheet,
        defaults=lambda scenario, settings: Defaults(("guess.py:even",), draws=3),
    )
    monkeypatch.setitem(PROBLEMS, "census", problem)
    monkeypatch.setitem(EVALUATED_PROBLEMS, "census", evaluated)


def first_cells(count):
    return np.array([(sat_env.draw("hs", 10**9 + i).cell == 0).sum() for i in range(count)])


def test_the_command_evaluates_saves_and_reports_it(write_policy, tmp_path, capsys):
    write_policy("guess.py", "def even(system): return system.users // system.beams")
    (tmp_path / "fine.toml").write_text("[census]\nfine = 2.0")
    flags = ["--problem=census", "--traffic=hs", "--jobs=1", "--out=out"]
    assert main([*flags, "--config=fine.toml", "--format=json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    mean = 2 * np.abs(first_cells(3) - 45).mean()
    assert printed["census"] == {"fine": 2.0}
    assert printed["results"][0]["miss"] == pytest.approx(mean)

    assert main(["--report=out"]) == 0
    assert f"{mean:.3f}" in capsys.readouterr().out
    assert "<h2>Census</h2>" in (tmp_path / "out/report.html").read_text("utf-8")
    assert (tmp_path / "out/figures/cdf-miss.png").exists()

    assert main(flags) == 2
    assert "fine was 2.0, now 1.0" in capsys.readouterr().err


def test_compare_takes_it_and_other_problems_policies_are_refused():
    frame = baselines.compare({"none": lambda system: 0}, "hs", problem="census", draws=2, jobs=1)
    assert frame.miss.tolist() == first_cells(2).tolist()
    with pytest.raises(ValueError, match="leave out --problem census"):
        baselines.compare("uniform", "hs", problem="census")
