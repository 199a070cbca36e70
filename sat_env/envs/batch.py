"""The state of a batch of episodes.

A *slot* holds one episode at a time. The single environment is a batch of one slot.
"""

from typing import Any

import numpy as np

from sat_env.envs.allocation.compiled_stepper import CompiledSlots
from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.allocation.python_stepper import PythonSlots
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.hopping.stepper import HoppingSlots
from sat_env.envs.stepping import Threads
from sat_env.kernels import arrays
from sat_env.kernels.arrays import BoolArray, FloatArray, SingleArray
from sat_env.kernels.step import StepArrays
from sat_env.model.snapshot import Snapshot

AnyProblem = AllocationEnvConfig | HoppingEnvConfig
Cohort = CompiledSlots | PythonSlots | HoppingSlots


class Batch:
    """Slots that each have their own random stream.

    An episode ends under the problem that it began with, and new episodes take `problem`. So
    after a change of problem there is more than one cohort of slots, until the old episodes end.
    """

    def __init__(self, problem: AnyProblem, slots: int, threads: int = 1) -> None:
        self.slots, self.threads = slots, Threads(threads)
        self.episode = arrays.new_episode(problem.interface.system.beams, slots)
        self._cohorts = [self._new_cohort(problem)]

    @property
    def problem(self) -> Any:
        """The problem of the episodes that begin from now on."""
        return self._cohorts[-1].problem

    @problem.setter
    def problem(self, problem: AnyProblem) -> None:
        running = [cohort for cohort in self._cohorts if cohort.members.any()]
        self._cohorts = [*running, self._new_cohort(problem)]

    def problem_at(self, slot: int) -> Any:
        """Return the problem of a slot's present episode."""
        return self.cohort_of(slot).problem

    def run(
        self,
        acting: BoolArray,
        beginning: BoolArray,
        actions: FloatArray,
        reached: SingleArray | None = None,
    ) -> StepArrays:
        """Step the slots in `acting`, then reset those in `beginning`.

        The arguments must be contiguous arrays of exactly these types: the kernel does not check.
        The results are new arrays, except for a `reached` that is given. That spares a large
        batch from having the operating system clear fresh memory at every step.
        """
        shape = (self.slots, *self.problem.interface.observation_space.shape)
        none_begin = reached is not None and not beginning.any()
        step = StepArrays(
            acting,
            beginning,
            actions,
            metrics=np.zeros(self.slots, self.problem.metrics_type),
            rewards=np.zeros(self.slots),
            reached=np.empty(shape, np.float32) if reached is None else reached,
            begun=np.empty((0, *shape[1:]) if none_begin else shape, np.float32),
        )
        *older, newest = self._cohorts
        for cohort in older:
            nobody = np.zeros_like(beginning)
            cohort.run(step._replace(acting=acting & cohort.members, beginning=nobody))
        newest.run(step._replace(acting=acting & newest.members) if older else step)
        newest.members |= beginning
        if older:
            for cohort in older:
                cohort.members &= ~beginning
            self._cohorts = [*(cohort for cohort in older if cohort.members.any()), newest]
        return step

    def at_last_step(self) -> Any:
        """Return which slots' traffic ends with the next step, or just False if none can."""
        last: Any = False
        for cohort in self._cohorts:
            if isinstance(cohort, PythonSlots):
                last = last | cohort.at_last_step()
        return last

    def snapshot(self, slot: int) -> Snapshot:
        return self.cohort_of(slot).snapshot(slot)

    def load(self, slot: int, snapshot: Snapshot) -> SingleArray:
        """Replace the users of an episode that has just begun, and return its observation."""
        if isinstance(cohort := self.cohort_of(slot), CompiledSlots):
            cohort.members[slot] = False
            cohort = self._new_cohort(self.problem, len(snapshot.cell))
            cohort.members[slot] = True
            self._cohorts.insert(0, cohort)
        cohort.load(slot, snapshot)
        seen = cohort.queues(slot) if isinstance(cohort, HoppingSlots) else snapshot
        return self.problem.interface.observe(seen)

    def saved(self) -> dict[str, Any]:
        """Return a copy of the state that holds only values and arrays, for `restored`."""
        cohorts = [
            {
                "problem": {n: getattr(cohort.problem, n) for n in cohort.problem.__match_args__},
                "members": cohort.members.copy(),
                **cohort.saved(),
            }
            for cohort in self._cohorts
        ]
        episode = arrays.copy_fields(self.episode)
        return {"threads": self.threads.count, "episode": episode, "cohorts": cohorts}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Batch":
        kind = (
            HoppingEnvConfig if "hopping" in saved["cohorts"][0]["problem"] else AllocationEnvConfig
        )
        problems = [kind(**entry["problem"]) for entry in saved["cohorts"]]
        batch = cls(problems[-1], len(saved["episode"]["seeds"]), saved["threads"])
        arrays.fill_fields(batch.episode, saved["episode"])
        batch._cohorts = []
        for problem, entry in zip(problems, saved["cohorts"], strict=True):
            users = entry["users"]["cell"].shape[1] if "users" in entry else None
            cohort = batch._new_cohort(problem, users)
            cohort.members[:] = entry["members"]
            cohort.restore(entry)
            batch._cohorts.append(cohort)
        if users not in (None, problem.slot_size):
            batch.problem = problem  # The last cohort must have room for a new episode.
        return batch

    def close(self) -> None:
        self.threads.close()

    def _new_cohort(self, problem: AnyProblem, users: int | None = None) -> Cohort:
        if isinstance(problem, HoppingEnvConfig):
            return HoppingSlots(problem, self.episode, self.threads)
        if not problem.is_compiled:
            return PythonSlots(problem, self.episode)
        return CompiledSlots(problem, self.episode, self.threads, users or problem.interface.users)

    def cohort_of(self, slot: int) -> Any:
        return next(cohort for cohort in self._cohorts if cohort.members[slot])
