"""Users' own folders called `agents` and `baselines` keep working beside ours."""

import importlib.metadata
import subprocess
import sys

import pytest

POLICY = """
import sat_env
from agents.dqn import COUNT
from baselines.greedy import BEAMS

def f(snapshot):
    return sat_env.Allocation([COUNT] * BEAMS)
"""


@pytest.fixture
def python(tmp_path):
    for name, text in (("agents/dqn.py", "COUNT = 0"), ("baselines/greedy.py", "BEAMS = 6")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    (tmp_path / "mine.py").write_text(POLICY)

    def run(*words):
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.mark.slow
def test_a_folder_without_init_still_imports_and_a_real_clash_is_named(python, tmp_path):
    code = "import mine, agents; print(mine.COUNT, mine.BEAMS, 'ppo-joint' in agents.SHIPPED)"
    result = python("-c", code)
    assert (result.stdout, result.stderr) == ("0 6 True\n", "")
    (tmp_path / "agents/train.py").touch()
    assert "sat-env's agents.train hides yours" in python("-c", "import agents").stderr


@pytest.mark.slow
def test_a_package_that_hides_ours_is_named(python, tmp_path):
    (tmp_path / "agents/__init__.py").touch()
    result = python("-m", "baselines.evaluate", "--policy=ppo-joint")
    assert result.returncode == 2
    assert "hides sat-env's package `agents`" in result.stderr
    assert "sat-env evaluate" in result.stderr


@pytest.mark.slow
def test_the_sat_env_command_works_beside_both_packages(python, tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "agents/__init__.py").write_text("from agents.dqn import COUNT")
    (tmp_path / "baselines/__init__.py").touch()
    (tmp_path / "mine.py").write_text(POLICY.replace("agents.dqn", "agents"))
    (script,) = importlib.metadata.entry_points(group="console_scripts", name="sat-env")
    start = ("-P", "-c", f"import sys, {script.module} as m; sys.exit(m.{script.attr}())")
    flags = ("--policy=mine:f,ppo-joint", "--traffic=hs", "--draws=1", "--jobs=1", "--format=csv")
    _, mine, agent = python(*start, "evaluate", *flags).stdout.splitlines()
    assert mine.startswith("hs,mine:f,1,1.0,")  # No carriers leave all demand unmet.
    assert agent.startswith("hs,ppo-joint,1,0.0")
    assert python(*start, "train", "--help").stdout.startswith("usage: sat-env train")
    assert python(*start, "trian").returncode == 2
