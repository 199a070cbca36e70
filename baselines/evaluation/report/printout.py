"""Gather what a run or a sweep prints: its tables and notes, and its rows for CSV and JSON."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from baselines.evaluation.report import overview
from baselines.evaluation.report.footnotes import about_scores, about_the_task, footnotes
from baselines.evaluation.report.summary import Summary, summarise
from baselines.evaluation.report.tables import tables
from baselines.evaluation.report.text import Printout
from baselines.evaluation.study.names import name_of
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.sweep import Sweep
from sat_env.seam.commands import plain_fields

JSON_VERSION = 1

Run = Results | Sweep[Results]
"""The results of a command: those of one study, or of one at each value of a key."""


def printout(run: Run) -> Printout:
    if isinstance(run, Sweep):
        return _of_sweep(run)
    summary = summarise(run)
    shown = list(tables(summary))
    if any(len(listed) > 1 for listed in summary.entrants.values()):
        shown.append(overview.overview(summary))
    shown += overview.verdicts(summary)
    return Printout(shown, list(footnotes(summary)), summary.rows, _document(summary))


def paper_table(run: Run) -> Printout:
    """Return the table of policies by traffic alone, with the notes that it needs."""
    if isinstance(run, Sweep):
        whole = _of_sweep(run)
        return dataclasses.replace(whole, tables=whole.tables[:1])
    summary = summarise(run)
    notes = [*about_scores(run), *about_the_task(run)]
    return Printout([overview.overview(summary)], notes, summary.rows, _document(summary))


def points_of(run: Run) -> list[Results]:
    return list(run.points.values()) if isinstance(run, Sweep) else [run]


def per_draw(run: Run) -> Iterator[dict[str, Any]]:
    """Yield the columns of `Results.per_draw`. In a sweep, the key's value comes first."""
    if not isinstance(run, Sweep):
        yield from run.per_draw()
        return
    for value, results in run.points.items():
        for columns in results.per_draw():
            yield {run.key: value} | columns


def _of_sweep(sweep: Sweep[Results]) -> Printout:
    summaries = {value: summarise(results) for value, results in sweep.points.items()}
    summarised = Sweep(sweep.key, summaries)
    shown = [overview.sweep_scores(summarised), *overview.sweep_differences(summarised)]
    notes = [note for results in sweep.points.values() for note in about_scores(results)]
    rows = []
    failures = []
    points = []
    for value, summary in summaries.items():
        column = {sweep.key: value}
        point = _document(summary)
        rows += [column | row for row in point.pop("results")]
        failures += [column | failure for failure in point.pop("failures")]
        del point["version"]
        points.append({"value": value} | point)
    document = {
        "version": JSON_VERSION,
        "sweep": {"key": sweep.key, "points": points},
        "results": rows,
        "failures": failures,
    }
    return Printout(shown, list(dict.fromkeys(notes)), rows, document)


def _document(summary: Summary) -> dict[str, Any]:
    results = summary.results
    scenario = results.scenario
    document: dict[str, Any] = {"version": JSON_VERSION}
    if (leaderboard := results.leaderboard) is not None:
        document["task"] = leaderboard.task
        document["partial"] = results.is_partial
        document["recorded"] = {"command": leaderboard.command, "libraries": leaderboard.libraries}
    document |= dataclasses.asdict(results.settings)
    document["system"] = plain_fields(scenario.system)
    document["dynamics"] = dataclasses.asdict(scenario.dynamics) if results.switching else None
    if scenario.settings is not None:
        document[scenario.problem.name] = plain_fields(scenario.settings)
    for role in ("reward", "observation"):
        if getattr(scenario, role) is not None:
            document[role] = name_of(getattr(scenario, role))
    document["results"] = summary.rows
    document["failures"] = [dataclasses.asdict(failure) for failure in results.failures]
    return document
