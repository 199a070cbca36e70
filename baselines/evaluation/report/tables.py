"""The summary as tables of text for people to read, before any format's markup."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from baselines.evaluation.report.summary import Summary, SummaryRow
from baselines.evaluation.study.records import INFINITE_GAP, METRICS, parse_counts
from baselines.evaluation.study.results import Results
from sat_env import System

_HEADINGS = ("NQU", "NU", "Offered Gbps", "Min. Mbps")
_DECIMALS = (4, 3, 3, 2)
_PAPER_DECIMALS = (3, 3, 3, 2)
_LARGEST_GAP = 10.0


@dataclass(frozen=True)
class TextCell:
    value: str = ""
    interval: str = ""


@dataclass(frozen=True)
class TextRow:
    """`remark` takes the place of the cells. An `aside` belongs to the line above it."""

    name: str
    cells: tuple[TextCell, ...] = ()
    remark: str = ""
    aside: bool = False


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: tuple[str, ...]
    rows: tuple[TextRow, ...]


def tables(summary: Summary) -> Iterator[TextTable]:
    """Yield each traffic's means, then whichever comparisons were asked for."""
    results = summary.results
    for traffic in results.scenario.traffic:
        rows = [row for row in summary.rows if row["traffic"] == traffic]
        yield _means(results, traffic, rows)
        if columns := _comparisons(results):
            yield _compared(results, traffic, rows, columns)
        if results.settings.scheduler == "scip":
            yield _solver(results, traffic, rows)


def footnotes(summary: Summary) -> Iterator[str]:
    settings, selection = summary.results.settings, summary.results.selection
    yield (
        f"Means over {settings.unit}s, ± their 95% intervals; ms is the time of one decision. "
        "NQU and NU are the normalised quadratic and plain unmet demand: lower is better."
    )
    if any(row["paper_nqu"] is not None for row in summary.rows):
        yield "paper: the mean of 500 other draws, as published in arXiv:2109.09385."
    if settings.steps is not None:
        yield "Handovers and carrier changes are per step."
    if selection.against is not None:
        yield (
            f"Difference: NQU less that of {selection.against} on the same {settings.unit}s. "
            f"Won: the share of {settings.unit}s with a lower NQU than it."
        )
    if selection.bound is not None:
        yield (
            f"Gap: how far the mean NQU is above the bound, which no allocation of the "
            f"{selection.bound} payload can beat."
        )
    if any(row.get("gap_nqu") is not None and not _has_ratio(row) for row in summary.rows):
        yield "Where the bound is at or near zero, the gap is a difference in NQU, not a share."
    if any(row.get("beyond_payload") for row in summary.rows):
        yield f"* Uses more freedom than the {selection.bound} payload, so may beat the bound."
    if settings.scheduler == "scip":
        yield "SCIP's gap is between its best schedule and its own bound, in the worst beam."


def setting(results: Results, traffic: str) -> str:
    settings, draws, system = results.settings, results.selection.draws, results.scenario.system
    words = f"{traffic}: {draws:,} {settings.unit}{'s' * (draws > 1)}"
    if settings.steps is not None:
        words += f" of {settings.steps:,} step{'s' * (settings.steps > 1)}"
    where = "the paper's system" if system == System() else f"{system.beams} beams"
    return f"{words}, {where}, seed {settings.seed}"


def _means(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    lines = []
    for row in rows:
        cells = (*map(_estimate, [row] * 4, METRICS, _DECIMALS), _time(row["decision_ms"]))
        lines.append(_line(results, row, cells))
        if row["paper_nqu"] is not None:
            # The space stands for the decimal that the paper lacks, and keeps the points in line.
            paper = [
                TextCell(f"{row[f'paper_{name}']:.{theirs}f}" + " " * (ours - theirs))
                for name, theirs, ours in zip(METRICS, _PAPER_DECIMALS, _DECIMALS, strict=True)
            ]
            lines.append(TextRow("paper", (*paper, TextCell()), aside=True))
    if name := results.selection.bound_name:
        row = rows[0]
        cells = (
            _estimate(row, "bound_nqu", 4),
            TextCell(),
            TextCell(),
            TextCell(),
            _time(row["bound_ms"]),
        )
        finished = row["bound_nqu"] is not None
        lines.append(TextRow(name, cells) if finished else TextRow(name, remark="incomplete"))
    return TextTable(setting(results, traffic), ("Policy", *_HEADINGS, "ms"), tuple(lines))


def _comparisons(results: Results) -> dict[str, Callable[[SummaryRow], TextCell]]:
    columns: dict[str, Callable[[SummaryRow], TextCell]] = {}
    if results.settings.steps is not None:
        columns["Handovers"] = lambda row: _estimate(row, "handovers", 2)
        columns["Carrier changes"] = lambda row: _estimate(row, "carrier_changes", 2)
    if results.selection.against is not None:
        columns["Difference"] = lambda row: _estimate(_rival(row), "nqu_difference", 4, sign="+")
        columns["Won"] = lambda row: _share(_rival(row).get("won"))
        if results.settings.steps is None:
            columns["Tied"] = lambda row: _share(_rival(row).get("tied"))
    if results.selection.bound is not None:
        columns["Gap"] = _gap
    return columns


def _compared(
    results: Results,
    traffic: str,
    rows: list[SummaryRow],
    columns: dict[str, Callable[[SummaryRow], TextCell]],
) -> TextTable:
    selection = results.selection
    topics = ["switching"] * (results.settings.steps is not None)
    topics += [f"against {selection.against}"] * (selection.against is not None)
    topics += ["gap to the bound"] * (selection.bound is not None)
    lines = [_line(results, row, tuple(cell(row) for cell in columns.values())) for row in rows]
    return TextTable(f"{traffic}: {', '.join(topics)}", ("Policy", *columns), tuple(lines))


def _solver(results: Results, traffic: str, rows: list[SummaryRow]) -> TextTable:
    counts = [parse_counts(row["scip_status"] or "") for row in rows]
    statuses = sorted({"optimal"}.union(*counts))
    lines = []
    for row, count in zip(rows, counts, strict=True):
        gap = row["scip_gap"] or 0.0
        cells = [TextCell(f"{count[status]:,}") for status in statuses]
        cells += [
            TextCell("infinite" if gap >= INFINITE_GAP else f"{gap:.2%}"),
            _time(row["scip_s"]),
        ]
        lines.append(_line(results, row, tuple(cells)))
    title = f"{traffic}: beams by SCIP's status, at {results.settings.scip_time_limit_s:g} s a beam"
    return TextTable(title, ("Policy", *statuses, "Largest gap", "s a decision"), tuple(lines))


def _line(results: Results, row: SummaryRow, cells: tuple[TextCell, ...]) -> TextRow:
    if row["status"] == "ok":
        return TextRow(row["policy"], cells)
    done = f"{row['draws']:,} of {results.selection.draws:,} {results.settings.unit}s done"
    return TextRow(row["policy"], remark=f"{row['status']}: no means, {done}")


def _rival(row: SummaryRow) -> SummaryRow:
    """The policy that the others are compared against has nothing to say of itself."""
    return {} if row["policy"] == row["against"] else row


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


def _gap(row: SummaryRow) -> TextCell:
    gap = "" if row["gap_nqu"] is None else f"{row['gap_nqu']:+z.4f} NQU"
    if _has_ratio(row):
        gap = f"{row['gap']:+z.1%}"
    return TextCell(gap + ("*" if row["beyond_payload"] else " "))


def _has_ratio(row: SummaryRow) -> bool:
    """A share of a bound near zero says more about the bound than about the policy."""
    return row["gap"] is not None and row["gap"] < _LARGEST_GAP


def _time(value: float | None) -> TextCell:
    if value is None:
        return TextCell()
    decimals = min(max(2 - math.floor(math.log10(max(value, 1e-9))), 0), 3)
    return TextCell(f"{value:.{decimals}f}")
