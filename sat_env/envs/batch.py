"""The state of a batch of episodes, and the threads that step it.

A *slot* holds one episode at a time. The single environment is a batch of one slot.
"""

import dataclasses
import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.core import event

from sat_env.envs.problem import Problem
from sat_env.kernels import arrays
from sat_env.kernels.arrays import METRICS_TYPE, BoolArray, FloatArray
from sat_env.kernels.scheduling.scoring import new_scheduling_scratch
from sat_env.kernels.step import BatchArrays, StepArrays, ThreadArrays, step_slots
from sat_env.kernels.traffic.drawing import new_traffic_scratch
from sat_env.model.snapshot import Snapshot, snapshot_arrays, snapshot_of


class _CompilationNotice(event.Listener):
    """Explains the pause of the first run on a machine, if somebody is watching."""

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is step_slots and sys.stderr and sys.stderr.isatty():
            print("sat-env is compiling its kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


@dataclasses.dataclass
class _Cohort:
    """The slots (`members`) whose episodes began under one problem, and the arrays they use."""

    problem: Problem
    members: BoolArray
    state: BatchArrays
    work: list[ThreadArrays]  # one for each thread
    compiled: Any = None


class Batch:
    """Slots that each have their own random stream.

    An episode ends under the problem that it began with, and new episodes take `problem`. So
    after a change of problem there is more than one cohort of slots, until the old episodes end.
    """

    def __init__(self, problem: Problem, slots: int, threads: int = 1) -> None:
        self.slots, self.threads = slots, threads
        self.episode = arrays.new_episode(problem.interface.system.beams, slots)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self._cohorts = [self._new_cohort(problem)]

    @property
    def problem(self) -> Problem:
        """The problem of the episodes that begin from now on."""
        return self._cohorts[-1].problem

    @problem.setter
    def problem(self, problem: Problem) -> None:
        running = [cohort for cohort in self._cohorts if cohort.members.any()]
        self._cohorts = [*running, self._new_cohort(problem)]

    def problem_at(self, slot: int) -> Problem:
        """Return the problem of a slot's present episode."""
        return self._cohort_of(slot).problem

    def run(self, acting: BoolArray, beginning: BoolArray, actions: FloatArray) -> StepArrays:
        """Step the slots in `acting`, then reset those in `beginning`. Returns new arrays.

        The arguments must be contiguous arrays of exactly these types: the kernel does not check.
        """
        shape = (self.slots, *self.problem.interface.observation_space.shape)
        step = StepArrays(
            acting,
            beginning,
            actions,
            metrics=np.zeros(self.slots, METRICS_TYPE),
            rewards=np.zeros(self.slots),
            reached=np.empty(shape, np.float32),
            begun=np.empty(shape, np.float32),
        )
        *older, newest = self._cohorts
        for cohort in older:
            nobody = np.zeros_like(beginning)
            self._run(cohort, step._replace(acting=acting & cohort.members, beginning=nobody))
            cohort.members &= ~beginning
        self._run(newest, step._replace(acting=acting & newest.members) if older else step)
        newest.members |= beginning
        if older:
            self._cohorts = [*(cohort for cohort in older if cohort.members.any()), newest]
        return step

    def snapshot(self, slot: int) -> Snapshot:
        cohort = self._cohort_of(slot)
        return snapshot_of(
            cohort.problem.interface.system,
            arrays.SnapshotArrays._make(array[slot] for array in cohort.state.users),
            arrays.AllocationArrays._make(array[slot] for array in cohort.state.in_force),
            cohort.problem.arrays.dynamics.costs,
        )

    def load(self, slot: int, snapshot: Snapshot) -> None:
        """Replace the users of an episode that has just begun. They may be more, or fewer."""
        cohort = self._new_cohort(self.problem, len(snapshot.cell))
        self._cohort_of(slot).members[slot], cohort.members[slot] = False, True
        self._cohorts.insert(0, cohort)
        users, in_force, _ = snapshot_arrays(snapshot)
        targets = cohort.state.users + cohort.state.in_force
        for target, values in zip(targets, users + in_force, strict=True):
            target[slot] = values
        counts = np.bincount(users.cell, minlength=snapshot.system.beams)
        self.episode.shares[slot] = counts / counts.sum()

    def saved(self) -> dict[str, Any]:
        """Return a copy of the state that holds only public values and arrays, for `restored`."""
        cohorts = [
            {
                "problem": {name: getattr(cohort.problem, name) for name in Problem.__match_args__},
                "members": cohort.members.copy(),
                "users": arrays.copy_fields(cohort.state.users),
                "in_force": arrays.copy_fields(cohort.state.in_force),
            }
            for cohort in self._cohorts
        ]
        episode = arrays.copy_fields(self.episode)
        return {"threads": self.threads, "episode": episode, "cohorts": cohorts}

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Batch":
        problems = [Problem(**entry["problem"]) for entry in saved["cohorts"]]
        batch = cls(problems[-1], len(saved["episode"]["seeds"]), saved["threads"])
        arrays.fill_fields(batch.episode, saved["episode"])
        batch._cohorts = []
        for problem, entry in zip(problems, saved["cohorts"], strict=True):
            cohort = batch._new_cohort(problem, entry["users"]["cell"].shape[1])
            cohort.members[:] = entry["members"]
            arrays.fill_fields(cohort.state.users, entry["users"])
            arrays.fill_fields(cohort.state.in_force, entry["in_force"])
            batch._cohorts.append(cohort)
        if cohort.state.users.cell.shape[1] != problem.interface.users:
            batch.problem = problem  # The last cohort must have room for a new episode.
        return batch

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def _new_cohort(self, problem: Problem, users: int | None = None) -> _Cohort:
        system, users = problem.interface.system, users or problem.interface.users
        in_force = arrays.new_allocation(users, system.beams, system.amplifiers, self.slots)
        placed = arrays.new_snapshot(problem.arrays.system, self.slots, users)
        state = BatchArrays(self.episode, placed, in_force)
        work = [
            ThreadArrays(
                arrays.new_allocation(users, system.beams, system.amplifiers),
                arrays.new_outcome(users),
                problem.interface.new_decoding_scratch(users),
                new_scheduling_scratch(users, system.beams, system.carriers),
                new_traffic_scratch(users, system.beams),
                problem.interface.new_observation_scratch(users),
            )
            for _ in range(self.threads)
        ]
        return _Cohort(problem, np.zeros(self.slots, np.bool_), state, work)

    def _cohort_of(self, slot: int) -> _Cohort:
        return next(cohort for cohort in self._cohorts if cohort.members[slot])

    def _run(self, cohort: _Cohort, step: StepArrays) -> None:
        shared = cohort.problem.arrays, cohort.state, step
        own_work, *others = cohort.work
        if cohort.compiled is None:
            # Numba would otherwise work out the type of each of some sixty arrays at every call.
            with event.install_listener("numba:compile", _CompilationNotice()):
                types = tuple(map(numba.typeof, (*shared, own_work, 0, 0)))
                cohort.compiled = step_slots.compile(types)  # type: ignore[attr-defined]
        if not others:
            cohort.compiled(*shared, own_work, 0, self.slots)
            return
        # Threads take pieces as they come free, so that a slow core does not hold up the rest.
        pieces = iter(_pieces(self.slots, self.threads))

        def take_pieces(work: ThreadArrays) -> None:
            for start, end in pieces:
                cohort.compiled(*shared, work, start, end)

        started = [self._executor().submit(take_pieces, work) for work in others]
        try:
            take_pieces(own_work)
        finally:
            for future in started:
                future.result()

    def _executor(self) -> ThreadPoolExecutor:
        # Threads do not survive a fork, so a child process starts its own.
        if self._pool is None or self._pool[0] != os.getpid():
            self._pool = os.getpid(), ThreadPoolExecutor(self.threads - 1)
        return self._pool[1]


def _pieces(slots: int, threads: int) -> list[tuple[int, int]]:
    """Cut the slots into ever smaller ranges, so that calls are few and threads finish together."""
    edges, least = [0], max(slots // (32 * threads), 1)
    while left := slots - edges[-1]:
        edges.append(edges[-1] + min(max(left // (2 * threads), least), left))
    return list(itertools.pairwise(edges))
