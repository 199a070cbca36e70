"""Score one allocation policy on one draw or episode, and make its record."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from baselines.evaluation.measuring.measurer import Draw
from baselines.evaluation.study.failures import PolicyFault
from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.records import (
    INFINITE_GAP,
    RATE_QUANTILES,
    Record,
    detailed_draws,
    format_counts,
    users_to_detail,
)
from sat_env import Allocation, InfeasibleAllocationError, InForce, Outcome, Snapshot, score
from sat_env.seam.model import SnapshotSet, UserFunction, freedom_in
from sat_env.seam.viewer import beam_quantities

_PLOTTED_STEPS = 1000
_MOST_USERS_SCORED_QUICKLY = 10_000
# Each step keeps this many quantiles of its users' rates. Those of the episode are taken from them.
_STEP_QUANTILES = 20 * RATE_QUANTILES


class AllocationSheet:
    """The scoresheet of one draw, or of one episode of moving traffic. It averages the steps."""

    def __init__(self, draw: Draw) -> None:
        self._draw = draw
        self._study = draw.study
        self._traffic = draw.study.scenario.traffic[draw.traffic]
        self._is_bound = draw.policy_name == draw.study.selection.bound_name
        scheduler = draw.study.settings.scheduler
        # SCIP writes its schedule into the allocation, and `score` keeps that.
        self._scheduler = "native" if scheduler == "scip" else scheduler
        if draw.study.settings.steps is None:
            self._episode = None
            self._snapshot = draw.guarded.snapshot(draw.traffic, draw.index)
        else:
            self._episode = draw.guarded.episode(draw.traffic, draw.index)
            self._snapshot = self._episode.snapshot
        self._step = 0
        self._sums: dict[str, float] = defaultdict(float)
        self._freedom: set[str] = set()
        self._scip_statuses: Counter[str] = Counter()
        self._scip_gap = 0.0
        self._detail = _Detail(draw)

    def policy_input(self) -> Snapshot:
        snapshot: Snapshot = _private_copy(self._snapshot)
        return snapshot

    def enter(self, answer: Any, seconds: float) -> None:
        # Scoring is not the policy's work, so it must not run into the policy's time limit.
        is_native = self._study.settings.scheduler == "native"
        if is_native and len(self._snapshot.cell) <= _MOST_USERS_SCORED_QUICKLY:
            self._draw.watchdog.relax()
        else:
            self._draw.watchdog.stop()
        values = self._bound_values(answer) if self._is_bound else self._policy_values(answer)
        for name, value in values.items():
            self._sums[name] += value
        self._sums["decision_ms"] += 1e3 * seconds
        self._detail.add_values(self._step, values)
        self._step += 1

    def record(self) -> Record:
        record: Record = {name: total / self._step for name, total in self._sums.items()}
        if not self._is_bound:
            record["freedom"] = " ".join(sorted(self._freedom))
        if "scip_s" in self._sums:
            record["scip_status"] = format_counts(self._scip_statuses)
            record["scip_gap"] = self._scip_gap
        if detail := self._detail.entries(self._step):
            record["detail"] = detail
        return record

    def _bound_values(self, bound: float) -> dict[str, float]:
        if self._episode is not None:  # Traffic ignores the allocation, so any will do.
            self._score(Allocation(carriers=np.zeros(self._snapshot.system.beams, dtype=int)))
        return {self._study.scorecard.bounded.name: float(bound)}

    def _policy_values(self, allocation: object) -> dict[str, float]:
        """Score an allocation, and return the value of each metric."""
        if not isinstance(allocation, Allocation):
            found = "None" if allocation is None else f"a value of type {type(allocation).__name__}"
            raise PolicyFault(f"returned {found}, not a sat_env.Allocation")
        snapshot = self._snapshot
        try:
            scheduled = self._schedule(allocation)
            outcome = self._score(scheduled)
        except InfeasibleAllocationError as error:
            raise PolicyFault(f"returned an infeasible allocation: {error}") from None
        self._freedom |= freedom_in(snapshot, outcome)
        self._detail.add_outcome(self._step, snapshot, outcome)
        values = {}
        for metric in self._study.scorecard.measured(self._study.settings.steps):
            if metric.name == REWARD.name:
                reward = self._draw.guarded.reward
                value = reward(snapshot, scheduled, outcome, self._draw.index, self._step)
            else:
                value = metric.value(snapshot, allocation, outcome)
            values[metric.name] = value
        return values

    def _score(self, allocation: Allocation) -> Outcome:
        """Score an allocation, and move an episode on."""
        if self._episode is None:
            return score(self._snapshot, allocation, self._scheduler)
        try:
            outcome = self._episode.step(allocation, self._scheduler)
        except ValueError as error:
            if type(error) is ValueError and isinstance(self._traffic, UserFunction):
                steps = self._study.settings.steps
                raise self._traffic.fault(f"cannot last {steps:,} steps: {error}") from None
            raise
        self._snapshot = self._episode.snapshot
        return outcome

    def _schedule(self, allocation: Allocation) -> Allocation:
        """Let SCIP choose each user's carrier, if it is the study's scheduler."""
        settings = self._study.settings
        if settings.scheduler != "scip":
            return allocation
        from baselines.policies.paper.scip import schedule

        try:
            scheduled, reports = schedule(self._snapshot, allocation, settings.scip_time_limit_s)
        except RuntimeError as error:
            raise PolicyFault(f"could not be scheduled: {error}") from None
        self._scip_statuses.update(report.status for report in reports)
        for report in reports:
            gap = report.gap if report.gap < INFINITE_GAP else INFINITE_GAP
            self._scip_gap = max(self._scip_gap, gap)
        self._sums["scip_s"] += sum(report.seconds for report in reports)
        return scheduled


class _Detail:
    """Collects what the figures need of a draw. Later draws keep less, or nothing."""

    def __init__(self, draw: Draw) -> None:
        self._draw = draw
        self._beams = draw.study.scenario.system.beams
        self._requested_mbps = np.zeros(self._beams)
        self._offered_mbps = np.zeros(self._beams)
        self._rates_mbps: list[np.ndarray] = []
        self._entries: dict[str, list[float]] = defaultdict(list)

    def add_outcome(self, step: int, snapshot: Snapshot, outcome: Outcome) -> None:
        if self._draw.index < detailed_draws(self._beams):
            self._requested_mbps += np.bincount(snapshot.cell, snapshot.demand_mbps, self._beams)
            self._offered_mbps += np.bincount(snapshot.cell, outcome.rate_mbps, self._beams)
            stride = 1 + self._draw.steps // 1000  # A long episode is thinned, to save memory.
            if step % stride == 0:
                self._rates_mbps.append(_quantiles(outcome.rate_mbps, _STEP_QUANTILES))
        if self._draw.index == 0 and step == 0:
            self._add_first_decision(snapshot, outcome)

    def add_values(self, step: int, values: dict[str, float]) -> None:
        """Keep the course of the first episode."""
        study = self._draw.study
        if self._draw.index == 0 and study.settings.steps and step < _PLOTTED_STEPS:
            for metric in (study.scorecard.objective, *study.scorecard.shown("switching")):
                if metric.name in values:
                    self._entries[metric.name].append(round(values[metric.name], 6))

    def entries(self, steps: int) -> dict[str, list[float]]:
        entries = dict(self._entries)
        if self._rates_mbps:
            rates_mbps = _quantiles(np.concatenate(self._rates_mbps), RATE_QUANTILES)
            entries["requested_mbps"] = (self._requested_mbps / steps).round(3).tolist()
            entries["offered_mbps"] = (self._offered_mbps / steps).round(3).tolist()
            entries["rates_mbps"] = rates_mbps.round(3).tolist()
        return entries

    def _add_first_decision(self, snapshot: Snapshot, outcome: Outcome) -> None:
        self._entries["serving_beam"] = outcome.serving_beam.tolist()
        self._entries["carriers"] = outcome.carriers.tolist()
        # A report draws built-in traffic again, but must not need the user's code or files.
        traffic = self._draw.study.scenario.traffic[self._draw.traffic]
        if isinstance(traffic, UserFunction | SnapshotSet):
            self._entries |= users_to_detail(snapshot)
        if snapshot.system.layout is not None:
            for name, values in beam_quantities(snapshot, outcome)._asdict().items():
                self._entries[f"beam_{name}"] = values.tolist()


def _quantiles(values: np.ndarray, count: int) -> np.ndarray:
    """Return `count` evenly spaced quantiles. Equal counts let those of many draws be pooled."""
    ranks = (np.arange(count) + 0.5) * len(values) / count
    return np.sort(values)[ranks.astype(int)]


def _private_copy(value: Any) -> Any:
    """Return a copy for the policy, so that it cannot alter the snapshot that it is scored on.

    The arrays are read-only and can be shared, but the objects that hold them cannot.
    """
    if isinstance(value, np.ndarray):
        return value.view()
    if not isinstance(value, (Snapshot, InForce, Allocation)):
        return value
    twin = object.__new__(type(value))
    vars(twin).update({name: _private_copy(part) for name, part in vars(value).items()})
    return twin
