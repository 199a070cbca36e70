"""Run one policy on one draw or episode, and make its record."""

import dataclasses
import random
import sys
import time
from typing import Any

import numpy as np

from baselines.evaluation.study.records import Tally
from baselines.evaluation.study.study import Study, begin
from baselines.evaluation.study.watchdog import FIRST_CALL_S, Watchdog
from sat_env import Allocation, Episode, InfeasibleAllocationError, InForce, Snapshot, score


class PolicyFault(Exception):
    """A policy misbehaved on a draw.

    The message completes the sentence "the policy ...". If the policy raised an exception, that
    is the `__cause__`.
    """


class Measurer:
    """Loads one of a study's policies, or its bound, and measures it.

    A record depends only on the traffic and the draw's number, not on what was measured before.
    """

    def __init__(self, study: Study, name: str, watchdog: Watchdog) -> None:
        self.study, self.source, self.watchdog = study, study.sources[name], watchdog
        self.policy: Any = self.source.load()
        self.is_bound = name == study.selection.bound_name
        self.repeatable: bool | None = None  # None until it is warmed up
        self._checked: set[str] = set()

    def check(self, traffic: str) -> None:
        """Let a policy that has an agent's `check` refuse the system before any draw is run."""
        if traffic not in self._checked and {"check", "payload"} <= set(dir(self.policy)):
            snapshot = self._draw(traffic, 0)
            self.policy.check(snapshot.system, len(snapshot.cell))
        self._checked.add(traffic)

    def warm_up(self, traffic: str, index: int) -> None:
        """Make two untimed decisions, so that imports and compilation do not count later.

        The policy is `repeatable` if the two are the same.
        """
        snapshot, answers = self._draw(traffic, index), []
        for grace_s in (FIRST_CALL_S, 0.0):
            self._seed_globals(index)
            answers.append(self._decide(snapshot, grace_s))
        self.repeatable = self.is_bound or all(
            np.array_equal(*(getattr(answer, entry.name) for answer in answers))
            for entry in dataclasses.fields(Allocation)
        )

    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        """Return the record of a draw, or raise `PolicyFault`."""
        start, steps = time.perf_counter(), self.study.settings.steps
        tally = Tally(self.study, index)
        episode = begin(self.study.scenario, self.study.settings, traffic, index)
        self._seed_globals(index)
        if steps is None:
            self._step(episode.snapshot, tally)
        for step in range(steps or 0):
            try:
                self._step(episode.snapshot, tally, episode)
            except PolicyFault as fault:
                raise PolicyFault(f"{fault} (at step {step})") from fault.__cause__
        return tally.record() | {"seconds": time.perf_counter() - start}

    def _draw(self, traffic: str, index: int) -> Snapshot:
        return begin(self.study.scenario, self.study.settings, traffic, index).snapshot

    def _step(self, snapshot: Snapshot, tally: Tally, episode: Episode | None = None) -> None:
        answer = self._decide(snapshot)
        if self.is_bound:
            tally.add_values(
                {self.study.scorecard.bounded.name: float(answer)}, self.watchdog.elapsed_s
            )
            if episode is not None:  # Traffic ignores the allocation, so an empty one will do.
                episode.step(Allocation(carriers=np.zeros(snapshot.system.beams, dtype=int)))
            return
        try:
            scheduled = self._schedule(snapshot, answer, tally)
            outcome = score(snapshot, scheduled) if episode is None else episode.step(scheduled)
        except InfeasibleAllocationError as error:
            raise PolicyFault(f"returned an infeasible allocation: {error}") from None
        tally.add(snapshot, answer, outcome, self.watchdog.elapsed_s)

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
        """Make a policy that uses the global generators repeatable, whatever ran before it."""
        seed = self.study.settings.seed_of(index)
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
        if self.source.reference is None and "torch" in sys.modules:
            sys.modules["torch"].default_generator.manual_seed(seed)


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
