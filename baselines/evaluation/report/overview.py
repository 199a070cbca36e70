"""The tables for a paper: policies by traffic, a sweep, and the verdicts on a task."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from baselines.evaluation.report.ranking import Entrant
from baselines.evaluation.report.summary import Summary, SummaryRow
from baselines.evaluation.report.tables import describe_run, describe_runs
from baselines.evaluation.report.text import TextCell, TextRow, TextTable, estimate_cell, fitted
from baselines.evaluation.study.sweep import ShownValue, Sweep, as_text


def overview(summary: Summary, says_recorded: bool = True) -> TextTable:
    """Return the score of each policy on each traffic. A recorded row usually says that it is."""
    results = summary.results
    title = f"{results.scorecard.objective.heading} by traffic: {describe_run(results)}"
    rows = list(_score_rows(summary, _decimals([summary]), says_recorded))
    return TextTable(title, ("Policy", *results.scenario.traffic), rows)


def verdicts(summary: Summary) -> Iterator[TextTable]:
    """Yield the table that sets each policy against the record, if the run is of a task."""
    results = summary.results
    placed = [row for row in summary.rows if row.get("place")]
    if not placed:
        return
    placed.sort(key=lambda row: results.selection.policies.index(row["policy"]))
    heading = results.scorecard.objective.heading
    headings = ("Policy", "Traffic", "Place", f"{heading} against the record", "Verdict")
    title = f"Task {results.selection.task}"
    if results.is_partial:
        title += " (partial)"
    yield TextTable(title, headings, [_verdict_row(row) for row in placed])


def sweep_scores(sweep: Sweep[Summary]) -> TextTable:
    """Return the score of each policy on each traffic, at one value of the key after another."""
    summaries = list(sweep.points.values())
    results = summaries[0].results
    decimals = _decimals(summaries)
    rows = _stacked({value: _score_rows(each, decimals) for value, each in sweep.points.items()})
    shared = describe_runs([summary.results for summary in summaries])
    title = f"{results.scorecard.objective.heading} by {sweep.key}: {shared}"
    return TextTable(title, ("Policy", sweep.key, *results.scenario.traffic), rows)


def sweep_differences(sweep: Sweep[Summary]) -> Iterator[TextTable]:
    """Yield the paired differences at each value, if the policies have one to compare against."""
    summaries = list(sweep.points.values())
    results = summaries[0].results
    decimals = _decimals(summaries)
    by_value = {value: _difference_rows(each, decimals) for value, each in sweep.points.items()}
    if rows := _stacked(by_value):
        # The default rival can depend on the value.
        rivals = dict.fromkeys(each.results.selection.against for each in summaries)
        rival = " or ".join(filter(None, rivals))
        title = f"{results.scorecard.objective.heading} minus that of {rival}, on the same draws"
        yield TextTable(title, ("Policy", sweep.key, *results.scenario.traffic), rows)


def _stacked(rows_by_value: Mapping[ShownValue, Iterable[TextRow]]) -> list[TextRow]:
    """Return the rows of one value after another, each with its value as the first cell."""
    stacked: list[TextRow] = []
    for value, rows in rows_by_value.items():
        for place, row in enumerate(rows):
            cells = (TextCell(as_text(value)), *row.cells)
            is_set_apart = place == 0 and bool(stacked)
            stacked.append(dataclasses.replace(row, cells=cells, is_set_apart=is_set_apart))
    return stacked


def _difference_rows(summary: Summary, decimals: int) -> Iterator[TextRow]:
    selection = summary.results.selection
    key = f"{summary.results.scorecard.objective.name}_difference"
    for policy in selection.policies:
        if selection.against not in (None, policy):
            rows = [row for row in summary.rows if row["policy"] == policy]
            cells = [
                estimate_cell(row[key], row[f"{key}_ci95"], decimals, sign="+") for row in rows
            ]
            yield TextRow(policy, tuple(cells))


def _score_rows(summary: Summary, decimals: int, says_recorded: bool = True) -> Iterator[TextRow]:
    """Yield a row for each entrant. Those of a task are in order, from the best down."""
    # Every traffic lists the same entrants in the same order.
    rows = list(zip(*summary.entrants.values(), strict=True))
    if summary.results.leaderboard is not None:
        sign = 1 if summary.results.scorecard.objective.lower_is_better else -1
        rows.sort(key=lambda by_traffic: _overall(by_traffic, sign))
    for by_traffic in rows:
        cells = tuple(_score_cell(entrant, decimals) for entrant in by_traffic)
        yield TextRow(_name(by_traffic[0], says_recorded), cells)


def _overall(by_traffic: Sequence[Entrant], sign: int) -> float:
    """Return the mean over the traffic, to sort by. An unfinished policy comes last."""
    means = [np.inf if each.scores is None else sign * each.scores.mean() for each in by_traffic]
    return float(np.mean(means))


def _name(entrant: Entrant, says_recorded: bool) -> str:
    remarks = []
    if entrant.role == "yardstick":
        remarks.append("yardstick")
    if entrant.is_recorded and says_recorded:
        remarks.append("recorded")
    return f"{entrant.name} ({', '.join(remarks)})" if remarks else entrant.name


def _score_cell(entrant: Entrant, decimals: int) -> TextCell:
    score = entrant.score
    if score is None:
        return TextCell("no mean")
    return dataclasses.replace(estimate_cell(*score, decimals), mark=entrant.mark)


def _decimals(summaries: Sequence[Summary]) -> int:
    objective = summaries[0].results.scorecard.objective
    if objective.shown != "reward":
        return objective.decimals
    means = [row[objective.name] for summary in summaries for row in summary.rows]
    return fitted(objective, means).decimals


def _verdict_row(row: SummaryRow) -> TextRow:
    share = row["above_record"]
    interval = row["above_record_ci95"]
    difference = TextCell(
        "" if share is None else f"{share:+z.2%}", "" if interval is None else f"{interval:.2%}"
    )
    place = TextCell(f"{row['place']} of {row['places']}")
    verdict = TextCell(row["verdict"] or "too few draws")
    return TextRow(row["policy"], (TextCell(row["traffic"]), place, difference, verdict))
