"""What a batch needs of the code that steps its episodes, and the threads that share that work."""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numba

from sat_env.kernels.arrays import BoolArray
from sat_env.kernels.step import StepArrays
from sat_env.model.snapshot import Snapshot

State_co = TypeVar("State_co", covariant=True)

# No range is so small that a thread's share of the batch would make more than this many.
_MOST_RANGES_PER_THREAD = 32


class Stepper(Protocol[State_co]):
    """Holds and advances the episodes that began under one config.

    `CompiledStepper` and `PythonStepper` do this for allocation, and `HoppingStepper` for hopping.
    An `env_index` is the place of an environment in the whole batch.
    """

    @property
    def fixed_users(self) -> int | None:
        """The number of users that each episode must have, or None if any number will do."""

    def run(self, step: StepArrays) -> None:
        """Step the environments in `step.acting`, and then reset those in `step.beginning`.

        The results are written into `step`.
        """

    def at_last_step(self) -> BoolArray | None:
        """Mark the environments whose traffic ends with the next step. None means it never ends."""

    def snapshot(self, env_index: int) -> Snapshot:
        """Return the users that an environment's next action is for."""

    def state(self, env_index: int) -> State_co:
        """Return what a policy is shown for that action, which is what the interface observes."""

    def load(self, env_index: int, snapshot: Snapshot) -> None:
        """Replace the users of an episode that has just begun."""

    def saved(self) -> dict[str, Any]:
        """Return a copy of the episodes as values and arrays. Users' pickles hold it."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Take up the episodes that `saved` returned."""


class Threads:
    """`count` threads, of which the calling thread is one."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._pool_process: int | None = None

    def pool(self) -> ThreadPoolExecutor:
        """Return the other threads. They do not survive a fork, so a child starts its own."""
        if self._pool is None or self._pool_process != os.getpid():
            self._pool = ThreadPoolExecutor(self.count - 1)
            self._pool_process = os.getpid()
        return self._pool

    def close(self) -> None:
        if self._pool is not None and self._pool_process == os.getpid():
            self._pool.shutdown()
        self._pool = None


class ThreadedKernel:
    """A kernel whose calls are divided among threads, each of which takes ranges of environments.

    Args:
        kernel: Takes the arguments of `run`, a thread's scratch, and a range's start and end.
        threads: The threads of the batch.
        scratch: The working memory of each thread.
        num_envs: The size of the batch.
    """

    def __init__(
        self, kernel: Any, threads: Threads, scratch: Sequence[object], num_envs: int
    ) -> None:
        self._kernel = kernel
        self._threads = threads
        self._scratch = scratch
        self._num_envs = num_envs
        self._compiled: Callable[..., None] | None = None

    def run(self, *arguments: object) -> None:
        """Run the kernel on every environment. The arguments must have the same types each time."""
        if self._compiled is None:
            # Numba would otherwise work out the type of each of some sixty arrays at every call.
            example = (*arguments, self._scratch[0], 0, 0)
            self._compiled = self._kernel.compile(tuple(map(numba.typeof, example)))
        compiled = self._compiled
        if self._threads.count == 1:
            compiled(*arguments, self._scratch[0], 0, self._num_envs)
            return
        # Threads take ranges as they come free, so that a slow core does not hold up the rest.
        ranges = iter(_ranges(self._num_envs, self._threads.count))

        def take_ranges(scratch: object) -> None:
            for start, end in ranges:
                compiled(*arguments, scratch, start, end)

        pool = self._threads.pool()
        own_scratch, *other_scratch = self._scratch
        started = [pool.submit(take_ranges, scratch) for scratch in other_scratch]
        try:
            take_ranges(own_scratch)
        finally:
            for future in started:
                future.result()


def _ranges(num_envs: int, threads: int) -> list[tuple[int, int]]:
    """Cut a batch into ever smaller ranges, so that calls are few and threads finish together."""
    smallest = max(num_envs // (_MOST_RANGES_PER_THREAD * threads), 1)
    edges = [0]
    while edges[-1] < num_envs:
        left = num_envs - edges[-1]
        half_a_threads_share = left // (2 * threads)
        size = max(half_a_threads_share, smallest)
        edges.append(edges[-1] + min(size, left))
    return list(itertools.pairwise(edges))
