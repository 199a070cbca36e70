"""The metrics and the objective are data: one entry changes every output."""

import csv
import dataclasses
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.problems.allocation import SCORECARD
from baselines.evaluation.report.figures.style import house_style
from baselines.evaluation.report.folder import pictures
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.runner import run_study
from baselines.evaluation.storage import store as storage
from baselines.evaluation.study.metrics import Metric
from baselines.evaluation.study.study import RunSettings

VERSION_1 = Path(__file__).parent / "saved-v1"
ENTRY = """
        Metric(
            "median_rate_mbps",
            "Median Mbps",
            decimals=2,
            measure=lambda snapshot, allocation, outcome: np.median(outcome.rate_mbps),
            distribution=Distribution("median-rate", "Median rate (Mbps)", "the median rate"),
            lower_is_better=False,
        ),
"""
# Higher is better and the values are negative, which is all that NQU is not.
SAVING = Metric(
    "saving", "Saving", 1, lambda _, chosen, __: -chosen.carriers.sum(), lower_is_better=False
)
ON_SAVING = dataclasses.replace(SCORECARD, metrics=(*SCORECARD.metrics, SAVING), objective=SAVING)
POLICIES = {
    "lean": lambda _: sat_env.Allocation([3] * 6),
    "even": lambda _: sat_env.Allocation([4] * 6),
}


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
def test_one_new_entry_reaches_the_table_the_csv_files_and_the_figures(tmp_path):
    package = Path(baselines.__file__).parent
    shutil.copytree(package, tmp_path / "baselines", ignore=shutil.ignore_patterns("__pycache__"))
    file = tmp_path / "baselines/evaluation/problems/allocation.py"
    file.write_text(file.read_text().replace("\n        NQU,\n", f"\n        NQU,{ENTRY}"))
    flags = ["--policy=uniform", "--traffic=hs", "--draws=2", "--jobs=1", "--out=out"]
    command = [sys.executable, "-m", "baselines.evaluate", *flags]
    table = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8", errors="replace")

    snapshots = [sat_env.draw("hs", 10**9 + draw) for draw in range(2)]
    medians = [np.median(sat_env.score(s, POLICIES["even"](s)).rate_mbps) for s in snapshots]
    draws = rows_of((tmp_path / "out/draws.csv").read_text())
    assert [float(row["median_rate_mbps"]) for row in draws] == medians
    (summary,) = rows_of((tmp_path / "out/summary.csv").read_text())
    assert float(summary["median_rate_mbps"]) == pytest.approx(np.mean(medians))
    assert "Median Mbps" in table
    assert f" {np.mean(medians):.2f}" in table
    assert "Median Mbps" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out/figures/cdf-median-rate.png").exists()
    # A version without that entry opens the run, and leaves the metric out.
    assert storage.load(tmp_path / "out", pytest.fail).scorecard == SCORECARD


def test_the_objective_decides_who_wins_and_the_bound_stays_on_nqu(measured):
    options = {"against": "even", "bound": "map", "references": {"lean": "bw"}, "draws": 2}
    results = measured(POLICIES, scorecard=ON_SAVING, **options)
    frame = results.frame()
    assert frame.saving.tolist() == [-18, -18, -24, -24]
    assert frame.against_saving.tolist() == [-24] * 4
    assert (frame.bound_nqu < frame.nqu).all()
    lean, _ = rows_of(render(printout(results), "csv"))
    assert (lean["saving"], lean["saving_difference"], lean["won"]) == ("-18.0", "6.0", "1.0")
    assert "nqu_difference" not in lean
    assert float(lean["gap_nqu"]) > 0
    table = " ".join(render(printout(results), "table").split())
    assert "lean +6.0 ±0.0 100.0%" in table
    assert "Saving minus that of even" in table
    assert "with a higher Saving" in table


@pytest.mark.slow
def test_the_figures_plot_the_objective_even_below_zero(measured):
    results = measured(POLICIES, scorecard=ON_SAVING, settings=RunSettings(steps=2), draws=2)
    with house_style():
        axes = {picture.name: picture.figure.axes[0] for picture in pictures(results)}
    assert axes["quality-time"].get_ylabel() == "Mean Saving (higher is better)"
    assert axes["episode"].lines[0].get_ydata().tolist() == [-18, -18]
    for name in ("quality-time", "episode"):
        bottom, top = axes[name].get_ylim()
        assert bottom <= -24 < -18 <= top


@pytest.mark.slow
def test_runs_from_before_a_metric_still_open_and_carry_on(tmp_path, monkeypatch, capfd):
    flags = ["--policy=uniform", "--traffic=hs", "--draws=2"]
    study = study_from(build_parser().parse_args(flags))
    options = {"command": "test", "jobs": 1, "out": tmp_path, "progress": False}
    before = run_study(study, **options).frame()
    stored = json.loads((tmp_path / "run.json").read_text())
    assert (stored["version"], stored["scorecard"]["objective"]) == (1, "nqu")

    problem = dataclasses.replace(study.problem, scorecard=ON_SAVING)
    monkeypatch.setitem(EVALUATED_PROBLEMS, "allocation", problem)
    assert storage.load(tmp_path, pytest.fail).frame().equals(before)
    released = summarise(storage.load(VERSION_1, pytest.fail))
    assert [row["status"] for row in released.rows] == ["ok", "ok"]
    assert "Saving" not in render(printout(released.results), "table")

    run_study(dataclasses.replace(study, problem=problem), **options)
    assert "damaged" not in capfd.readouterr().err
    after = storage.load(tmp_path, pytest.fail)
    assert after.scorecard.objective == SAVING
    assert after.frame().saving.tolist() == [-24, -24]


def test_the_frame_keeps_the_columns_of_the_release():
    assert " ".join(storage.load(VERSION_1, pytest.fail).frame()) == (
        "traffic policy draw seed nqu nu offered_gbps min_rate_mbps decision_ms scheduling_gap "
        "demand_spread_mbps handovers carrier_changes freedom bound_nqu"
    )
