"""The record of one draw or episode, which is what a worker returns and a saved run stores.

A record holds the mean of each metric. Early draws also hold a "detail" for the figures.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from baselines.evaluation.study.metrics import Scorecard
from baselines.evaluation.study.study import RunSettings, Study
from sat_env import Allocation, Outcome, Snapshot, System
from sat_env.seam.model import USER_FIELDS, SnapshotSet, UserFunction, freedom_used
from sat_env.seam.viewer import beam_quantities

RATE_QUANTILES = 50
PLOTTED_STEPS = 1000
# SCIP's gap is infinite while its own bound is zero. JSON has no infinity, so we store SCIP's 1e20.
INFINITE_GAP = 1e20


def detailed_draws(beams: int) -> int:
    """Return how many of the first draws also store the rates of their users and cells."""
    return min(500, 30_000 // beams)


def record_fields(scorecard: Scorecard, settings: RunSettings, is_bound: bool) -> dict[str, type]:
    """Return the fields of a record, besides `draw` and `seed`, in the frame's order."""
    if is_bound:
        return {scorecard.bounded.name: float, "decision_ms": float}
    main, measured = scorecard.shown("main"), scorecard.measured(settings.steps)
    numbers = [m.name for m in main] + ["decision_ms"] + [m.name for m in measured if m not in main]
    fields: dict[str, type] = {
        **dict.fromkeys(numbers, float),
        **dict.fromkeys(scorecard.labels, str),
    }
    if settings.scheduler == "scip":
        fields |= {"scip_status": str, "scip_gap": float, "scip_s": float}
    return fields


def stored_users(detail: Mapping[str, np.ndarray], system: System) -> Snapshot | None:
    """Return the users that draw 0 of the user's own traffic stores, or None for other traffic."""
    if "users_cell" not in detail:
        return None
    fields: dict[str, Any] = {name: detail[f"users_{name}"] for name in USER_FIELDS}
    return Snapshot(system, **fields | {k: fields[k].astype(int) for k in ("cell", "neighbour")})


def format_counts(counts: Counter[str]) -> str:
    """Write counts as text, such as "optimal:5 timelimit:1"."""
    return " ".join(f"{name}:{counts[name]}" for name in sorted(counts))


def parse_counts(text: str) -> Counter[str]:
    return Counter({name: int(count) for name, count in (w.split(":") for w in text.split())})


class Tally:
    """Collects the steps of one episode, or the only step of a draw, and averages them."""

    def __init__(self, study: Study, traffic: str, draw: int) -> None:
        # A report draws built-in traffic again, but must not need the user's code or files.
        self.keeps_users = isinstance(study.scenario.traffic[traffic], UserFunction | SnapshotSet)
        self.scorecard, self.settings, self.draw = study.scorecard, study.settings, draw
        self.step = 0
        self.sums: dict[str, float] = defaultdict(float)
        self.freedom: set[str] | None = None
        self.statuses: Counter[str] = Counter()
        self.gap = 0.0
        self.cell_mbps = np.zeros((2, study.scenario.system.beams))  # requested, then offered
        self.rates: list[np.ndarray] = []
        self.detail: dict[str, list[float]] = defaultdict(list)

    def add(
        self,
        snapshot: Snapshot,
        chosen: Allocation,
        outcome: Outcome,
        seconds: float,
        given: dict[str, float],
    ) -> None:
        """Add a policy's step, whose allocation it took `seconds` to choose.

        `given` holds the values of the metrics that cannot measure themselves.
        """
        beams, steps = snapshot.system.beams, self.settings.steps
        self.freedom = (self.freedom or set()) | freedom_used(snapshot, chosen)
        if self.draw < detailed_draws(beams):
            user_mbps = snapshot.demand_mbps, outcome.rate_mbps
            self.cell_mbps += [np.bincount(snapshot.cell, mbps, beams) for mbps in user_mbps]
            if self.step % (1 + (steps or 1) // 1000) == 0:
                self.rates.append(_quantiles(outcome.rate_mbps, 20 * RATE_QUANTILES))
        if self.draw == 0 and self.step == 0:
            self.detail["serving_beam"] = outcome.serving_beam.tolist()
            self.detail["carriers"] = outcome.carriers.tolist()
            if self.keeps_users:
                self.detail |= {f"users_{n}": getattr(snapshot, n).tolist() for n in USER_FIELDS}
            if snapshot.system.layout is not None:
                for name, values in beam_quantities(snapshot, outcome)._asdict().items():
                    self.detail[f"beam_{name}"] = values.tolist()
        metrics = [m for m in self.scorecard.measured(steps) if m.name not in given]
        values = {m.name: m.value(snapshot, chosen, outcome) for m in metrics}
        self.add_values(given | values, seconds)

    def add_values(self, values: dict[str, float], seconds: float) -> None:
        """End a step with the values of its metrics. A bound's step has nothing else."""
        for name, value in (values | {"decision_ms": 1e3 * seconds}).items():
            self.sums[name] += value
        if self.draw == 0 and self.settings.steps and self.step < PLOTTED_STEPS:
            for metric in (self.scorecard.objective, *self.scorecard.shown("switching")):
                if metric.name in values:
                    self.detail[metric.name].append(round(values[metric.name], 6))
        self.step += 1

    def add_solver(self, statuses: Iterable[str], gap: float, seconds: float) -> None:
        """Add what SCIP reported on this step: each beam's status, the largest gap and the time."""
        self.statuses.update(statuses)
        self.gap = max(self.gap, gap if gap < INFINITE_GAP else INFINITE_GAP)
        self.sums["scip_s"] += seconds

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"draw": self.draw, "seed": self.settings.seed_of(self.draw)}
        record |= {name: total / self.step for name, total in self.sums.items()}
        if self.freedom is not None:
            record["freedom"] = " ".join(sorted(self.freedom))
        if "scip_s" in self.sums:
            record |= {"scip_status": format_counts(self.statuses), "scip_gap": self.gap}
        detail = dict(self.detail)
        if self.rates:
            requested, offered = (self.cell_mbps / self.step).round(3).tolist()
            rates = _quantiles(np.concatenate(self.rates), RATE_QUANTILES).round(3).tolist()
            detail |= {"requested_mbps": requested, "offered_mbps": offered, "rates_mbps": rates}
        return record | {"detail": detail} if detail else record


def _quantiles(values: np.ndarray, count: int) -> np.ndarray:
    """Return `count` evenly spaced quantiles. Equal counts let those of many draws be pooled."""
    return np.sort(values)[((np.arange(count) + 0.5) * len(values) / count).astype(int)]
