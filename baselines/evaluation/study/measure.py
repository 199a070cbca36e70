"""Run one allocation policy on one draw or episode, and make its record."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.policy_runner import PolicyFault, PolicyRunner
from baselines.evaluation.study.records import Tally
from baselines.evaluation.study.watchdog import FIRST_CALL_S
from sat_env import Allocation, InfeasibleAllocationError, InForce, Outcome, Snapshot, score
from sat_env.seam.model import UserFunction


class Measurer(PolicyRunner):
    """Measures a policy of the allocation problem, or the bound."""

    def warm_up(self, traffic: str, index: int) -> None:
        with self._on(traffic, index):
            snapshot, answers = self.experiment.snapshot(traffic, index), []
            for grace_s in (FIRST_CALL_S, 0.0):
                self._seed_globals(index)
                answers.append(self._decide(snapshot, grace_s))
        self.repeatable = self.is_bound or all(
            np.array_equal(*(getattr(answer, entry.name) for answer in answers))
            for entry in dataclasses.fields(Allocation)
        )

    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        start, tally = time.perf_counter(), Tally(self.study, traffic, index)
        self._seed_globals(index)
        with self._on(traffic, index):
            if self.study.settings.steps is None:
                snapshot = self.experiment.snapshot(traffic, index)
                self._step(snapshot, tally, functools.partial(score, snapshot))
            else:
                self._run_episode(traffic, tally)
        return tally.record() | {"seconds": time.perf_counter() - start}

    def _check_agent(self, snapshot: Snapshot) -> None:
        self.policy.check(snapshot.system, len(snapshot.cell))

    def _run_episode(self, traffic: str, tally: Tally) -> None:
        episode, steps = self.experiment.episode(traffic, tally.draw), self.study.settings.steps
        function = self.study.scenario.traffic[traffic]

        def take_step(allocation: Allocation) -> Outcome:
            try:
                return episode.step(allocation)
            except ValueError as error:
                if type(error) is ValueError and isinstance(function, UserFunction):
                    raise function.fault(f"cannot last {steps:,} steps: {error}") from None
                raise

        for step in range(steps or 0):
            try:
                self._step(episode.snapshot, tally, take_step)
            except PolicyFault as fault:
                raise PolicyFault(f"{fault} (at step {step})") from fault.__cause__

    def _step(
        self, snapshot: Snapshot, tally: Tally, take: Callable[[Allocation], Outcome]
    ) -> None:
        """Let the policy decide. `take` scores its allocation, and moves an episode on."""
        answer, seconds = self._decide(snapshot), self.watchdog.elapsed_s
        if self.is_bound:
            tally.add_values({self.study.scorecard.bounded.name: float(answer)}, seconds)
            if self.study.settings.steps:  # Traffic ignores the allocation, so any will do.
                take(Allocation(carriers=np.zeros(snapshot.system.beams, dtype=int)))
            return
        try:
            scheduled = self._schedule(snapshot, answer, tally)
            outcome = take(scheduled)
        except InfeasibleAllocationError as error:
            raise PolicyFault(f"returned an infeasible allocation: {error}") from None
        given = {}
        if self.study.scenario.reward is not None:
            moment = tally.draw, tally.step
            given[REWARD.name] = self.experiment.reward(snapshot, scheduled, outcome, *moment)
        tally.add(snapshot, answer, outcome, seconds, given)

    def _decide(self, snapshot: Snapshot, grace_s: float = 0.0) -> Any:
        private = _private_copy(snapshot)
        with self.watchdog.limit(self.study.time_limit_s + grace_s):
            answer = self._ask(private)
        if not self.is_bound and not isinstance(answer, Allocation):
            kind = "None" if answer is None else f"a value of type {type(answer).__name__}"
            raise PolicyFault(f"returned {kind}, not a sat_env.Allocation")
        return answer

    def _schedule(self, snapshot: Snapshot, allocation: Allocation, tally: Tally) -> Allocation:
        settings = self.study.settings
        if settings.scheduler == "native":
            return allocation
        from baselines.policies.paper.scip import schedule

        try:
            scheduled, reports = schedule(snapshot, allocation, settings.scip_time_limit_s)
        except RuntimeError as error:
            raise PolicyFault(f"could not be scheduled: {error}") from None
        gap = max((report.gap for report in reports), default=0.0)
        tally.add_solver([r.status for r in reports], gap, sum(r.seconds for r in reports))
        return scheduled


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
