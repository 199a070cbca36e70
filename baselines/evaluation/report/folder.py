"""Write a saved run's CSV files, figures and report. All can be made again from its results."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from matplotlib.figure import Figure

from baselines.evaluation.report.figures.distributions import distributions
from baselines.evaluation.report.figures.saving import saved
from baselines.evaluation.report.figures.scenes import episode
from baselines.evaluation.report.figures.scores import learning_curves, quality_against_time
from baselines.evaluation.report.figures.style import Picture, house_style
from baselines.evaluation.report.figures.sweep import score_against_key
from baselines.evaluation.report.formats import render, spreadsheet_text
from baselines.evaluation.report.page import page
from baselines.evaluation.report.printout import Run, paper_table, per_draw, printout
from baselines.evaluation.study.sweep import Sweep
from sat_env.seam.commands import atomic

_OUR_FIGURES = (
    "quality-time",
    "learning-curves",
    "episode",
    "cdf-*",
    "beam-rates",
    "users-*",
    "coverage-*",
    "demand-spread",
    "lit-*",
    "sweep",
)
_TABLE_FILES = {"table.tex": "latex", "table.md": "markdown"}


def write_report(run: Run, folder: Path, jobs: int = 1) -> Path:
    """Write the tables, the figures and the report, and return the report's path.

    `jobs` processes save the figures. Give more than one only in a process of our own.
    """
    atomic.write(folder / "summary.csv", render(printout(run), "csv").encode())
    _write_draws(per_draw(run), folder / "draws.csv")
    table = paper_table(run)
    for name, output_format in _TABLE_FILES.items():
        atomic.write(folder / name, render(table, output_format).encode())

    figures = folder / "figures"
    shown = {}
    figures.mkdir(exist_ok=True)
    with house_style():
        for picture in saved(pictures(run), jobs):
            atomic.write(figures / f"{picture.name}.png", picture.png)
            atomic.write(figures / f"{picture.name}.pdf", picture.pdf)
            shown[picture.name] = (picture.caption, picture.png)
    # Remove the figures of earlier commands, which could be mistaken for this report's.
    for pattern in _OUR_FIGURES:
        for path in [*figures.glob(f"{pattern}.png"), *figures.glob(f"{pattern}.pdf")]:
            if path.stem not in shown:
                path.unlink()
    report = folder / "report.html"
    atomic.write(report, page(run, shown.values()).encode(errors="backslashreplace"))
    return report


def warm_up() -> None:
    """Load what the first figure would: fonts, the writers of PNG and PDF, and numba."""
    with house_style():
        figure = Figure(figsize=(1, 1))
        figure.text(0, 0, "0")
        list(saved([Picture("blank", "", figure)]))
    numba.njit(lambda: None)()


def pictures(run: Run) -> Iterator[Picture]:
    if isinstance(run, Sweep):
        yield score_against_key(run)
        return
    results = run
    if not any(map(results.finished, results.scenario.traffic)):
        return
    yield quality_against_time(results)
    yield from learning_curves(results)
    if results.switching:
        yield episode(results)
    yield from distributions(results)
    yield from results.problem.figures(results)


def _write_draws(parts: Iterable[dict[str, Any]], path: Path) -> None:
    """Write `draws.csv` row by row. Building a frame first would take several times the memory."""
    with atomic.replacing(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream), lineterminator="\n")
        for place, columns in enumerate(parts):
            if place == 0:
                writer.writerow(columns)
            # The leading columns, such as the policy's name, have one value for all of these rows.
            leading = [value for value in columns.values() if np.isscalar(value)]
            names = [spreadsheet_text(each) if isinstance(each, str) else each for each in leading]
            arrays = list(columns.values())[len(leading) :]
            for row in zip(*arrays, strict=True):
                writer.writerow([*names, *map(_field, row)])


def _field(value: object) -> str:
    is_nan = value != value  # It marks a value that is missing, or was not recorded.
    return "" if is_nan else str(value)
