"""One policy on one draw or episode, and the record that it leaves."""

import dataclasses
import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.evaluation.plugins.source import PolicySource
from baselines.evaluation.study.records import Tally
from baselines.evaluation.study.study import RunSettings, begin
from baselines.evaluation.study.watchdog import FIRST_CALL_S, Watchdog
from sat_env import Allocation, Episode, InfeasibleAllocationError, InForce, Snapshot, score
from sat_env.seam.commands import Scenario


@dataclass(frozen=True)
class Job:
    """All that a worker needs for one policy. With `is_bound`, the source gives a lower bound."""

    scenario: Scenario
    settings: RunSettings
    source: PolicySource
    is_bound: bool
    time_limit_s: float
    model: str


class PolicyFault(Exception):
    """The message completes "the policy ..."; the cause is the policy's own exception, if any."""


class Measurer:
    """Measures a loaded policy. Each record depends on the traffic and the draw's number alone."""

    def __init__(self, job: Job, policy: Callable[..., Any], watchdog: Watchdog) -> None:
        self.job, self.policy, self.watchdog = job, policy, watchdog
        self.repeatable: bool | None = None  # None until it is warmed up
        self._suits: set[str] = set()

    def check(self, traffic: str) -> None:
        """Let a trained agent, or any policy with its `check`, refuse a system at the outset."""
        if traffic not in self._suits and {"check", "payload"} <= set(dir(self.policy)):
            snapshot = self._draw(traffic, 0)
            self.policy.check(snapshot.system, len(snapshot.cell))  # type: ignore[attr-defined]
        self._suits.add(traffic)

    def warm_up(self, traffic: str, index: int) -> None:
        """Decide twice off the clock, so that imports and compilation are over; compare the two."""
        snapshot, answers = self._draw(traffic, index), []
        for grace_s in (FIRST_CALL_S, 0.0):
            self._seed_globals(index)
            answers.append(self._decide(snapshot, grace_s))
        self.repeatable = self.job.is_bound or all(
            np.array_equal(*(getattr(answer, entry.name) for answer in answers))
            for entry in dataclasses.fields(Allocation)
        )

    def measure(self, traffic: str, index: int) -> dict[str, Any]:
        start = time.perf_counter()
        settings = self.job.settings
        tally = Tally(index, settings, self.job.scenario.system.beams)
        episode = begin(self.job.scenario, settings, traffic, index)
        self._seed_globals(index)
        if settings.steps is None:
            self._step(episode.snapshot, tally)
        for step in range(settings.steps or 0):
            try:
                self._step(episode.snapshot, tally, episode)
            except PolicyFault as fault:
                raise PolicyFault(f"{fault} (at step {step})") from fault.__cause__
        return tally.record() | {"seconds": time.perf_counter() - start}

    def _draw(self, traffic: str, index: int) -> Snapshot:
        return begin(self.job.scenario, self.job.settings, traffic, index).snapshot

    def _step(self, snapshot: Snapshot, tally: Tally, episode: Episode | None = None) -> None:
        answer = self._decide(snapshot)
        if self.job.is_bound:
            tally.add_bound(answer, self.watchdog.elapsed_s)
            if episode is not None:  # Traffic does not depend on actions, so any will move it on.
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
            with self.watchdog.limit(self.job.time_limit_s + grace_s):
                answer = self.policy(private)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if self.job.is_bound and type(error) is ValueError:
                raise  # The bound does not cover this scenario: a refusal, not a fault.
            raise PolicyFault(f"raised {type(error).__name__}: {error}".rstrip(": ")) from error
        if not self.job.is_bound and not isinstance(answer, Allocation):
            kind = "None" if answer is None else f"a value of type {type(answer).__name__}"
            raise PolicyFault(f"returned {kind}, not a sat_env.Allocation")
        return answer

    def _schedule(self, snapshot: Snapshot, allocation: Allocation, tally: Tally) -> Allocation:
        settings = self.job.settings
        if settings.scheduler == "native":
            return allocation
        from baselines.policies.paper.scip import schedule

        try:
            scheduled, reports = schedule(snapshot, allocation, settings.scip_time_limit_s)
        except RuntimeError as error:
            raise PolicyFault(f"could not be scheduled: {error}") from None
        statuses = Counter(report.status for report in reports)
        gap = max((report.gap for report in reports), default=0.0)
        tally.add_solver(statuses, gap, sum(report.seconds for report in reports))
        return scheduled

    def _seed_globals(self, index: int) -> None:
        """Make a policy that uses the global generators repeatable, whatever ran before it."""
        seed = self.job.settings.seed_of(index)
        random.seed(seed)
        np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
        if self.job.source.reference is None and "torch" in sys.modules:
            sys.modules["torch"].default_generator.manual_seed(seed)


def _private_copy(value: Any) -> Any:
    """The arrays are immutable, but a policy could still swap one on the object that is scored."""
    if isinstance(value, np.ndarray):
        return value.view()
    if not isinstance(value, Snapshot | InForce | Allocation):
        return value
    twin = object.__new__(type(value))
    vars(twin).update({name: _private_copy(part) for name, part in vars(value).items()})
    return twin
