"""Slots whose traffic, reward and observation are all built in, so that one kernel steps them."""

from typing import Any

import numba
import numpy as np

from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.stepping import Threads
from sat_env.kernels import arrays
from sat_env.kernels.scheduling.scoring import new_scheduling_scratch
from sat_env.kernels.step import BatchArrays, StepArrays, ThreadArrays, step_batch
from sat_env.kernels.traffic.drawing import new_traffic_scratch
from sat_env.model.snapshot import Snapshot, snapshot_of
from sat_env.model.traffic.built_in_users import load_users


class CompiledSlots:
    """The slots (`members`) whose episodes began under one problem, with one number of users."""

    def __init__(
        self,
        problem: AllocationEnvConfig,
        episode: arrays.EpisodeArrays,
        threads: Threads,
        users: int,
    ) -> None:
        system, slots = problem.interface.system, len(episode.seeds)
        self.problem, self.members = problem, np.zeros(slots, np.bool_)
        in_force = arrays.new_allocation(users, system.beams, system.amplifiers, slots)
        placed = arrays.new_snapshot(problem.arrays.system, slots, users)
        self._state, self._threads = BatchArrays(episode, placed, in_force), threads
        self._work = [
            ThreadArrays(
                arrays.new_allocation(users, system.beams, system.amplifiers),
                arrays.new_outcome(users, detailed=False),
                problem.interface.new_decoding_scratch(users),
                new_scheduling_scratch(users, system.beams, system.carriers),
                new_traffic_scratch(users, system.beams),
                problem.interface.new_observation_scratch(users),
            )
            for _ in range(threads.count)
        ]
        self._compiled: Any = None

    def run(self, step: StepArrays) -> None:
        shared = self.problem.arrays, self._state, step
        if self._compiled is None:
            # Numba would otherwise work out the type of each of some sixty arrays at every call.
            types = tuple(map(numba.typeof, (*shared, self._work[0], 0, 0)))
            self._compiled = step_batch.compile(types)  # type: ignore[attr-defined]
        self._threads.run(self._compiled, shared, self._work, len(self.members))

    def snapshot(self, slot: int) -> Snapshot:
        costs = self.problem.arrays.costs
        return snapshot_of(self.problem.interface.system, *self._arrays_of(slot), costs)

    def load(self, slot: int, snapshot: Snapshot) -> None:
        load_users(snapshot, *self._arrays_of(slot), self._state.episode.shares[slot])

    def saved(self) -> dict[str, Any]:
        users, in_force = self._state.users, self._state.in_force
        return {"users": arrays.copy_fields(users), "in_force": arrays.copy_fields(in_force)}

    def restore(self, saved: dict[str, Any]) -> None:
        arrays.fill_fields(self._state.users, saved["users"])
        arrays.fill_fields(self._state.in_force, saved["in_force"])

    def _arrays_of(self, slot: int) -> tuple[arrays.SnapshotArrays, arrays.AllocationArrays]:
        return (
            arrays.SnapshotArrays._make(array[slot] for array in self._state.users),
            arrays.AllocationArrays._make(array[slot] for array in self._state.in_force),
        )
