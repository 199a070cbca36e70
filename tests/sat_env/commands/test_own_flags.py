"""The flags that name a researcher's own files, and what a saved run keeps of them."""

import argparse
import json
import shutil

import pytest

import sat_env
from sat_env.commands.options import add_scenario_arguments
from sat_env.commands.scenario import scenario_from
from sat_env.files.references import reopened
from sat_env.files.stored import from_plain, to_plain

CODE = """\
import pathlib, sat_env
pathlib.Path("ran").touch()
def ships(random, system): return sat_env.Snapshot.from_users([(0, 0)] * 3, system=system)
def hs(random, system): return ships(random, system)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    monkeypatch.chdir(folder)
    for name in ("mine.py", "my fleet, v2.py"):
        (folder / name).write_text(CODE)
    sat_env.save_snapshots("day.npz", [sat_env.draw("hs", 0, sat_env.System(beams=4))])
    return folder


def scenario(*words):
    add_scenario_arguments(parser := argparse.ArgumentParser())
    return scenario_from(parser.parse_args(words), ["hs"])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("mine.py:ships,ht", ["ships", "ht"]),
        ("ht my fleet, v2.py:ships, day.npz", ["ht", "ships", "day"]),
        ("mine.py:hs,hs", ["mine.py:hs", "hs"]),
        ("mine.py:ships,./mine.py:ships", ["mine.py:ships", "./mine.py:ships"]),
    ],
)
def test_a_file_is_labelled_briefly_unless_that_is_ambiguous(text, labels):
    assert list(scenario("--traffic", text).traffic) == labels


def test_snapshots_bring_their_system_and_refuse_another():
    assert scenario("--traffic", "day.npz").system.beams == 4
    with pytest.raises(ValueError, match="beams is 4, not 8"):
        scenario("--traffic", "day.npz", "--beams", "8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--traffic", "towns.csv"], "--terminals"),
        (["--traffic", "mine.py"], "name the function too"),
        (["--reward", "energy"], "nqu-power"),
        (["--observation", ""], "FILE.py:FUNCTION"),
    ],
)
def test_a_mistake_is_named(words, message):
    with pytest.raises(ValueError, match=message):
        scenario(*words)


def test_a_stored_scenario_runs_no_code_and_reopens_only_unchanged_files(folder, monkeypatch):
    given = scenario("--traffic", "mine.py:ships,day.npz", "--reward", "nu")
    plain = json.loads(json.dumps(to_plain(given)))
    stored = from_plain(plain)
    assert (to_plain(stored), stored.reward, plain["version"]) == (plain, "nu", 2)
    assert not (folder / "ran").exists()
    monkeypatch.chdir(folder.parent)
    assert len(sat_env.draw(reopened(stored).traffic["ships"], 0, stored.system).cell) == 3
    monkeypatch.chdir(shutil.move(folder, folder.with_name("moved")))
    assert len(reopened(stored).traffic["day"]) == 1
    (folder.with_name("moved") / "mine.py").write_text(CODE.replace("3", "4"))
    with pytest.raises(ValueError, match=r"ships, the run's traffic function, has changed"):
        reopened(stored)
