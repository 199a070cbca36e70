"""The table of the problems that have agents."""

import dataclasses

from agents import problems, train
from sat_env.seam import commands


def test_each_built_in_problem_has_agents():
    assert problems.PROBLEMS.keys() == commands.PROBLEMS.keys()


def test_training_refuses_a_problem_without_agents(monkeypatch, tmp_path, capsys):
    toy = dataclasses.replace(commands.DEFAULT_PROBLEM, name="toy")
    monkeypatch.setitem(commands.PROBLEMS, "toy", toy)
    assert train.main(["--problem=toy", f"--out={tmp_path / 'run'}"]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "no agents for the toy problem, only for allocation and hopping" in message
    assert not (tmp_path / "run").exists()
