"""Write a saved run's CSV files, figures and report. All can be made again from its results."""

import codecs
import csv
import io
from collections.abc import Iterator
from pathlib import Path

from baselines.evaluation.report.figures.distributions import distributions
from baselines.evaluation.report.figures.scenes import episode
from baselines.evaluation.report.figures.scores import learning_curves, quality_against_time
from baselines.evaluation.report.figures.style import Picture, house_style
from baselines.evaluation.report.formats import render, spreadsheet_text
from baselines.evaluation.report.page import page
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.study.results import Results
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
)


def write_report(results: Results, folder: Path) -> Path:
    """Write the CSV files, the figures and the report, and return the report's path."""
    summary = summarise(results)
    atomic.write(folder / "summary.csv", render(summary, "csv").encode())
    _write_draws(results, folder / "draws.csv")

    figures = folder / "figures"
    shown = {}
    figures.mkdir(exist_ok=True)
    with house_style():
        for picture in pictures(results):
            png = io.BytesIO()
            pdf = io.BytesIO()
            picture.figure.savefig(png, format="png")
            picture.figure.set_layout_engine("none")  # Laid out once, which is half the work.
            picture.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            atomic.write(figures / f"{picture.name}.png", png.getvalue())
            atomic.write(figures / f"{picture.name}.pdf", pdf.getvalue())
            shown[picture.name] = (picture.caption, png.getvalue())
    # Remove the figures of earlier commands, which could be mistaken for this report's.
    for pattern in _OUR_FIGURES:
        for path in [*figures.glob(f"{pattern}.png"), *figures.glob(f"{pattern}.pdf")]:
            if path.stem not in shown:
                path.unlink()
    report = folder / "report.html"
    atomic.write(report, page(summary, shown.values()).encode(errors="backslashreplace"))
    return report


def pictures(results: Results) -> Iterator[Picture]:
    if not any(map(results.finished, results.scenario.traffic)):
        return
    yield quality_against_time(results)
    yield from learning_curves(results)
    if results.switching:
        yield episode(results)
    yield from distributions(results)
    yield from results.problem.figures(results)


def _write_draws(results: Results, path: Path) -> None:
    """Write `draws.csv` row by row. Building a frame first would take several times the memory."""
    with atomic.replacing(path) as stream:
        writer = csv.writer(codecs.getwriter("utf-8")(stream), lineterminator="\n")
        for place, columns in enumerate(results.per_draw()):
            if place == 0:
                writer.writerow(columns)
            texts = [key for key, value in columns.items() if isinstance(value, str)]
            names = [spreadsheet_text(columns.pop(key)) for key in texts]
            for row in zip(*columns.values(), strict=True):
                writer.writerow([*names, *map(_field, row)])


def _field(value: object) -> str:
    is_nan = value != value  # It marks a draw that the other policy, or the bound, lacks.
    return "" if is_nan else str(value)
