"""The tables of each traffic: the means of every metric, and the comparisons."""

import math
from collections.abc import Iterator, Sequence

from baselines.evaluation.report.footnotes import is_published, shows_gap_as_share
from baselines.evaluation.report.summary import EXTREMES, Summary, SummaryRow
from baselines.evaluation.report.text import TextCell, TextRow, TextTable, estimate_cell, fitted
from baselines.evaluation.study.metrics import Metric
from baselines.evaluation.study.names import describe, name_of
from baselines.evaluation.study.records import INFINITE_GAP, parse_counts
from baselines.evaluation.study.results import Results


def tables(summary: Summary) -> Iterator[TextTable]:
    """Yield each traffic's means, then whichever comparisons were asked for."""
    results = summary.results
    if not results.selection.policies:
        return  # A task's record alone needs no table but that of its leaderboard.
    for traffic in results.scenario.traffic:
        rows = [row for row in summary.rows if row["traffic"] == traffic]
        yield _means(results, traffic, rows)
        if results.scenario.reward is not None:
            yield _rewards(results, traffic, rows)
        has_further_means = results.switching or results.scorecard.shown("second")
        if has_further_means or results.selection.against or results.selection.bound:
            yield _comparisons(results, traffic, rows)
        if results.settings.scheduler == "scip":
            yield _solver(results, traffic, rows)


def describe_run(results: Results) -> str:
    """Return a phrase such as "500 draws, the paper's system, seed 0"."""
    return describe_runs([results])


def describe_runs(runs: Sequence[Results]) -> str:
    """Describe what some runs share. They have the same settings, like the points of a sweep."""
    first = runs[0]
    settings = first.settings
    fewest = min(run.selection.draws for run in runs)
    most = max(run.selection.draws for run in runs)
    words = [] if fewest == most else [f"{fewest:,} to"]
    words.append(_counted(most, settings.unit))
    if settings.steps is not None:
        words.append(f"of {_counted(settings.steps, first.scorecard.step)}")
    words += _shared([list(run.problem.title(run.scenario)) for run in runs])
    parts = [" ".join(words)]
    parts += _shared([[describe(run.scenario.system)] for run in runs])
    if settings.scheduler != "native":
        parts.append(f"scheduler {settings.scheduler}")
    chosen_by = f"seed {settings.seed}"
    if task := first.selection.task:
        chosen_by = f"task {task} (partial)" if first.is_partial else f"task {task}"
    return ", ".join([*parts, chosen_by])


def _shared(phrases_of_each: Sequence[Sequence[str]]) -> list[str]:
    """Return the phrases that hold for every run."""
    first, *others = phrases_of_each
    return [phrase for phrase in first if all(phrase in other for other in others)]


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _means(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    metrics = results.scorecard.shown("main")
    shown = []
    for row in rows:
        cells = [_estimate(row, metric.name, metric.decimals) for metric in metrics]
        shown.append(_policy_row(results, row, [*cells, _time(row["decision_ms"])]))
        if results.scorecard.objective in metrics:
            shown += _extreme_seeds(row, metrics, TextCell())
        if is_published(row):
            cells = [_published(row, metric) for metric in metrics]
            shown.append(TextRow("paper", (*cells, TextCell()), aside=True))
    if name := results.selection.bound_name:
        shown.append(_bound_row(name, rows[0], metrics))
    headings = ("Policy", *(metric.heading for metric in metrics), "ms")
    return TextTable(f"{traffic}: {describe_run(results)}", headings, shown)


def _bound_row(name: str, row: SummaryRow, metrics: list[Metric]) -> TextRow:
    """Return the bound's row. Every row of the summary holds the bound of its traffic."""
    if row["bound_ms"] is None:
        return TextRow(name, remark="incomplete")
    cells = [_estimate(row, f"bound_{metric.name}", metric.decimals) for metric in metrics]
    return TextRow(name, (*cells, _time(row["bound_ms"])))


def _rewards(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    """Return the reward's own table. That of the other means has no room for another column."""
    metrics = [_fitted(metric, rows) for metric in results.scorecard.shown("reward")]
    shown = []
    for row in rows:
        cells = [_estimate(row, metric.name, metric.decimals) for metric in metrics]
        shown += [_policy_row(results, row, cells), *_extreme_seeds(row, metrics)]
    title = f"{traffic}: reward {name_of(results.scenario.reward)}"
    return TextTable(title, ("Policy", *(metric.heading for metric in metrics)), shown)


def _fitted(metric: Metric, rows: list[SummaryRow]) -> Metric:
    return fitted(metric, [row[metric.name] for row in rows])


def _extreme_seeds(row: SummaryRow, metrics: list[Metric], *after: TextCell) -> Iterator[TextRow]:
    """Yield the asides of a policy's worst and best seed. `after` fills any further columns."""
    if not row.get("best_seed") or row["seeds"] == 1:
        return
    for extreme in EXTREMES:
        key = f"{extreme}_seed"
        cells = [_estimate(row, f"{key}_{metric.name}", metric.decimals) for metric in metrics]
        yield TextRow(f"{extreme}: {row[key]}", (*cells, *after), aside=True)


def _comparisons(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    scorecard = results.scorecard
    against = results.selection.against
    topics = []
    columns = {}
    second = [_fitted(metric, rows) for metric in scorecard.shown("second")]
    further = {scorecard.second_topic: second, "switching": results.switching}
    for topic, metrics in further.items():
        if metrics:
            topics.append(topic)
        for metric in metrics:
            columns[metric.heading] = [_estimate(row, metric.name, metric.decimals) for row in rows]
    if against is not None:
        topics.append(f"against {against}")
        rivals = [{} if row["policy"] == against else row for row in rows]  # Its own row is blank.
        key = f"{scorecard.objective.name}_difference"
        decimals = scorecard.objective.decimals
        if scorecard.objective.shown == "reward":
            decimals = _fitted(scorecard.objective, rows).decimals
        # Beside other metrics, the heading must say which one differs.
        is_beside_others = bool(scorecard.shown("second"))
        heading = f"{scorecard.objective.heading} difference" if is_beside_others else "Difference"
        columns[heading] = [_estimate(row, key, decimals, sign="+") for row in rivals]
        columns["Won"] = [_share(row.get("won")) for row in rivals]
        if results.settings.steps is None:
            columns["Tied"] = [_share(row.get("tied")) for row in rivals]
    if results.selection.bound is not None:
        topics.append("gap to the bound")
        columns["Gap"] = [_gap(row, scorecard.bounded) for row in rows]
    by_row = zip(rows, *columns.values(), strict=True)
    shown = [_policy_row(results, row, cells) for row, *cells in by_row]
    return TextTable(f"{traffic}: {', '.join(topics)}", ("Policy", *columns), shown)


def _solver(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    counts = [parse_counts(row["scip_status"] or "") for row in rows]
    statuses = sorted({"optimal"}.union(*counts))
    shown = []
    for row, count in zip(rows, counts, strict=True):
        gap = row["scip_gap"] or 0.0
        cells = [TextCell(f"{count[status]:,}") for status in statuses]
        cells.append(TextCell("infinite" if gap >= INFINITE_GAP else f"{gap:.2%}"))
        shown.append(_policy_row(results, row, [*cells, _time(row["scip_s"])]))
    title = f"{traffic}: beams by SCIP's status, at {results.settings.scip_time_limit_s:g} s a beam"
    return TextTable(title, ("Policy", *statuses, "Largest gap", "s a decision"), shown)


def _policy_row(results: Results, row: SummaryRow, cells: list[TextCell]) -> TextRow:
    """Return a policy's row, with a remark in place of the cells if the policy lacks a draw."""
    name = f"{row['policy']} *" if row.get("yardstick") else row["policy"]
    if row.get("recorded"):
        name = f"{name} ({row['record_holder']})"
    if row["status"] == "ok":
        return TextRow(name, tuple(cells))
    done = f"{row['draws']:,} of {results.selection.draws:,} {results.settings.unit}s done"
    return TextRow(name, remark=f"{row['status']}: no means, {done}")


def _published(row: SummaryRow, metric: Metric) -> TextCell:
    """Return the paper's mean, padded so that its decimal point lines up with ours."""
    mean = row.get(f"paper_{metric.name}")
    if mean is None:
        return TextCell()
    decimals = metric.paper_decimals or metric.decimals
    padding = " " * (metric.decimals - decimals)
    return TextCell(f"{mean:.{decimals}f}{padding}")


def _estimate(row: SummaryRow, name: str, decimals: int, sign: str = "-") -> TextCell:
    return estimate_cell(row.get(name), row.get(f"{name}_ci95"), decimals, sign)


def _share(share: float | None) -> TextCell:
    return TextCell("" if share is None else f"{share:.1%}")


def _gap(row: SummaryRow, metric: Metric) -> TextCell:
    difference = row[f"gap_{metric.name}"]
    gap = "" if difference is None else f"{difference:+z.{metric.decimals}f} {metric.heading}"
    if shows_gap_as_share(row):
        gap = f"{row['gap']:+z.1%}"
    return TextCell(gap + ("*" if row["beyond_payload"] else " "))


def _time(value: float | None) -> TextCell:
    """Show a time to three significant digits, with at most three decimals."""
    if value is None:
        return TextCell()
    decimals = min(max(2 - math.floor(math.log10(max(value, 1e-9))), 0), 3)
    return TextCell(f"{value:.{decimals}f}")
