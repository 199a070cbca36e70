"""The state of a batch of rows, and the threads that step it."""

import itertools
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.core import event

from sat_env.envs.problem import Problem
from sat_env.kernels import records
from sat_env.kernels.batch import Orders, State, Work, run_slots
from sat_env.kernels.records import METRICS, BoolArray, FloatArray, Plan, Users
from sat_env.model.snapshot import Snapshot, snapshot_of, unpack


class _Notice(event.Listener):
    """Explain the pause of the first run on a machine, to somebody watching."""

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is run_slots and sys.stderr and sys.stderr.isatty():
            print("sat-env is compiling its kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


def _pieces(slots: int, threads: int) -> list[tuple[int, int]]:
    """Cut the slots into ever smaller pieces: few calls, and threads that finish together."""
    edges, least = [0], max(slots // (32 * threads), 1)
    while left := slots - edges[-1]:
        edges.append(edges[-1] + min(max(left // (2 * threads), least), left))
    return list(itertools.pairwise(edges))


class Batch:
    """Rows that follow the same rules, each with its own random stream."""

    def __init__(self, problem: Problem, slots: int, threads: int = 1) -> None:
        self.problem, self.slots, self.threads = problem, slots, threads
        self._process = records.new_process(problem.interface.system.beams, slots)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None
        self.make_room(problem.interface.users)

    def make_room(self, users: int) -> None:
        """Start afresh, with this many users in each slot."""
        system = self.problem.interface.system
        self.users = users
        self.state = State(
            self._process,
            records.new_users(self.slots, users),
            records.new_plan(users, system.beams, self.slots),
        )
        self._work = [
            Work(
                records.new_plan(users, system.beams),
                records.new_service(users),
                records.new_scratch(users, system.beams, system.carriers),
            )
            for _ in range(self.threads)
        ]

    def seed(self, slot: int, seed: int) -> None:
        self._process.seeds[slot] = seed

    def run(self, acting: BoolArray, beginning: BoolArray, actions: FloatArray) -> Orders:
        """Act in some slots, then begin new episodes in some. The results are fresh arrays."""
        shape = (self.slots, *self.problem.interface.observation_space.shape)
        orders = Orders(
            acting,
            beginning,
            actions,
            metrics=np.zeros((self.slots, len(METRICS))),
            reached=np.empty(shape, np.float32),
            begun=np.empty(shape, np.float32),
        )
        shared = self.problem.rules, self.state, orders
        if not run_slots.overloads:  # type: ignore[attr-defined]
            with event.install_listener("numba:compile", _Notice()):
                run_slots(*shared, self._work[0], 0, 0)
        if self.threads == 1:
            run_slots(*shared, self._work[0], 0, self.slots)
            return orders
        # Threads take pieces as they come free, so that a slow core does not hold up the rest.
        pieces = iter(_pieces(self.slots, self.threads))

        def take_pieces(work: Work) -> None:
            for start, end in pieces:
                run_slots(*shared, work, start, end)

        started = [self._executor().submit(take_pieces, work) for work in self._work[1:]]
        try:
            take_pieces(self._work[0])
        finally:
            for future in started:
                future.result()
        return orders

    def snapshot(self, slot: int, state: State | None = None) -> Snapshot:
        """Return a slot's users, now or in an earlier copy of the state."""
        _, users, in_force = self.state if state is None else state
        return snapshot_of(
            self.problem.interface.system,
            Users._make(array[slot] for array in users),
            Plan._make(array[slot] for array in in_force),
            self.problem.rules.motion.costs,
        )

    def load(self, slot: int, snapshot: Snapshot) -> None:
        """Replace the users of an episode just begun; the cells' shares go on from theirs."""
        users, in_force, _ = unpack(snapshot)
        for target, values in zip(
            self.state.users + self.state.in_force, users + in_force, strict=True
        ):
            target[slot] = values
        counts = np.bincount(users.cell, minlength=snapshot.system.beams)
        self._process.shares[slot] = counts / counts.sum()

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def _executor(self) -> ThreadPoolExecutor:
        # Threads do not survive a fork, so a child process starts its own.
        if self._pool is None or self._pool[0] != os.getpid():
            self._pool = os.getpid(), ThreadPoolExecutor(self.threads - 1)
        return self._pool[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}
