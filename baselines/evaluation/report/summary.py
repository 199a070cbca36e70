"""One row of figures for each traffic and policy: the content of every table."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.report.paper import published
from baselines.evaluation.report.statistics import TIE_NQU, estimate, paired
from baselines.evaluation.study.records import METRICS, SWITCHES, format_counts, parse_counts
from baselines.evaluation.study.results import Results
from sat_env.seam.model import PAYLOADS

SummaryRow = dict[str, Any]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Summary:
    """Every row has the same keys. None stands for a figure that does not exist."""

    results: Results
    rows: list[SummaryRow]


def summarise(results: Results) -> Summary:
    rows = []
    for traffic in results.scenario.traffic:
        other = results.complete(traffic, results.selection.against)
        bound = results.complete(traffic, results.selection.bound_name)
        for policy in results.selection.policies:
            rows.append(_row(results, traffic, policy, other, bound))
    return Summary(results, rows)


def _row(
    results: Results, traffic: str, policy: str, other: Columns | None, bound: Columns | None
) -> SummaryRow:
    settings, selection = results.settings, results.selection
    columns = results.complete(traffic, policy)
    failed = any(f.policy == policy and (f.hung or f.traffic == traffic) for f in results.failures)
    row: SummaryRow = {"traffic": traffic, "policy": policy}
    row["draws"] = len((columns or results.columns(traffic, policy))["draw"])
    for name in METRICS:
        row |= _mean(columns, name)
    row["decision_ms"] = _mean(columns, "decision_ms")["decision_ms"]
    row["status"] = "ok" if columns else "failed" if failed else "incomplete"
    paper = published(results, traffic, policy)
    row |= {f"paper_{name}": paper.get(name) for name in METRICS}
    if settings.steps is not None:
        row["steps"] = settings.steps
        for name in SWITCHES:
            row |= _mean(columns, name)
    if selection.against is not None:
        row |= {"against": selection.against} | _against(columns, other)
    if selection.bound is not None:
        row |= {"bound": selection.bound} | _above_bound(columns, bound, selection.bound)
    if settings.scheduler == "scip":
        row |= _solver(columns)
    return row


def _mean(columns: Columns | None, name: str, prefix: str = "") -> SummaryRow:
    figure = estimate(columns[name]) if columns else None
    return {prefix + name: figure and figure.mean, f"{prefix}{name}_ci95": figure and figure.ci95}


def _against(columns: Columns | None, other: Columns | None) -> SummaryRow:
    keys = ("nqu_difference", "nqu_difference_ci95", "won", "tied")
    if not columns or not other:
        return dict.fromkeys(keys)
    difference, won, tied = paired(columns["nqu"], other["nqu"])
    return dict(zip(keys, (difference.mean, difference.ci95, won, tied), strict=True))


def _above_bound(columns: Columns | None, bound: Columns | None, payload: str) -> SummaryRow:
    row = _mean(bound, "nqu", "bound_")
    row |= {"bound_ms": _mean(bound, "decision_ms")["decision_ms"]}
    row |= {"gap": None, "beyond_payload": None, "gap_nqu": None}
    if columns:
        used = {part for parts in set(columns["freedom"]) for part in parts.split()}
        row["beyond_payload"] = not used <= PAYLOADS[payload]
        if bound:
            row["gap_nqu"] = float(columns["nqu"].mean()) - row["bound_nqu"]
        if bound and row["bound_nqu"] > TIE_NQU:
            row["gap"] = row["gap_nqu"] / row["bound_nqu"]
    return row


def _solver(columns: Columns | None) -> SummaryRow:
    if not columns:
        return dict.fromkeys(("scip_status", "scip_gap", "scip_s"))
    return {
        "scip_status": format_counts(sum(map(parse_counts, columns["scip_status"]), Counter())),
        "scip_gap": float(columns["scip_gap"].max()),
        "scip_s": float(columns["scip_s"].mean()),
    }
