"""Run one allocation policy on one draw or episode, and make its record."""

import dataclasses
from typing import Any

import numpy as np

from baselines.evaluation.study.experiment import Experiment
from baselines.evaluation.study.failures import PolicyFault
from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.policy_runner import PolicyRunner
from baselines.evaluation.study.records import Tally
from sat_env import Allocation, InfeasibleAllocationError, InForce, Outcome, Snapshot, score
from sat_env.seam.model import UserFunction


class AllocationSheet:
    """The scoresheet of one draw, or of one episode of moving traffic.

    Attributes:
        snapshot: The users that the next allocation is for.
    """

    def __init__(self, experiment: Experiment, traffic: str, index: int) -> None:
        self._experiment = experiment
        self._study = experiment.study
        self._traffic = self._study.scenario.traffic[traffic]
        self._tally = Tally(self._study, traffic, index)
        if self._study.settings.steps is None:
            self._episode = None
            self.snapshot = experiment.snapshot(traffic, index)
        else:
            self._episode = experiment.episode(traffic, index)
            self.snapshot = self._episode.snapshot

    def enter(self, answer: Allocation, seconds: float) -> None:
        snapshot = self.snapshot
        tally = self._tally
        try:
            scheduled = self._schedule(answer)
            outcome = self._score(scheduled)
        except InfeasibleAllocationError as error:
            raise PolicyFault(f"returned an infeasible allocation: {error}") from None
        given = {}
        if self._study.scenario.reward is not None:
            reward = self._experiment.reward(snapshot, scheduled, outcome, tally.draw, tally.step)
            given[REWARD.name] = reward
        tally.add(snapshot, answer, outcome, seconds, given)

    def enter_bound(self, bound: float, seconds: float) -> None:
        self._tally.add_values({self._study.scorecard.bounded.name: float(bound)}, seconds)
        if self._episode is not None:  # Traffic ignores the allocation, so any will do.
            self._score(Allocation(carriers=np.zeros(self.snapshot.system.beams, dtype=int)))

    def record(self) -> dict[str, Any]:
        return self._tally.record()

    def _score(self, allocation: Allocation) -> Outcome:
        """Score an allocation, and move an episode on."""
        if self._episode is None:
            return score(self.snapshot, allocation)
        try:
            outcome = self._episode.step(allocation)
        except ValueError as error:
            if type(error) is ValueError and isinstance(self._traffic, UserFunction):
                steps = self._study.settings.steps
                raise self._traffic.fault(f"cannot last {steps:,} steps: {error}") from None
            raise
        self.snapshot = self._episode.snapshot
        return outcome

    def _schedule(self, allocation: Allocation) -> Allocation:
        settings = self._study.settings
        if settings.scheduler == "native":
            return allocation
        from baselines.policies.paper.scip import schedule

        try:
            scheduled, reports = schedule(self.snapshot, allocation, settings.scip_time_limit_s)
        except RuntimeError as error:
            raise PolicyFault(f"could not be scheduled: {error}") from None
        statuses = [report.status for report in reports]
        gap = max((report.gap for report in reports), default=0.0)
        self._tally.add_solver(statuses, gap, sum(report.seconds for report in reports))
        return scheduled


class Measurer(PolicyRunner[AllocationSheet]):
    """Measures a policy of the allocation problem, or the bound."""

    def _scoresheet(self, traffic: str, index: int) -> AllocationSheet:
        return AllocationSheet(self.experiment, traffic, index)

    def _play(self, sheet: AllocationSheet) -> None:
        enter = sheet.enter_bound if self.is_bound else sheet.enter
        steps = self.study.settings.steps
        for step in range(steps or 1):
            try:
                answer = self._decide(sheet.snapshot)
                enter(answer, self.watchdog.elapsed_s)
            except PolicyFault as fault:
                if steps is None:
                    raise
                raise PolicyFault(f"{fault} (at step {step})") from fault.__cause__

    def _first_answer(self, traffic: str, index: int, grace_s: float) -> Any:
        return self._decide(self.experiment.snapshot(traffic, index), grace_s)

    def _are_same(self, first: Any, second: Any) -> bool:
        return self.is_bound or all(
            np.array_equal(getattr(first, entry.name), getattr(second, entry.name))
            for entry in dataclasses.fields(Allocation)
        )

    def _environment(self) -> tuple[str, dict[str, Any]]:
        scenario = self.study.scenario
        shape = "Grid" if self.policy.grid or scenario.system.layout is not None else "Row"
        keywords = {"reward": scenario.reward or "nqu"}
        if self.study.settings.steps is None:
            return f"Beam{shape}-v0", keywords
        return f"Beam{shape}Dynamic-v0", keywords | {"dynamics": scenario.dynamics}

    def _check_agent(self, snapshot: Snapshot) -> None:
        self.policy.check(snapshot.system, len(snapshot.cell))

    def _decide(self, snapshot: Snapshot, grace_s: float = 0.0) -> Any:
        private = _private_copy(snapshot)
        with self.watchdog.limit(self.study.time_limit_s + grace_s):
            answer = self._ask(private)
        if not self.is_bound and not isinstance(answer, Allocation):
            kind = "None" if answer is None else f"a value of type {type(answer).__name__}"
            raise PolicyFault(f"returned {kind}, not a sat_env.Allocation")
        return answer


def _private_copy(value: Any) -> Any:
    """Return a copy for the policy, so that it cannot alter the snapshot that it is scored on.

    The arrays are read-only and can be shared, but the objects that hold them cannot.
    """
    if isinstance(value, np.ndarray):
        return value.view()
    if not isinstance(value, Snapshot | InForce | Allocation):
        return value
    twin = object.__new__(type(value))
    vars(twin).update({name: _private_copy(part) for name, part in vars(value).items()})
    return twin
