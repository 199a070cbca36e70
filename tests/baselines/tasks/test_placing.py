"""A user's policy on a task: its place, its difference from the record, and what is refused."""

import csv
import dataclasses
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import baselines
import sat_env
from baselines.evaluate import main
from baselines.evaluation.report.figures.scores import quality_against_time
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.request.builder import build_task_study
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.storage.store import load
from baselines.evaluation.study.records import record_fields
from baselines.evaluation.study.results import Results
from baselines.tasks import definitions
from baselines.tasks.definitions import TASKS, task_named
from baselines.tasks.leaderboard import Leaderboard, path_of

SAVED = Path(__file__).parent / "saved-v2-task"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("baselines.evaluation.report.folder.pictures", lambda _: [])


def recorded(task):
    return Leaderboard.read(path_of(task_named(task)))


def row_of_mine(change, task="row", policy=print, draws=None):
    """Return the summary's row on hs of a policy whose scores are a function of the record's."""
    results = Results.of(build_task_study(task_named(task), {"mine": policy}, draws=draws), "test")
    objective = results.scorecard.objective.name
    fields = record_fields(results.scorecard, results.settings, is_bound=False)
    blank = {name: kind() for name, kind in fields.items()}
    for draw, value in enumerate(change(results.leaderboard.record["hs"][objective][:draws])):
        results.series["hs", "mine"].add(blank | {"draw": draw, objective: value})
    printed = printout(results)
    assert max(map(len, render(printed, "table").splitlines())) <= 80
    return next(row for row in printed.rows if (row["traffic"], row["policy"]) == ("hs", "mine"))


def alternately(scores):
    return scores * np.resize([1.2, 0.8], len(scores))


@pytest.mark.parametrize(
    ("change", "verdict", "mark"),
    [
        (lambda record: 0.98 * record, "beats", "best"),
        (lambda record: record * (1 - 1e-13), "ties", "tie"),
        (lambda record: alternately(record) - np.mean(alternately(record) - record), "ties", "tie"),
        (lambda record: 1.02 * record, "loses", None),
    ],
)
def test_the_verdict_follows_the_paired_interval(change, verdict, mark):
    row = row_of_mine(change)
    assert (row["verdict"], row["mark"], row["partial"]) == (verdict, mark, False)
    assert (row["place"] == 1) == (verdict != "loses")


@pytest.mark.parametrize(
    ("excess", "verdict"), [([0.1, 0.3], None), ([0.1, 0.1001], "loses"), ([0, 0], "ties")]
)
def test_a_wide_interval_on_part_of_a_task_is_no_tie(excess, verdict):
    assert row_of_mine(lambda record: record + excess, draws=2)["verdict"] == verdict


def test_a_replay_on_a_task_needs_a_policy(capsys):
    assert main(["--task", "row", "--replay", "hs:3"]) == 2
    assert "name one with --policy" in capsys.readouterr().err


def test_a_yardstick_takes_no_place_and_gets_no_verdict():
    assert row_of_mine(lambda record: record / 2, "hopping")["place"] == 1
    worst = row_of_mine(lambda record: record + 1, "hopping")
    assert worst["place"] == worst["places"] == len(task_named("hopping").baselines)
    row = row_of_mine(lambda record: record / 2, "hopping", policy="hindsight")
    assert (row["place"], row["verdict"], row["mark"]) == (None, None, None)


@pytest.mark.slow
def test_a_heuristic_gets_its_place_and_its_difference_from_the_record(tmp_path):
    def lean(snapshot):
        return sat_env.Allocation([3] * 6)

    frame = baselines.compare(lean, task="row", draws=5, jobs=1, out=tmp_path)
    snapshots = [sat_env.draw("hs", 900_001 * 10**9 + draw) for draw in range(5)]
    ours = np.array([sat_env.score(snapshot, lean(snapshot)).nqu for snapshot in snapshots])
    leaderboard = recorded("row")
    record = leaderboard.scores["hs"][leaderboard.holders["hs"]][:5]
    on_hs = frame[frame.traffic == "hs"]
    assert on_hs.policy.tolist() == ["lean"] * 5 + ["record"] * 5
    assert on_hs.nqu.tolist() == [*ours, *record]

    mine, theirs = [row for row in frame.attrs["summary"] if row["traffic"] == "hs"]
    low, high = stats.ttest_rel(ours, record).confidence_interval()
    assert mine["nqu_difference"] == pytest.approx((low + high) / 2)
    assert mine["nqu_difference_ci95"] == pytest.approx((high - low) / 2)
    assert mine["above_record"] == pytest.approx(ours.mean() / record.mean() - 1)
    means = [leaderboard.scores["hs"][name][:5].mean() for name in task_named("row").baselines]
    assert mine["place"] == 1 + sum(mean < ours.mean() for mean in means)
    assert (mine["partial"], mine["recorded"], mine["verdict"]) == (True, False, "loses")
    assert (theirs["recorded"], theirs["decision_ms"]) == (True, None)
    assert "Partial: these are 5 of the task's 1,000 draws" in frame.attrs["table"]
    assert [path.name[:5] for path in (tmp_path / "results").iterdir()] == ["lean-"]
    assert "joint (recorded)" in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize("task", TASKS)
def test_a_task_alone_shows_its_records_and_runs_nothing(task, capsys, monkeypatch):
    monkeypatch.setattr("subprocess.Popen", None)
    assert main(["--task", task, "--format", "csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert [(row["traffic"], row["policy"], row["recorded"]) for row in rows] == [
        (traffic, "record", "True") for traffic in ("ht", "hs", "whs")
    ]
    assert main(["--task", task]) == 0
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert f"by python -m baselines.record {task}" in " ".join(text.split())


def test_a_saved_run_keeps_the_records_that_it_was_made_with(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("baselines.tasks.leaderboard.FOLDER", tmp_path / "none")
    folder = shutil.copytree(SAVED, tmp_path / "run")
    assert main(["--report", str(folder), "--format", "json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["task"], document["partial"]) == ("leo-hopping-v0", True)
    mine, record = document["results"][:2]
    assert (mine["policy"], record["record_holder"]) == ("round-robin", "ppo-hopping-power")
    assert mine["loss_difference"] == pytest.approx(mine["loss"] - record["loss"])

    (folder / "leaderboard.npz").write_bytes(b"PK")
    assert main(["--report", str(folder)]) == 2
    assert "leaderboard.npz" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags",
    [
        *("--seed 0", "--scheduler native", "--steps 5", "--traffic hs", "--system paper"),
        *("--beams 16", "--set users=9", "--config x.toml", "--problem hopping", "--reward nqu"),
        *("--terminals x.csv", "--skip-bad-rows", "--sweep users=1,2", "--scip-time-limit 1"),
    ],
)
def test_a_flag_that_would_change_a_task_is_refused(flags, capsys):
    assert main(["--task", "3gpp", "--policy", "uniform", *flags.split()]) == 2
    assert f"{flags.split()[0]} would change the task 3gpp-v0" in capsys.readouterr().err


@pytest.mark.parametrize(
    "keywords",
    [
        *({"seed": 0}, {"scheduler": "native"}, {"steps": 5}, {"traffic": "hs"}),
        *({"system": sat_env.System()}, {"hopping": sat_env.Hopping()}, {"reward": "nqu"}),
        *({"dynamics": sat_env.Dynamics()}, {"sweep": {"users": [1]}}, {"draws": 201}),
    ],
)
def test_a_keyword_that_would_change_a_task_is_refused(keywords):
    with pytest.raises(ValueError, match="would change"):
        baselines.compare("uniform", task="3gpp", **keywords)


def test_a_flag_with_the_tasks_own_value_changes_nothing():
    words = [
        "--task",
        "3gpp",
        "--system",
        "3gpp",
        "--scheduler",
        "sinr",
        "--against",
        "uniform",
        "--draws",
        "200",
    ]
    selection = study_from(build_parser().parse_args(words)).selection
    assert (selection.rows, selection.against) == (("uniform", "record"), "uniform")


def test_a_policy_cannot_take_the_records_name():
    with pytest.raises(ValueError, match="rename the policy"):
        baselines.compare({"record": "uniform"}, task="row")


@pytest.mark.parametrize(
    ("typed", "nearest"),
    [("3GPP", "3gpp"), ("leo", "leo-hopping"), ("row_moving", "row-moving"), ("3gpp-v9", "3gpp")],
)
def test_an_unknown_task_gets_the_nearest_valid_one(typed, nearest, capsys):
    assert main(["--task", typed]) == 2
    assert f"the nearest valid one is {nearest!r}" in capsys.readouterr().err


def test_a_name_means_the_newest_version_and_an_id_its_own(monkeypatch):
    later = dataclasses.replace(TASKS["row-v0"], version=1)
    monkeypatch.setitem(definitions.TASKS, later.id, later)
    assert (task_named("row").id, task_named("row-v0").id) == ("row-v1", "row-v0")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_figure_of_one_policy_shows_the_record_as_a_line():
    results = load(SAVED, print)
    ax = quality_against_time(results).figure.axes[0]
    record = results.leaderboard.record["ht"]["loss"][:2].mean()
    assert ax.lines[-1].get_ydata() == [record, record]
