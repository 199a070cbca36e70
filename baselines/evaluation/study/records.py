"""The record of one draw or episode, which is what a worker returns and a saved run stores.

A record holds the draw's number and seed, the value of each metric, and the decision time. Early
draws also hold a "detail" for the figures.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.evaluation.study.metrics import Scorecard
from baselines.evaluation.study.study import RunSettings
from sat_env import Snapshot, System
from sat_env.seam.model import USER_FIELDS

Record = dict[str, Any]

RATE_QUANTILES = 50
# SCIP's gap is infinite while its own bound is zero. JSON has no infinity, so we store SCIP's 1e20.
INFINITE_GAP = 1e20


def detailed_draws(beams: int) -> int:
    """Return how many of the first draws also store the rates of their users and cells."""
    return min(500, 30_000 // beams)


def record_fields(scorecard: Scorecard, settings: RunSettings, is_bound: bool) -> dict[str, type]:
    """Return the fields of a record, besides `draw` and `seed`, in the frame's order."""
    if is_bound:
        return {scorecard.bounded.name: float, "decision_ms": float}
    fields: dict[str, type] = {metric.name: float for metric in scorecard.shown("main")}
    fields["decision_ms"] = float
    fields |= {metric.name: float for metric in scorecard.measured(settings.steps)}
    fields |= dict.fromkeys(scorecard.labels, str)
    if settings.scheduler == "scip":
        fields |= {"scip_status": str, "scip_gap": float, "scip_s": float}
    return fields


def users_to_detail(snapshot: Snapshot) -> dict[str, list[float]]:
    """Return a snapshot's users as entries of a record's detail."""
    return {f"users_{name}": getattr(snapshot, name).tolist() for name in USER_FIELDS}


def users_from_detail(detail: Mapping[str, np.ndarray], system: System) -> Snapshot | None:
    """Return the users that a record's detail holds, or None if it holds none."""
    if "users_cell" not in detail:
        return None
    fields: dict[str, Any] = {name: detail[f"users_{name}"] for name in USER_FIELDS}
    for name in ("cell", "neighbour"):
        fields[name] = fields[name].astype(int)
    return Snapshot(system, **fields)


def format_counts(counts: Counter[str]) -> str:
    """Write counts as text, such as "optimal:5 timelimit:1"."""
    return " ".join(f"{name}:{counts[name]}" for name in sorted(counts))


def parse_counts(text: str) -> Counter[str]:
    pairs = (word.split(":") for word in text.split())
    return Counter({name: int(count) for name, count in pairs})
