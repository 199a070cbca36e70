"""Sweeps: their points, their saved runs, their table and their figure."""

import csv
import io
import json
import math
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.report.figures.sweep import score_against_key
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import paper_table
from baselines.evaluation.request.flags import build_parser, study_from, sweep_of_studies
from baselines.evaluation.storage.sweeps import load_run
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.sweep import Sweep

SAVED = Path(__file__).parent / "saved-v2-sweep"
SAVED_FLAGS = ["--policy=uniform,bw", "--traffic=hs", "--draws=3", "--sweep=users=136,272"]


def parsed(*words):
    return build_parser().parse_args(words)


def nqu_of_uniform(users, draws):
    system = sat_env.System(users=users)
    snapshots = [sat_env.draw("hs", 10**9 + draw, system) for draw in range(draws)]
    return [sat_env.score(snapshot, sat_env.Allocation([4] * 6)).nqu for snapshot in snapshots]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("baselines.evaluation.report.folder.pictures", lambda _: [])


@pytest.mark.parametrize(
    ("flags", "key", "values"),
    [
        ("--set total_power_w=150", "users", ["136", "272"]),
        ("", "beams", ["4", "8"]),
        ("", "preset", ["paper", "grid"]),
        ("", "demand_mbps", ["25", "[10,40]"]),
        ("--steps 3", "handover_cost", ["0", "0.5"]),
        ("--problem hopping", "flexible_power", ["false", "true"]),
        ("--system leo-600 --beams 4", "elevation_deg", ["45", "90"]),
    ],
)
def test_each_point_is_the_study_of_a_separate_run(flags, key, values):
    sweep = sweep_of_studies(parsed(*flags.split(), "--sweep", f"{key}={','.join(values)}"))
    for (shown, point), value in zip(sweep.points.items(), values, strict=True):
        alone = study_from(parsed(*flags.split(), "--set", f"{key}={value}"))
        assert sweep.assignment(shown) == f"{key}={value}"
        assert (point.scenario, point.settings) == (alone.scenario, alone.settings)
        assert point.selection == alone.selection


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"sweep": {"beams": np.array([4, 8])}}, "--sweep beams=4,8"),
        ({"sweep": {"users": [99]}, "system": sat_env.System()}, "--sweep users=99"),
        (
            {"sweep": {"load": (0.5, 1)}, "problem": "hopping"},
            "--sweep load=0.5,1 --problem hopping",
        ),
        ({"sweep": {"carrier_cost": [0]}, "steps": 2}, "--sweep carrier_cost=0 --steps 2"),
        ({"sweep": {"preset": ["grid"]}}, "--sweep preset=grid"),
    ],
)
def test_compare_sweeps_the_same_scenarios_as_the_command(keywords, flags, monkeypatch):
    class Built(Exception):
        pass

    def stop(sweep, *_):
        raise Built(sweep)

    monkeypatch.setattr("baselines.evaluation.request.compare.run_sweep", stop)
    with pytest.raises(Built) as raised:
        baselines.compare(lambda _: None, **keywords)
    ours = raised.value.args[0].points
    theirs = sweep_of_studies(parsed(*flags.split())).points
    assert list(ours) == list(theirs)
    assert [each.scenario for each in ours.values()] == [each.scenario for each in theirs.values()]


@pytest.mark.slow
def test_the_frame_has_the_scores_of_each_value():
    frame = baselines.compare("uniform", "hs", sweep={"users": [408, 136]}, draws=2, jobs=1)
    assert frame["users"].tolist() == [408, 408, 136, 136]
    assert frame["nqu"].tolist() == nqu_of_uniform(408, 2) + nqu_of_uniform(136, 2)
    assert [row["users"] for row in frame.attrs["summary"]] == [408, 136]


@pytest.mark.slow
def test_a_sweep_that_was_killed_computes_only_what_is_missing(write_policy, capfd, no_figures):
    write_policy("mine.py", "def f(s): return [][0] if len(s.cell) == 136 and is_bad() else EVEN\n"
                 "def is_bad(): return 'BREAK_IT' in os.environ")  # fmt: skip
    words = ["--policy=mine.py:f", "--traffic=hs", "--draws=4", "--sweep=users=272,136", "--jobs=1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BREAK_IT", "1")
        assert main([*words, "--out=out"]) == 1
        notes = capfd.readouterr().err
        assert "failed on draw 0 of hs at users=136: it raised IndexError" in notes
        replay = shlex.split(notes.split("Replay it with:")[1].splitlines()[1])
        assert replay[-4:] == ["--set", "users=136", "--replay", "hs:0"]

    # A kill leaves a line half written, and later values not begun.
    shutil.rmtree("out/users=136")
    (file,) = Path("out/users=272/results").iterdir()
    kept = "".join(file.read_text().splitlines(keepends=True)[:3])
    file.write_text(kept + '{"traffic":"hs","pol')
    assert main(["--report", "out"]) == 1
    assert "not complete" in capfd.readouterr().err

    assert main([*words, "--out=out", "--format=csv"]) == 0
    table, notes = capfd.readouterr()
    assert "3 of 4 results are there already" in notes
    assert file.read_text().startswith(kept)
    means = {row["users"]: float(row["nqu"]) for row in csv.DictReader(io.StringIO(table))}
    expected = {str(users): np.mean(nqu_of_uniform(users, 4)) for users in (272, 136)}
    assert means == pytest.approx(expected, rel=1e-12)
    draws = list(csv.DictReader(io.StringIO(Path("out/draws.csv").read_text())))
    assert [row["users"] for row in draws] == ["272"] * 4 + ["136"] * 4


def test_a_saved_sweep_opens_with_one_table_and_its_differences(tmp_path, capsys, no_figures):
    folder = shutil.copytree(SAVED, tmp_path / "run")
    assert main(["--report", str(folder), "--against=uniform", "--format=json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [point["system"]["users"] for point in document["sweep"]["points"]] == [136, 272]
    uniform, bw = document["results"][2:]
    assert uniform["nqu"] == pytest.approx(np.mean(nqu_of_uniform(272, 3)), abs=1e-4)
    assert bw["nqu_difference"] == pytest.approx(bw["nqu"] - uniform["nqu"])
    table = (folder / "table.md").read_text()
    assert table.count("| Policy | users | hs |") == 1
    assert f"| uniform | 272 | {uniform['nqu']:.4f} ± " in table.replace("*", "")


@pytest.mark.parametrize(
    ("old", "new", "values"),
    [
        ('"hs"', '"ht"', ["136"]),  # Its traffic.
        ("3a1fdbd2527551c8", "0123456789abcdef", ["136"]),  # The code of a policy.
        ("3a1fdbd2527551c8", "3a1fdbd2527551c8-2", ["136", "272"]),  # Only the number of a file.
    ],
)
def test_a_report_leaves_out_a_value_that_an_earlier_command_left_behind(
    old, new, values, tmp_path, capsys, no_figures
):
    folder = shutil.copytree(SAVED, tmp_path / "run")
    for file in list((folder / "users=272").rglob("*.json*")):
        file.write_text(file.read_text().replace(old, new))
        file.rename(file.with_name(file.name.replace(old, new)))
    status = main(["--report", str(folder), "--format=csv"])
    table, notes = capsys.readouterr()
    assert sorted({row["users"] for row in csv.DictReader(io.StringIO(table))}) == values
    is_left_out = "272" not in values
    assert (status == 1) == ("users=272 is left out" in notes) == is_left_out


@pytest.mark.parametrize(
    ("flags", "texts"),
    [
        (
            "--sweep users=99,200 --scheduler sinr --steps 3 --reward nqu-power",
            ["3 steps, 6 beams, scheduler sinr, seed 0", "Reward (nqu-power): higher"],
        ),
        (
            "--sweep load=0.5,0.9 --problem hopping --set flexible_power=true",
            ["2 episodes of 300 slots with flexible power, the hopping system, seed 0"],
        ),
    ],
)
def test_the_table_says_what_every_value_shares(flags, texts):
    sweep = sweep_of_studies(parsed(*flags.split(), "--draws=2"))
    points = {value: Results.of(study, "test") for value, study in sweep.points.items()}
    table = render(paper_table(Sweep(sweep.key, points)), "markdown")
    for text in texts:
        assert text in table


def test_the_figure_plots_each_mean_and_its_interval_against_the_key():
    sweep, _ = load_run(SAVED, print)
    (ax,) = score_against_key(sweep).figure.axes
    line, _, (bars,) = ax.containers[0]
    scores = [results.columns("hs", "uniform")["nqu"] for results in sweep.points.values()]
    assert line.get_xdata().tolist() == [136, 272]
    assert line.get_ydata().tolist() == pytest.approx(np.mean(scores, axis=1))
    widths = [high - low for (_, low), (_, high) in bars.get_segments()]
    # Student's t for two degrees of freedom is 4.3027.
    assert widths == pytest.approx(2 * 4.3027 * np.std(scores, axis=1, ddof=1) / 3**0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*SAVED_FLAGS, "--seed=1"], "other settings"),
        (["--sweep=beams=4,6"], "not a sweep of beams"),
        (["--policy=uniform"], "holds a sweep"),
    ],
)
def test_a_folder_with_another_sweep_is_refused_and_left_as_it_is(words, message, tmp_path, capsys):
    folder = shutil.copytree(SAVED, tmp_path / "run")
    assert main([*words, "--out", str(folder)]) == 2
    assert message in capsys.readouterr().err
    for file in SAVED.rglob("*.json*"):
        assert (folder / file.relative_to(SAVED)).read_bytes() == file.read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sweep user=1,2", "nearest valid key is 'users'"),
        ("--sweep users", "--sweep takes KEY=VALUE"),
        ("--sweep users=10,10.0", "users=10.0 twice"),
        ("--sweep users=10,-1", "--sweep: users"),
        ("--sweep users=10,", "cannot read ''"),
        ("--sweep users=1,2 --set users=3", "both decide users"),
        ("--sweep beams=4,6 --beams 4", "--sweep beams and --beams"),
        ("--sweep users=1 --sweep beams=4", "one key"),
        ("--sweep load=0.5,1", "use --problem hopping"),
        ("--sweep handover_cost=0,1", "add --steps"),
        ("--sweep seed=0,1", "not a setting but a flag"),
        ("--sweep users=1,2 --replay hs:0", "give one value with --set"),
        ("--sweep users=" + ",".join(map(str, range(1, 102))), "at most 100"),
    ],
)
def test_a_mistake_in_a_sweep_is_refused_before_any_work(flags, message, tmp_path, capsys):
    assert main([*flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sweep": {"user": [1]}}, "nearest valid key is 'users'"),
        ({"sweep": {"users": []}}, "no values"),
        ({"sweep": {"users": 5}}, "a list of values"),
        ({"sweep": {"users": [5], "beams": [4]}}, "one key"),
        ({"sweep": "users=1,2"}, "must be a dict"),
        ({"sweep": {"users": [object()]}}, "a number, a word"),
        ({"sweep": {"total_power_w": [math.nan]}}, "total_power_w"),
        ({"sweep": {"carrier_cost": [0]}}, "give steps"),
        ({"sweep": {"elevation_deg": [45]}, "system": sat_env.System()}, "a preset's name"),
        ({"sweep": {"preset": ["grid"]}, "system": "paper"}, "give only one"),
    ],
)
def test_compare_refuses_a_mistake_in_a_sweep(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        baselines.compare("uniform", **keywords)
