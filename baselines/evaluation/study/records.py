"""The record of one draw or episode: what is stored, and what the figures are drawn from."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from baselines.evaluation.study.study import RunSettings
from sat_env import Allocation, Outcome, Snapshot
from sat_env.seam.model import freedom_used

METRICS = ("nqu", "nu", "offered_gbps", "min_rate_mbps")
SWITCHES = ("handovers", "carrier_changes")
RATE_QUANTILES = 50
COURSE_STEPS = 1000
# SCIP's gap is infinite while its own bound is zero; it writes that as 1e20, which JSON can hold.
INFINITE_GAP = 1e20


def detailed_draws(beams: int) -> int:
    """Return how many draws, from the first, also keep their users' and their cells' rates."""
    return min(500, 30_000 // beams)


def record_fields(settings: RunSettings, is_bound: bool) -> dict[str, type]:
    """Return the fields that every record of a study has, besides `draw` and `seed`."""
    if is_bound:
        return {"nqu": float, "decision_ms": float}
    numbers = (*METRICS, "decision_ms", "scheduling_gap", "demand_spread_mbps")
    fields: dict[str, type] = dict.fromkeys(numbers + (SWITCHES if settings.steps else ()), float)
    fields["freedom"] = str
    if settings.scheduler == "scip":
        fields |= {"scip_status": str, "scip_gap": float, "scip_s": float}
    return fields


def format_counts(counts: Counter[str]) -> str:
    return " ".join(f"{name}:{counts[name]}" for name in sorted(counts))


def parse_counts(text: str) -> Counter[str]:
    return Counter({name: int(count) for name, count in (w.split(":") for w in text.split())})


class Tally:
    """Collects the steps of one episode, or the only step of a draw, and averages them."""

    def __init__(self, draw: int, settings: RunSettings, beams: int) -> None:
        self.draw, self.settings = draw, settings
        self.detailed = draw < detailed_draws(beams)
        self.step = 0
        self.sums: dict[str, float] = defaultdict(float)
        self.freedom: set[str] | None = None
        self.statuses: Counter[str] = Counter()
        self.gap = 0.0
        self.cells = np.zeros((2, beams))
        self.rates: list[np.ndarray] = []
        self.example: dict[str, list[float]] = defaultdict(list)

    def add(self, snapshot: Snapshot, chosen: Allocation, outcome: Outcome, seconds: float) -> None:
        beams = snapshot.system.beams
        requested = np.bincount(snapshot.cell, snapshot.demand_mbps, beams)
        for name in (*METRICS, "scheduling_gap", *(SWITCHES if self.settings.steps else ())):
            self.sums[name] += float(getattr(outcome, name))
        self.sums["decision_ms"] += 1e3 * seconds
        self.sums["demand_spread_mbps"] += float(requested.std())
        self.freedom = (self.freedom or set()) | freedom_used(snapshot, chosen)
        if self.detailed:
            self.cells += requested, np.bincount(snapshot.cell, outcome.rate_mbps, beams)
            if self.step % (1 + (self.settings.steps or 1) // 1000) == 0:
                self.rates.append(_quantiles(outcome.rate_mbps, 20 * RATE_QUANTILES))
        if self.draw == 0 and self.step == 0:
            self.example["serving_beam"] = outcome.serving_beam.tolist()
            self.example["carriers"] = outcome.carriers.tolist()
        self._next_step(**{name: getattr(outcome, name) for name in ("nqu", *SWITCHES)})

    def add_bound(self, nqu: float, seconds: float) -> None:
        self.sums["nqu"] += float(nqu)
        self.sums["decision_ms"] += 1e3 * seconds
        self._next_step(nqu=nqu)

    def add_solver(self, statuses: Counter[str], gap: float, seconds: float) -> None:
        self.statuses += statuses
        self.gap = max(self.gap, gap if gap < INFINITE_GAP else INFINITE_GAP)
        self.sums["scip_s"] += seconds

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"draw": self.draw, "seed": self.settings.seed_of(self.draw)}
        record |= {name: total / self.step for name, total in self.sums.items()}
        if self.freedom is not None:
            record["freedom"] = " ".join(sorted(self.freedom))
        if "scip_s" in self.sums:
            record |= {"scip_status": format_counts(self.statuses), "scip_gap": self.gap}
        detail = dict(self.example)
        if self.rates:
            requested, offered = (self.cells / self.step).round(3).tolist()
            rates = _quantiles(np.concatenate(self.rates), RATE_QUANTILES).round(3).tolist()
            detail |= {"requested_mbps": requested, "offered_mbps": offered, "rates_mbps": rates}
        return record | {"detail": detail} if detail else record

    def _next_step(self, **course: float) -> None:
        if self.draw == 0 and self.settings.steps and self.step < COURSE_STEPS:
            for name, value in course.items():
                self.example[name].append(round(float(value), 6))
        self.step += 1


def _quantiles(values: np.ndarray, count: int) -> np.ndarray:
    """Return the middle value of each of `count` equal parts, so that draws can be pooled."""
    if not len(values):
        return values
    return np.sort(values)[((np.arange(count) + 0.5) * len(values) / count).astype(int)]
