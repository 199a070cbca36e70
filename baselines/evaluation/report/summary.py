"""The summary of a study: one row of means for each traffic and policy."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.report import ranking
from baselines.evaluation.report.statistics import TIE, estimate, paired
from baselines.evaluation.study.metrics import Metric, Scorecard
from baselines.evaluation.study.records import format_counts, parse_counts
from baselines.evaluation.study.results import Columns, Results
from baselines.tasks.leaderboard import RECORD, Leaderboard
from sat_env.seam.model import PAYLOADS

SummaryRow = dict[str, Any]
EXTREMES = ("worst", "best")


@dataclass(frozen=True)
class Summary:
    """What the tables show of some results.

    Attributes:
        results: Those results.
        rows: The rows of the CSV output. All have the same keys, with None for a missing value.
        entrants: For each traffic, the rows of the table of policies by traffic.
    """

    results: Results
    rows: list[SummaryRow]
    entrants: dict[str, list[ranking.Entrant]]


def summarise(results: Results) -> Summary:
    entrants = {traffic: ranking.entrants(results, traffic) for traffic in results.scenario.traffic}
    rows = []
    for traffic, listed in entrants.items():
        for policy in results.selection.rows:
            row = _row(results, traffic, policy)
            row["mark"] = ranking.mark_of(results, traffic, policy, listed)
            if results.leaderboard is not None:
                row |= _on_task(results, results.leaderboard, traffic, policy)
            rows.append(row)
    return Summary(results, rows, entrants)


def _row(results: Results, traffic: str, policy: str) -> SummaryRow:
    settings = results.settings
    selection = results.selection
    scorecard = results.scorecard
    columns = results.complete(traffic, policy)
    row: SummaryRow = {"traffic": traffic, "policy": policy}
    row["draws"] = results.draws_done(traffic, policy)
    row |= _means(results, traffic, columns, scorecard.shown("main"))
    row["decision_ms"] = _mean(columns, "decision_ms")
    row["status"] = "ok" if columns else _why_unfinished(results, traffic, policy)
    row.update(results.problem.summary_columns(results, traffic, policy))
    further = [metric for metric in scorecard.tabled if metric.shown != "main"]
    row |= _means(results, traffic, columns, further)
    if settings.steps is not None:
        row["steps"] = settings.steps
        row |= _means(results, traffic, columns, scorecard.shown("switching"))
    if selection.against is not None:
        is_itself = policy == selection.against
        rival = columns if is_itself else results.complete(traffic, selection.against)
        row["against"] = selection.against
        row |= _against(results, traffic, columns, rival)
    if selection.bound is not None:
        row |= _above_bound(results, traffic, columns, selection.bound)
    if settings.scheduler == "scip":
        row |= _solver(columns)
    if selection.seeds:
        row |= _extreme_seeds(columns, selection.seeds.get(policy, ()), scorecard)
    return row


def _why_unfinished(results: Results, traffic: str, policy: str) -> str:
    for name in results.selection.members(policy):
        if any(failure.stops(traffic, name) for failure in results.failures):
            return "failed"
    return "incomplete"


def _mean(columns: Columns | None, name: str) -> float | None:
    """Return a column's mean, or None if it is missing or was not recorded."""
    mean = float(columns[name].mean()) if columns else math.nan
    return None if math.isnan(mean) else mean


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
    results: Results, traffic: str, columns: Columns | None, rival: Columns | None
) -> SummaryRow:
    """Return the paired difference from a rival, and the shares of the draws won and tied."""
    metric = results.scorecard.objective
    key = f"{metric.name}_difference"
    if not columns or not rival:
        return dict.fromkeys((key, f"{key}_ci95", "won", "tied"))
    ours = columns[metric.name]
    theirs = rival[metric.name]
    scale = results.scale_of(metric.name, np.concatenate([ours, theirs]))
    difference, won, tied = paired(ours, theirs, metric.lower_is_better, scale)
    if traffic in results.dependent:
        our_samples = results.samples(traffic, ours)
        their_samples = our_samples if theirs is ours else results.samples(traffic, theirs)
        difference, _, _ = paired(our_samples, their_samples)
    return {key: difference.mean, f"{key}_ci95": difference.ci95, "won": won, "tied": tied}


def _on_task(results: Results, leaderboard: Leaderboard, traffic: str, policy: str) -> SummaryRow:
    """Return a policy's place, its paired difference as a share of the record, and the verdict."""
    row: SummaryRow = {
        "task": leaderboard.task,
        "partial": results.is_partial,
        "recorded": policy == RECORD,
        "record_holder": leaderboard.holders[traffic],
    }
    row |= dict.fromkeys(("above_record", "above_record_ci95", "place", "places", "verdict"))
    columns = results.complete(traffic, policy)
    if not columns or policy == RECORD or results.is_yardstick(policy):
        return row
    objective = results.scorecard.objective.name
    ours = columns[objective]
    record = results.columns(traffic, RECORD)[objective]
    difference, _, _ = paired(ours, record)
    if size := abs(float(record.mean())):
        row["above_record"] = difference.mean / size
        row["above_record_ci95"] = None if difference.ci95 is None else difference.ci95 / size
    row["place"], row["places"] = ranking.place_on_task(results, traffic, ours)
    row["verdict"] = ranking.verdict_on_task(results, ours, record)
    return row


def _above_bound(
    results: Results, traffic: str, columns: Columns | None, payload: str
) -> SummaryRow:
    """Return the bound, and the policy's gap to it both as a share and as a difference."""
    metric = results.scorecard.bounded
    bound = results.complete(traffic, results.selection.bound_name)
    row = {"bound": payload} | _means(results, traffic, bound, [metric], "bound_")
    row["bound_ms"] = _mean(bound, "decision_ms")
    mean = _mean(columns, metric.name)
    least = _mean(bound, metric.name)
    difference = share = beyond = None
    if mean is not None and least is not None:
        difference = mean - least
        share = difference / least if least > TIE else None
    if columns:
        used = {part for text in set(columns["freedom"].flat) for part in text.split()}
        beyond = not used <= PAYLOADS[payload]
    return row | {"gap": share, "beyond_payload": beyond, f"gap_{metric.name}": difference}


def _extreme_seeds(
    columns: Columns | None, labels: tuple[str, ...], scorecard: Scorecard
) -> SummaryRow:
    """Return the seeds with the worst and the best mean objective, and their means."""
    objective = scorecard.objective
    metrics = scorecard.beside_objective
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
