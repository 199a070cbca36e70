"""What the lower limits in pyproject.toml stand for, and the tools that keep them true."""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import openpyxl
import pytest
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from packaging.requirements import Requirement
from python_calamine import CalamineWorkbook, SheetVisibleEnum

import baselines
import sat_env
from baselines.policies.paper import scip

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = [
    Requirement(text)
    for group, texts in {"": PROJECT["dependencies"], **EXTRAS}.items()
    for text in texts
    if group not in ("dev", "test")
]
OLDEST_PYTHON = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
@pytest.mark.parametrize(
    ("name", "keywords", "length"),
    [("BeamRow-v0", {}, 1), ("BeamRowDynamic-v0", {"max_episode_steps": 3}, 3)],
)
def test_gymnasium_records_the_returns_of_a_batch(name, keywords, length, mode):
    envs = RecordEpisodeStatistics(
        gymnasium.make_vec(f"sat_env:{name}", num_envs=2, autoreset_mode=mode, **keywords)
    )
    envs.reset(seed=0)
    action = np.zeros(envs.action_space.shape, np.float32)
    for _ in range(3):
        steps = [envs.step(action) for _ in range(length)]
        returns = sum(step[1] for step in steps)
        episode = steps[-1][4]["episode"]
        assert (returns < 0).all()
        np.testing.assert_allclose(episode["r"], returns, rtol=1e-6)
        assert episode["l"].tolist() == [length, length]
        if mode == "NextStep":
            envs.step(action)
    envs.close()


@pytest.fixture
def snapshot():
    return sat_env.draw("hs", 0, sat_env.System(users=12))


def test_cvxpy_takes_the_options_for_clarabel():
    crowded = sat_env.draw("hs", 0)
    solved, even = (baselines.policy(name)(crowded) for name in ("bw-map", "uniform"))
    assert sat_env.score(crowded, solved).nqu < 0.8 * sat_env.score(crowded, even).nqu


def test_cvxpy_hands_over_the_model_of_scip(snapshot):
    _, reports = scip.schedule(snapshot, baselines.policy("uniform")(snapshot))
    assert {report.status for report in reports} == {"optimal"}


def test_calamine_tells_hidden_sheets_and_iterates_over_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Vigo", 1.5])
    book.create_sheet().sheet_state = "hidden"
    book.save(tmp_path / "book.xlsx")
    with CalamineWorkbook.from_path(tmp_path / "book.xlsx") as read:
        visible = [sheet.visible for sheet in read.sheets_metadata]
        assert visible == [SheetVisibleEnum.Visible, SheetVisibleEnum.Hidden]
        assert list(read.get_sheet_by_index(0).iter_rows()) == [["Vigo", 1.5]]


@pytest.mark.slow
def test_the_tensorboard_command_starts():
    command = [sys.executable, "-m", "tensorboard.main", "--version"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def versions_in(text):
    pins = [Requirement(line) for line in text.splitlines() if not line.startswith("#")]
    return {pin.name.lower().replace("_", "-"): str(pin.specifier)[2:] for pin in pins}


def oldest(*flags):
    command = [sys.executable, ROOT / "tools" / "oldest.py", *flags]
    return versions_in(subprocess.check_output(command, text=True))


def test_every_dependency_is_tested_at_its_lower_limit_and_at_a_pin_above_it():
    chosen = oldest("--torch", "oldest")
    pins = versions_in((ROOT / "constraints.txt").read_text())
    for requirement in FOR_USERS:
        limits = [limit.version for limit in requirement.specifier if limit.operator == ">="]
        assert [chosen[requirement.name]] == limits
        assert pins[requirement.name] in requirement.specifier
    assert chosen["pytest"] == pins["pytest"]


def test_torch_stays_at_its_pin_unless_another_is_chosen():
    pins = versions_in((ROOT / "constraints.txt").read_text())
    assert oldest("--torch", "")["torch"] == pins["torch"]
    assert oldest("--torch", "2.9.1")["torch"] == "2.9.1"


@pytest.mark.parametrize(
    ("runtime", "dev", "message"),
    [("rich<99", "rich", "a lower limit"), ("rich>=13", "rich>=14", "the same lower limit")],
)
def test_a_missing_or_ambiguous_limit_is_refused(runtime, dev, message):
    oldest_versions = runpy.run_path(str(ROOT / "tools" / "oldest.py"))["oldest_versions"]
    project = {"name": "a", "dependencies": [runtime], "optional-dependencies": {"dev": [dev]}}
    with pytest.raises(SystemExit, match=message):
        oldest_versions(project, {"rich": "15"})


@pytest.fixture
def make(tmp_path):
    """Run make in a copy, with a Python that claims a version and only pretends to make a venv."""
    if os.name != "posix" or not shutil.which("make"):
        pytest.skip("needs make and a POSIX shell")
    clone = tmp_path / "clone"
    python = tmp_path / "python"
    clone.mkdir()
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, clone)

    def run(target, version):
        claim = f"import sys; sys.version_info = {(*version, 0)}; exec(sys.argv[1])"
        python.write_text(
            '#!/bin/sh\n[ "$1 $2" = "-m venv" ] && exec mkdir "$3"\n'
            f'exec {shlex.join([sys.executable, "-c", claim])} "$2"\n'
        )
        python.chmod(0o755)
        before = set(clone.iterdir())
        done = subprocess.run(
            ["make", target, "PYTHON=../python"],
            cwd=clone,
            env={**os.environ, "MAKEFLAGS": ""},  # Not the flags of the make that runs these tests.
            capture_output=True,
            text=True,
        )
        return done, [path.name for path in set(clone.iterdir()) - before]

    return run


@pytest.mark.parametrize("target", ["evaluate", "test", "test-oldest"])
def test_make_refuses_an_old_python_and_leaves_nothing(make, target):
    major, minor = OLDEST_PYTHON
    done, made = make(target, (major, minor - 1))
    assert done.returncode != 0
    assert f"needs Python {major}.{minor} or later" in done.stderr
    assert f"is {major}.{minor - 1}." in done.stderr
    assert "make PYTHON=" in done.stderr
    assert made == []


@pytest.mark.parametrize("folder", [".venv", ".venv-oldest"])
def test_make_accepts_the_oldest_python(make, folder):
    done, made = make(f"{folder}/bin/python", OLDEST_PYTHON)
    assert (done.returncode, made) == (0, [folder]), done.stderr
