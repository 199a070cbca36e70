"""Every place that states the version states the same one."""

import runpy
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

import sat_env
from sat_env.commands import launcher

ROOT = Path(__file__).parents[1]
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
COMMANDS = ["baselines.evaluate", "baselines.precompile", "baselines.pretrain", "agents.train"]


def test_the_package_the_citation_and_the_changelog_agree():
    assert sat_env.__version__ == VERSION
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == VERSION
    assert f"\n## {VERSION}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_prints_it(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [command, "--version"])
    monkeypatch.delitem(sys.modules, command, raising=False)
    with pytest.raises(SystemExit) as ended:
        runpy.run_module(command, run_name="__main__")
    assert ended.value.code == 0
    assert capsys.readouterr().out == f"sat-env {VERSION}\n"


def test_the_launcher_prints_it(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sat-env", "--version"])
    assert launcher.main() == 0
    assert capsys.readouterr().out == f"sat-env {VERSION}\n"
