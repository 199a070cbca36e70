"""Run one policy on one draw or episode, and make its record."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from baselines.evaluation.study.experiment import Experiment, Probes
from baselines.evaluation.study.failures import Failure, FunctionFault
from baselines.evaluation.study.generators import seed_globals
from baselines.evaluation.study.inputs import InputWatch
from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.records import Tally
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.watchdog import FIRST_CALL_S, Watchdog
from sat_env import Allocation, InfeasibleAllocationError, InForce, Outcome, Snapshot, score
from sat_env.seam.model import FunctionError, UserFunction


class PolicyFault(Exception):
    """A policy misbehaved on a draw.

    The message completes the sentence "the policy ...". If the policy raised an exception, that
    is the `__cause__`.
    """


class Measurer:
    """Loads one of a study's policies, or its bound, and measures it.

    A record depends only on the traffic and the draw's number, not on what was measured before.
    Its methods raise `FunctionFault` where the user's traffic, reward or observation is to blame.
    """

    def __init__(
        self, study: Study, name: str, watchdog: Watchdog, watch: InputWatch | None = None
    ) -> None:
        self.study, self.name, self.watchdog = study, name, watchdog
        self.experiment = Experiment(study, watchdog, watch or InputWatch())
        self.source = study.sources[name]
        self.policy: Any = self.source.load()
        self.is_bound = name == study.selection.bound_name
        self.repeatable: bool | None = None  # None until it is warmed up
        self._checked: set[str] = set()

    def probes(self) -> dict[str, Probes]:
        """Try the user's functions on each traffic. Every worker does so first, and alike."""
        found = {}
        for traffic in self.study.scenario.traffic if self.study.functions else ():
            with self._on(traffic, 0):
                found[traffic] = self.experiment.probes(traffic)
        return found

    def check(self, traffic: str) -> None:
        """Let a policy that has an agent's `check` refuse the system before any draw is run."""
        if traffic not in self._checked and {"check", "payload"} <= set(dir(self.policy)):
            with self._on(traffic, 0):
                snapshot = self.experiment.snapshot(traffic, 0)
                self.policy.check(snapshot.system, len(snapshot.cell))
        self._checked.add(traffic)

    def warm_up(self, traffic: str, index: int) -> None:
        """Make two untimed decisions, so that imports and compilation do not count later.

        The policy is `repeatable` if the two are the same.
        """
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
        """Return the record of a draw, or raise `PolicyFault`."""
        start, tally = time.perf_counter(), Tally(self.study, traffic, index)
        self._seed_globals(index)
        with self._on(traffic, index):
            if self.study.settings.steps is None:
                snapshot = self.experiment.snapshot(traffic, index)
                self._step(snapshot, tally, functools.partial(score, snapshot))
            else:
                self._run_episode(traffic, tally)
        return tally.record() | {"seconds": time.perf_counter() - start}

    @contextlib.contextmanager
    def _on(self, traffic: str, index: int) -> Iterator[None]:
        """Add the draw to a fault of the user's functions."""
        try:
            yield
        except FunctionError as error:
            place = Failure(self.name, traffic, index, str(error))
            raise FunctionFault.at(place, self.study.settings.unit) from error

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
        try:
            with self.watchdog.limit(self.study.time_limit_s + grace_s):
                answer = self.policy(private)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self.is_bound and type(error) is ValueError:
                raise  # The bound does not cover this scenario, which is the user's mistake.
            if isinstance(error, FunctionError) and self.study.scenario.observation is not None:
                raise  # An agent calls the observation function.
            raise PolicyFault(f"raised {type(error).__name__}: {error}".rstrip(": ")) from error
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

    def _seed_globals(self, index: int) -> None:
        seed_globals(self.study.settings.seed_of(index), torch=self.source.reference is None)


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
