"""The summary of a study: one row of means for each traffic and policy."""

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.report.paper import PAPER_DECIMALS, published
from baselines.evaluation.report.statistics import TIE, estimate, paired
from baselines.evaluation.study.metrics import Metric, Scorecard
from baselines.evaluation.study.records import format_counts, parse_counts
from baselines.evaluation.study.results import Columns, Results
from sat_env.seam.model import PAYLOADS

SummaryRow = dict[str, Any]
EXTREMES = ("worst", "best")


@dataclass(frozen=True)
class Summary:
    """The rows of the CSV output. All have the same keys, with None for a missing value."""

    results: Results
    rows: list[SummaryRow]


def summarise(results: Results) -> Summary:
    keys = itertools.product(results.scenario.traffic, results.selection.policies)
    return Summary(results, [_row(results, traffic, policy) for traffic, policy in keys])


def _row(results: Results, traffic: str, policy: str) -> SummaryRow:
    settings, selection, scorecard = results.settings, results.selection, results.scorecard
    columns = results.complete(traffic, policy)
    members = selection.members(policy)
    failed = any(failure.stops(traffic, name) for failure in results.failures for name in members)
    row: SummaryRow = {"traffic": traffic, "policy": policy}
    row["draws"] = results.draws_done(traffic, policy)
    row |= _means(results, traffic, columns, scorecard.shown("main"))
    row["decision_ms"] = _mean(columns, "decision_ms")
    row["status"] = "ok" if columns else "failed" if failed else "incomplete"
    if results.scenario.hopping is None:
        paper = published(results, traffic, policy)
        row |= {f"paper_{name}": paper.get(name) for name in PAPER_DECIMALS}
    else:
        row["yardstick"] = results.is_yardstick(policy)
    row |= _means(results, traffic, columns, [m for m in scorecard.tabled if m.shown == "reward"])
    if settings.steps is not None:
        row |= {"steps": settings.steps}
        row |= _means(results, traffic, columns, scorecard.shown("switching"))
    if selection.against is not None:
        is_itself = policy == selection.against
        other = columns if is_itself else results.complete(traffic, selection.against)
        row |= {"against": selection.against} | _against(results, traffic, columns, other)
    if selection.bound is not None:
        row |= _above_bound(results, traffic, columns, selection.bound)
    if settings.scheduler == "scip":
        row |= _solver(columns)
    if selection.seeds:
        row |= _extreme_seeds(columns, selection.seeds.get(policy, ()), scorecard)
    return row


def _mean(columns: Columns | None, name: str) -> float | None:
    return float(columns[name].mean()) if columns else None


def _means(
    results: Results, traffic: str, columns: Columns | None, metrics: list[Metric], prefix: str = ""
) -> SummaryRow:
    """Return each metric's mean and its interval, under keys such as `nqu` and `nqu_ci95`."""
    row: SummaryRow = {}
    for metric in metrics:
        key = prefix + metric.name
        mean = ci95 = None
        if columns:
            mean, ci95 = estimate(results.samples(traffic, columns[metric.name]))
        row |= {key: mean, f"{key}_ci95": ci95}
    return row


def _against(
    results: Results, traffic: str, columns: Columns | None, other: Columns | None
) -> SummaryRow:
    metric = results.scorecard.objective
    name = metric.name
    keys = (f"{name}_difference", f"{name}_difference_ci95", "won", "tied")
    if not columns or not other:
        return dict.fromkeys(keys)
    scale = results.scale_of(name, np.concatenate([columns[name], other[name]]))
    difference, won, tied = paired(columns[name], other[name], metric.lower_is_better, scale)
    if traffic in results.dependent:
        ours = results.samples(traffic, columns[name])
        theirs = ours if other is columns else results.samples(traffic, other[name])
        difference = paired(ours, theirs)[0]
    return dict(zip(keys, (*difference, won, tied), strict=True))


def _above_bound(
    results: Results, traffic: str, columns: Columns | None, payload: str
) -> SummaryRow:
    """Return the bound, and the policy's gap to it both as a share and as a difference."""
    metric = results.scorecard.bounded
    bound = results.complete(traffic, results.selection.bound_name)
    row = {"bound": payload} | _means(results, traffic, bound, [metric], "bound_")
    row["bound_ms"] = _mean(bound, "decision_ms")
    mean, least = _mean(columns, metric.name), _mean(bound, metric.name)
    difference = share = beyond = None
    if mean is not None and least is not None:
        difference = mean - least
        share = difference / least if least > TIE else None
    if columns:
        beyond = not set(" ".join(set(columns["freedom"].flat)).split()) <= PAYLOADS[payload]
    return row | {"gap": share, "beyond_payload": beyond, f"gap_{metric.name}": difference}


def _extreme_seeds(
    columns: Columns | None, labels: tuple[str, ...], scorecard: Scorecard
) -> SummaryRow:
    """Return the seeds with the worst and the best mean objective, and their means."""
    objective, metrics = scorecard.objective, scorecard.beside_objective
    row: SummaryRow = {"seeds": len(labels) or None}
    for extreme in EXTREMES:
        keys = [f"{extreme}_seed", *(f"{extreme}_seed_{metric.name}" for metric in metrics)]
        row |= dict.fromkeys(keys)
        if columns and labels:
            means = columns[objective.name].mean(axis=1)
            lowest = objective.lower_is_better == (extreme == "best")
            seed = int(means.argmin() if lowest else means.argmax())
            values = [float(columns[metric.name][seed].mean()) for metric in metrics]
            row |= zip(keys, [labels[seed], *values], strict=True)
    return row


def _solver(columns: Columns | None) -> SummaryRow:
    if not columns:
        return dict.fromkeys(("scip_status", "scip_gap", "scip_s"))
    counts = map(parse_counts, columns["scip_status"].flat)
    return {
        "scip_status": format_counts(sum(counts, Counter())),
        "scip_gap": float(columns["scip_gap"].max()),
        "scip_s": _mean(columns, "scip_s"),
    }
