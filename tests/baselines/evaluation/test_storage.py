import dataclasses
import errno
import json
import os
import shutil
import types
from pathlib import Path

import pytest

import sat_env
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.storage import store as storage
from baselines.evaluation.study.results import Results
from sat_env.commands.runs import locked
from sat_env.files import stored
from sat_env.files.atomic import append_lines, replacing
from sat_env.model.user_code.bundle import own_code

VERSION_1 = Path(__file__).parent / "saved-v1"


def reopen(*words, compute=()):
    """Open `out` as a command would, store some draws, and return what was there and any notes."""
    study = study_from(build_parser().parse_args(["--policy=mine.py:f", "--traffic=hs", *words]))
    results = Results.of(study, "test")
    notes = []
    with locked(Path("out")):
        store = storage.Store(Path("out"), study, results, notes.append)
        store.read()
        store.save()
        for traffic, name in results.series if compute else ():
            measurer = Measurer(study, name, Watchdog(2))
            store.append(traffic, name, [measurer.measure(traffic, draw) for draw in compute])
    return results.frame().draw.tolist(), " ".join(notes)


@pytest.fixture
def saved(write_policy):
    write_policy("mine.py", "def f(snapshot): return EVEN")
    reopen("--time-limit=inf", compute=range(3))
    (path,) = Path("out/results").iterdir()
    return path


def test_a_run_of_format_1_still_reads():
    results = storage.load(VERSION_1, note=pytest.fail)
    lines = [
        json.loads(line)
        for path in sorted(VERSION_1.glob("results/uniform-*"))
        for line in path.read_text().splitlines()
    ]
    uniform, _ = summarise(results).rows
    assert uniform["nqu"] == pytest.approx((lines[0]["nqu"] + lines[1]["nqu"]) / 2)
    assert (uniform["draws"], uniform["steps"], uniform["bound"]) == (2, 2, "bw")
    assert uniform["gap"] > 0
    assert results.scenario.system.users == 24


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--seed=1"], "seed was 0, now 1"),
        (["--beams=8"], "beams was 6, now 8"),
        (["--steps=3"], "steps was None, now 3"),
        (["--scheduler=scip"], "scheduler was native, now scip"),
    ],
)
def test_other_settings_are_refused_and_nothing_changes(saved, words, message):
    before = saved.read_bytes(), Path("out/run.json").read_bytes()
    with pytest.raises(ValueError, match=message):
        reopen(*words)
    assert (saved.read_bytes(), Path("out/run.json").read_bytes()) == before


def test_a_label_keeps_its_meaning_even_after_a_command_without_it(saved):
    Path("own.toml").write_text("[traffic.alphas]\nown = [1, 2, 3, 4, 5, 6]")
    reopen("--config=own.toml", "--traffic=own", compute=[0])
    assert reopen() == ([0, 1, 2], "")
    Path("own.toml").write_text("[traffic.alphas]\nown = [6, 5, 4, 3, 2, 1]")
    with pytest.raises(ValueError, match="traffic 'own' has changed"):
        reopen("--config=own.toml", "--traffic=own")


def test_a_changed_policy_starts_afresh_and_the_old_results_survive(saved, write_policy):
    write_policy("mine.py", "def f(snapshot): return sat_env.Allocation([3] * 6)")
    draws, note = reopen(compute=[5])
    assert draws == []
    assert "changed: the policy mine.py:f or sat-env" in note
    assert storage.load(Path("out"), pytest.fail).frame().draw.tolist() == [5]
    write_policy("mine.py", "def f(snapshot): return EVEN")
    assert reopen()[0] == [0, 1, 2]


@pytest.mark.slow
def test_a_file_cut_at_any_byte_keeps_its_whole_lines_and_can_grow(saved):
    data = saved.read_bytes()
    ends = [place + 1 for place, byte in enumerate(data) if byte == ord("\n")]
    for cut in (0, 1, ends[0] - 1, ends[0], ends[1] + 7, ends[2] - 1):
        saved.write_bytes(data[:cut])
        whole = [draw for draw, end in enumerate(ends) if end <= cut]
        assert reopen(compute=[9])[0] == whole
        assert reopen() == ([*whole, 9], "")


def test_damaged_and_repeated_lines_are_not_counted(saved):
    first, second, third = saved.read_bytes().splitlines(keepends=True)
    spoilt = [b"\0\xff\0\n", b"[]\n", second.replace(b'"nqu":', b'"nqu":NaN,"x":')]
    saved.write_bytes(b"".join([third, *spoilt, first, first]))
    draws, note = reopen()
    assert draws == [0, 2]
    assert "skipped 3" in note


def test_a_full_disk_spoils_nothing_and_says_what_to_do(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    manifest = Path("out/run.json")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left.*same command"), replacing(manifest) as f:
            f.write(b"{")
        with pytest.raises(OSError, match="No space left"):
            append_lines(saved, b'{"traffic":"hs","dr')
    assert reopen()[0] == [0, 1, 2]


def test_a_folder_in_use_or_of_other_files_is_refused(saved):
    with locked(Path("out")), pytest.raises(ValueError, match="another run is writing"):
        reopen()
    Path("out/run.json").unlink()
    with pytest.raises(ValueError, match="is not empty"):
        reopen()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "upgrade"),
        ('"method"', '"x"', "damaged"),
        ("{", "", "damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_is_named(tmp_path, old, new, message):
    manifest = shutil.copytree(VERSION_1, tmp_path / "run") / "run.json"
    manifest.write_text(manifest.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=f"run.json.*{message}"):
        storage.load(manifest.parent, pytest.fail)


def test_a_change_of_library_is_pointed_out(saved):
    manifest = json.loads(Path("out/run.json").read_text())
    manifest["sessions"][0]["libraries"]["numpy"] = "0.1"
    Path("out/run.json").write_text(json.dumps(manifest))
    assert "numpy 0.1 to" in reopen()[1]


@pytest.mark.parametrize("traffic", ["--traffic=hs", "--terminals=sites.csv"])
def test_a_run_from_before_a_new_field_of_system_carries_on(write_policy, monkeypatch, traffic):
    def carry_on():
        study = study_from(build_parser().parse_args(["--policy=uniform", traffic]))
        results = Results.of(study, "test")
        storage.Store(Path(), study, results, pytest.fail).save()
        return len(results.sessions)

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Later(sat_env.System):
        antenna_colour: str = "white"

    def later_fields(values):
        return plain_fields(Later(**vars(values)) if isinstance(values, sat_env.System) else values)

    Path("run").mkdir()
    Path("sites.csv").write_text("x_km,y_km\n0,0\n100,0\n")
    traffic = traffic.replace("sites", "../sites")
    monkeypatch.chdir("run")
    assert carry_on() == 1
    plain_fields = stored.plain_fields
    monkeypatch.setattr(stored, "plain_fields", later_fields)
    assert carry_on() == 2


def test_the_fingerprint_refuses_a_folder_that_is_not_there():
    with pytest.raises(RuntimeError, match="baselines/moved is missing"):
        own_code("sat_env/model", "baselines/moved")


@pytest.mark.parametrize(
    ("error", "name", "remedy"),
    [
        (PermissionError(13, "Access is denied"), "summary.csv", "close it in any other program"),
        (FileNotFoundError(2, "No such file"), "x" * 240, "shorter path"),
    ],
)
def test_a_write_that_windows_refuses_names_the_remedy(tmp_path, monkeypatch, error, name, remedy):
    def refuse(*_):
        raise error

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("sat_env.files.atomic.sys", types.SimpleNamespace(platform="win32"))
    with pytest.raises(OSError, match=remedy), replacing(tmp_path / name) as stream:
        stream.write(b"new")
