"""The hopping episodes of a batch. Python begins each, from any traffic, and a kernel steps all."""

from typing import Any

import numba
import numpy as np

from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.stepping import Threads
from sat_env.kernels import arrays
from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.hopping.arrays import CellArrays, QueueArrays, new_cells, new_queues
from sat_env.kernels.hopping.queues import begin_queues
from sat_env.kernels.hopping.search import new_choice_scratch
from sat_env.kernels.hopping.step import HoppingBatchArrays, hop_batch, observe_cells
from sat_env.kernels.step import StepArrays
from sat_env.model.hopping.queues import Queues, linked_cells, trusted_queues
from sat_env.model.snapshot import Snapshot
from sat_env.model.traffic.episode import users_of


class HoppingSlots:
    """The counterpart of `CompiledSlots`."""

    def __init__(
        self, problem: HoppingEnvConfig, episode: arrays.EpisodeArrays, threads: Threads
    ) -> None:
        self._hopping, slots = problem.interface.arrays, len(episode.seeds)
        self.problem, self.members = problem, np.zeros(slots, np.bool_)
        cells, queues = new_cells(self._hopping, slots), new_queues(self._hopping, slots)
        self._state, self._threads = HoppingBatchArrays(episode, cells, queues), threads
        self._work = [new_choice_scratch(self._hopping) for _ in range(threads.count)]
        self._users = users_of(problem.checked_traffic, problem.interface.system, None)
        self._draws: dict[int, tuple[int, Snapshot]] = {}  # each slot's seed and users
        self._compiled: Any = None

    def run(self, step: StepArrays) -> None:
        shared = self._hopping, self.problem.interface.by_weights, self._state, step
        if self._compiled is None:  # As in `CompiledSlots`, the types are worked out only once.
            types = tuple(map(numba.typeof, (*shared, self._work[0], 0, 0)))
            self._compiled = hop_batch.compile(types)  # type: ignore[attr-defined]
        self._threads.run(self._compiled, shared, self._work, len(self.members))
        seeds, drawn_seed = self._state.episode.seeds, None
        for slot in step.beginning.nonzero()[0].tolist():
            # Adjacent slots with one seed, as in training, share a draw.
            if (seed := seeds[slot].item()) != drawn_seed:
                snapshot, drawn_seed = self._users.begin(seed), seed
                cells = linked_cells(snapshot, self.problem.hopping)[1]
            seeds[slot] = self._users.next_seed
            waiting_mbit = self._begin(slot, seed, snapshot, cells)
            observe_cells(self._hopping, cells, waiting_mbit, step.begun[slot])

    def snapshot(self, slot: int) -> Snapshot:
        return self._draws[slot][1]

    def queues(self, slot: int) -> Queues:
        # A copy of the cells, as the slot's next episode overwrites them.
        links = self._hopping, CellArrays._make(array[slot].copy() for array in self._state.cells)
        waiting_mbit, step = self._state.queues.waiting_mbit[slot], self._state.episode.step[slot]
        hopping = self.problem.hopping
        return trusted_queues(self.snapshot(slot), waiting_mbit, hopping, step.item(), links)

    def lit(self, slot: int) -> FloatArray:
        return self._state.queues.lit[slot]

    def load(self, slot: int, snapshot: Snapshot) -> None:
        cells = linked_cells(snapshot, self.problem.hopping)[1]
        self._begin(slot, self._draws[slot][0], snapshot, cells)

    def saved(self) -> dict[str, Any]:
        cells, queues = map(arrays.copy_fields, (self._state.cells, self._state.queues))
        return {"draws": dict(self._draws), "cells": cells, "queues": queues}

    def restore(self, saved: dict[str, Any]) -> None:
        self._draws = dict(saved["draws"])
        arrays.fill_fields(self._state.cells, saved["cells"])
        arrays.fill_fields(self._state.queues, saved["queues"])

    def _begin(self, slot: int, seed: int, snapshot: Snapshot, cells: CellArrays) -> FloatArray:
        """Begin a slot's episode, and return the traffic that waits in its first time slot."""
        episode, every_cell, every_queue = self._state
        self._draws[slot] = seed, snapshot
        for target, values in zip(every_cell, cells, strict=True):
            target[slot] = values
        episode.traffic_random[slot], episode.step[slot] = seed, 0
        queues = QueueArrays._make(array[slot] for array in every_queue)
        begin_queues(self._hopping, cells, episode.traffic_random[slot], queues)
        return queues.waiting_mbit
