"""The summary as tables of plain text, to which each output format adds its own markup."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

from baselines.evaluation.report.paper import PAPER_DECIMALS
from baselines.evaluation.report.summary import EXTREMES, Summary, SummaryRow
from baselines.evaluation.study.metrics import Metric
from baselines.evaluation.study.names import name_of
from baselines.evaluation.study.records import INFINITE_GAP, parse_counts
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.systems import describe

_LARGEST_GAP = 10.0


@dataclass(frozen=True)
class TextCell:
    value: str = ""
    interval: str = ""


@dataclass(frozen=True)
class TextRow:
    """A row shows either its cells or a `remark`. An `aside` comments on the row above it."""

    name: str
    cells: tuple[TextCell, ...] = ()
    remark: str = ""
    aside: bool = False


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: tuple[str, ...]
    rows: list[TextRow]


def tables(summary: Summary) -> Iterator[TextTable]:
    """Yield each traffic's means, then whichever comparisons were asked for."""
    results = summary.results
    for traffic in results.scenario.traffic:
        rows = [row for row in summary.rows if row["traffic"] == traffic]
        yield _means(results, traffic, rows)
        if results.scenario.reward is not None:
            yield _rewards(results, traffic, rows)
        if results.switching or results.selection.against or results.selection.bound:
            yield _comparisons(results, traffic, rows)
        if results.settings.scheduler == "scip":
            yield _solver(results, traffic, rows)


def footnotes(summary: Summary) -> Iterator[str]:
    settings, selection = summary.results.settings, summary.results.selection
    scorecard, units = summary.results.scorecard, f"{settings.unit}s"
    yield (
        f"Means over {units}, ± their 95% intervals; ms is the time of one decision. "
        f"{scorecard.legend}"
    )
    if summary.results.scenario.reward is not None:
        yield (
            f"Reward: {name_of(summary.results.scenario.reward)}; higher is better. The scheduler, "
            f"the reference policies and the bound still minimise {scorecard.bounded.heading}."
        )
    if selection.seeds:
        counts = ", ".join(f"{name} has {len(own)}" for name, own in selection.seeds.items())
        over = f"Their means and intervals are over seeds and {units}."
        if selection.draws == 1:
            over = f"With one {settings.unit}, their intervals are Student's over the seeds alone."
        yield (
            f"Training seeds: {counts}. {over} "
            f"worst, best: the single seeds, by their mean {scorecard.objective.heading}."
        )
    if dependent := summary.results.dependent:
        rest = ", only one over training seeds" if selection.seeds else ""
        yield (
            f"The snapshots of {', '.join(dependent)} are not independent of each other, so the "
            f"means have no interval over {units}{rest}."
        )
    if any(map(_is_published, summary.rows)):
        yield "paper: the mean of 500 other draws, as published in arXiv:2109.09385."
    if any(row.get("yardstick") for row in summary.rows):
        yield (
            "* A yardstick, not a policy: it knows every arrival in advance. It is no bound, as a "
            "better schedule may exist."
        )
    if summary.results.switching:
        headings = " and ".join(metric.heading for metric in summary.results.switching)
        yield f"{headings.capitalize()} are per step."
    if selection.against is not None:
        heading, better = scorecard.objective.heading, scorecard.objective.better
        yield (
            f"Difference: {heading} less that of {selection.against} on the same {units}. "
            f"Won: the share of {units} with a {better} {heading} than it."
        )
    bounded = scorecard.bounded
    if selection.bound is not None:
        yield (
            f"Gap: how far the mean {bounded.heading} is above the bound, which no allocation "
            f"of the {selection.bound} payload can beat."
        )
    system = summary.results.scenario.system
    if selection.bound is not None and system.interference and system.layout is not None:
        yield "The bound leaves out interference, so it is loose wherever interference matters."
    gaps = [row for row in summary.rows if row.get(f"gap_{bounded.name}") is not None]
    if not all(map(_has_ratio, gaps)):
        yield (
            "Where the bound is at or near zero, the gap is a difference in "
            f"{bounded.heading}, not a share."
        )
    if any(row.get("beyond_payload") for row in summary.rows):
        yield f"* Uses more freedom than the {selection.bound} payload, so may beat the bound."
    if settings.scheduler == "scip":
        yield "SCIP's gap is between its best schedule and its own bound, in the worst beam."


def _title(results: Results, traffic: str) -> str:
    settings, draws, system = results.settings, results.selection.draws, results.scenario.system
    words = f"{traffic}: {draws:,} {settings.unit}{'s' * (draws > 1)}"
    if settings.steps is not None:
        words += f" of {settings.steps:,} {results.scorecard.step}{'s' * (settings.steps > 1)}"
    if results.scenario.hopping is not None:
        words += f" at load {results.scenario.hopping.load:g}"
    return f"{words}, {describe(system)}, seed {settings.seed}"


def _means(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    metrics, shown = results.scorecard.shown("main"), []
    for row in rows:
        cells = [_estimate(row, metric.name, metric.decimals) for metric in metrics]
        shown.append(_policy_row(results, row, [*cells, _time(row["decision_ms"])]))
        if results.scorecard.objective in metrics:
            shown += _extreme_seeds(row, metrics, TextCell())
        if _is_published(row):
            cells = [_published(row, metric) for metric in metrics]
            shown.append(TextRow("paper", (*cells, TextCell()), aside=True))
    if name := results.selection.bound_name:
        cells = [_estimate(rows[0], f"bound_{m.name}", m.decimals) for m in metrics]
        bound = TextRow(name, (*cells, _time(bound_ms := rows[0]["bound_ms"])))
        shown.append(TextRow(name, remark="incomplete") if bound_ms is None else bound)
    headings = ("Policy", *(metric.heading for metric in metrics), "ms")
    return TextTable(_title(results, traffic), headings, shown)


def _rewards(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    """Return the reward's own table. That of the other means has no room for another column."""
    metrics, shown = [_fitted(m, rows) for m in results.scorecard.shown("reward")], []
    for row in rows:
        cells = [_estimate(row, metric.name, metric.decimals) for metric in metrics]
        shown += [_policy_row(results, row, cells), *_extreme_seeds(row, metrics)]
    title = f"{traffic}: reward {name_of(results.scenario.reward)}"
    return TextTable(title, ("Policy", *(metric.heading for metric in metrics)), shown)


def _fitted(metric: Metric, rows: list[SummaryRow]) -> Metric:
    """Give a metric enough decimals for three digits. A user's reward can be of any size."""
    largest = max(abs(row[metric.name] or 0.0) for row in rows)
    needed = min(2 - math.floor(math.log10(largest)), 12) if largest else 0
    return dataclasses.replace(metric, decimals=max(metric.decimals, needed))


def _extreme_seeds(row: SummaryRow, metrics: list[Metric], *after: TextCell) -> Iterator[TextRow]:
    """Yield the asides of a policy's worst and best seed. `after` fills any further columns."""
    for extreme in EXTREMES if row.get("best_seed") and row["seeds"] > 1 else ():
        key = f"{extreme}_seed"
        cells = [_estimate(row, f"{key}_{m.name}", m.decimals) for m in metrics]
        yield TextRow(f"{extreme}: {row[key]}", (*cells, *after), aside=True)


def _comparisons(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    scorecard, against = results.scorecard, results.selection.against
    topics, columns = [], {}
    if results.switching:
        topics.append("switching")
        for m in results.switching:
            columns[m.heading] = [_estimate(row, m.name, m.decimals) for row in rows]
    if against is not None:
        topics.append(f"against {against}")
        rivals = [{} if row["policy"] == against else row for row in rows]  # Its own row is blank.
        key = f"{scorecard.objective.name}_difference"
        decimals = scorecard.objective.decimals
        if scorecard.objective.shown == "reward":
            decimals = _fitted(scorecard.objective, rows).decimals
        columns["Difference"] = [_estimate(row, key, decimals, sign="+") for row in rivals]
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
    name = row["policy"] + " *" * row.get("yardstick", False)
    if row["status"] == "ok":
        return TextRow(name, tuple(cells))
    done = f"{row['draws']:,} of {results.selection.draws:,} {results.settings.unit}s done"
    return TextRow(name, remark=f"{row['status']}: no means, {done}")


def _is_published(row: SummaryRow) -> bool:
    return any(row.get(f"paper_{name}") is not None for name in PAPER_DECIMALS)


def _published(row: SummaryRow, metric: Metric) -> TextCell:
    """Return the paper's mean, padded so that its decimal point lines up with ours."""
    if (decimals := PAPER_DECIMALS.get(metric.name)) is None:
        return TextCell()
    padding = " " * (metric.decimals - decimals)
    return TextCell(f"{row[f'paper_{metric.name}']:.{decimals}f}{padding}")


def _estimate(row: SummaryRow, name: str, decimals: int, sign: str = "-") -> TextCell:
    mean, interval = row.get(name), row.get(f"{name}_ci95")
    if mean is None:
        return TextCell()
    # A small difference with a smaller interval must not read as 0.0000 ±0.0000.
    while sign == "+" and decimals < 7 and interval and max(abs(mean), interval) < 10**-decimals:
        decimals += 1
    return TextCell(
        f"{mean:{sign}z.{decimals}f}", "" if interval is None else f"{interval:.{decimals}f}"
    )


def _share(share: float | None) -> TextCell:
    return TextCell("" if share is None else f"{share:.1%}")


def _gap(row: SummaryRow, metric: Metric) -> TextCell:
    difference = row[f"gap_{metric.name}"]
    gap = "" if difference is None else f"{difference:+z.{metric.decimals}f} {metric.heading}"
    if _has_ratio(row):
        gap = f"{row['gap']:+z.1%}"
    return TextCell(gap + ("*" if row["beyond_payload"] else " "))


def _has_ratio(row: SummaryRow) -> bool:
    """Say whether to show the gap as a share. A share of a bound near zero would mean little."""
    return row["gap"] is not None and row["gap"] < _LARGEST_GAP


def _time(value: float | None) -> TextCell:
    """Show a time to three significant digits, with at most three decimals."""
    if value is None:
        return TextCell()
    decimals = min(max(2 - math.floor(math.log10(max(value, 1e-9))), 0), 3)
    return TextCell(f"{value:.{decimals}f}")
