"""Steps hopping episodes. Python begins each one, from any traffic, and a kernel steps them all."""

from typing import Any

import numpy as np

from sat_env.envs.hopping.interface import HoppingInterface
from sat_env.envs.stepping import ThreadedKernel, Threads
from sat_env.kernels import arrays
from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.hopping.arrays import CellArrays, QueueArrays, new_cells, new_queues
from sat_env.kernels.hopping.queues import begin_queues
from sat_env.kernels.hopping.step import (
    HoppingBatchArrays,
    hop_batch,
    new_slot_scratch,
    observe_cells,
)
from sat_env.kernels.step import StepArrays
from sat_env.model.hopping.queues import Queues, linked_cells, trusted_queues
from sat_env.model.snapshot import Snapshot
from sat_env.model.traffic.episode import users_of
from sat_env.model.traffic.sources import CheckedTraffic


class HoppingStepper:
    """A `Stepper` whose state is the cells' queues. An episode keeps the users of one draw."""

    fixed_users = None

    def __init__(
        self,
        interface: HoppingInterface,
        traffic: CheckedTraffic,
        episode: arrays.EpisodeArrays,
        threads: Threads,
    ) -> None:
        num_envs = len(episode.seeds)
        self._interface = interface
        self._hopping = interface.arrays
        self._users = users_of(traffic, interface.system, None)
        self._draws: dict[int, tuple[int, Snapshot]] = {}  # Each environment's seed and users.
        self._state = HoppingBatchArrays(
            episode, new_cells(self._hopping, num_envs), new_queues(self._hopping, num_envs)
        )
        self._control = interface.compiled_control
        scratch = [new_slot_scratch(self._hopping, self._control) for _ in range(threads.count)]
        self._kernel = ThreadedKernel(hop_batch, threads, scratch, num_envs)

    def run(self, step: StepArrays) -> None:
        self._kernel.run(self._hopping, self._control, self._state, step)
        seeds = self._state.episode.seeds
        drawn_seed = None
        (beginning,) = step.beginning.nonzero()
        for env_index in beginning.tolist():
            seed = seeds[env_index].item()
            # Adjacent environments with one seed, as in training, share a draw.
            if seed != drawn_seed:
                snapshot = self._users.begin(seed)
                cells = self._cells_of(snapshot)
                drawn_seed = seed
            seeds[env_index] = self._users.next_seed
            waiting_mbit = self._begin(env_index, seed, snapshot, cells)
            observe_cells(self._hopping, cells, waiting_mbit, step.begun[env_index])

    def at_last_step(self) -> None:
        return None

    def snapshot(self, env_index: int) -> Snapshot:
        _, snapshot = self._draws[env_index]
        return snapshot

    def state(self, env_index: int) -> Queues:
        # The cells are copied, as the environment's next episode overwrites them.
        cells = CellArrays._make(array[env_index].copy() for array in self._state.cells)
        return trusted_queues(
            self.snapshot(env_index),
            self._queues_of(env_index),
            self._interface.hopping,
            self._state.episode.step[env_index].item(),
            (self._hopping, cells),
        )

    def lit(self, env_index: int) -> FloatArray:
        """Return each cell's power in the last time slot, as a multiple of the even power."""
        return self._state.queues.lit[env_index]

    def load(self, env_index: int, snapshot: Snapshot) -> None:
        seed, _ = self._draws[env_index]
        self._begin(env_index, seed, snapshot, self._cells_of(snapshot))

    def saved(self) -> dict[str, Any]:
        return {
            "draws": dict(self._draws),
            "cells": arrays.copy_fields(self._state.cells),
            "queues": arrays.copy_fields(self._state.queues),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._draws = dict(saved["draws"])
        arrays.fill_fields(self._state.cells, saved["cells"])
        # A pickle of version 0.1.0 has no totals, so they are unknown until the next episode.
        self._state.queues.totals[...] = np.nan
        arrays.fill_fields(self._state.queues, saved["queues"])

    def _queues_of(self, env_index: int) -> QueueArrays:
        return QueueArrays._make(array[env_index] for array in self._state.queues)

    def _cells_of(self, snapshot: Snapshot) -> CellArrays:
        _, cells = linked_cells(snapshot, self._interface.hopping)
        return cells

    def _begin(
        self, env_index: int, seed: int, snapshot: Snapshot, cells: CellArrays
    ) -> FloatArray:
        """Begin an episode, and return the traffic that waits in its first time slot."""
        episode = self._state.episode
        self._draws[env_index] = seed, snapshot
        for target, values in zip(self._state.cells, cells, strict=True):
            target[env_index] = values
        episode.traffic_random[env_index] = seed
        episode.step[env_index] = 0
        queues = self._queues_of(env_index)
        begin_queues(self._hopping, cells, episode.traffic_random[env_index], queues)
        return queues.waiting_mbit
