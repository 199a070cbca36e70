"""The threads among which a batch shares its slots."""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class Threads:
    """`count` threads, of which the caller's own is one."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: tuple[int, ThreadPoolExecutor] | None = None

    def run(
        self, kernel: Callable[..., None], shared: tuple[Any, ...], work: Sequence[Any], slots: int
    ) -> None:
        """Call `kernel(*shared, own, start, end)` on ranges of slots, with each thread's `work`."""
        if self.count == 1:
            kernel(*shared, work[0], 0, slots)
            return
        # Threads take pieces as they come free, so that a slow core does not hold up the rest.
        pieces = iter(_pieces(slots, self.count))

        def take_pieces(own: Any) -> None:
            for start, end in pieces:
                kernel(*shared, own, start, end)

        started = [self._executor().submit(take_pieces, own) for own in work[1:]]
        try:
            take_pieces(work[0])
        finally:
            for future in started:
                future.result()

    def close(self) -> None:
        if self._pool is not None and self._pool[0] == os.getpid():
            self._pool[1].shutdown()
        self._pool = None

    def _executor(self) -> ThreadPoolExecutor:
        # Threads do not survive a fork, so a child process starts its own.
        if self._pool is None or self._pool[0] != os.getpid():
            self._pool = os.getpid(), ThreadPoolExecutor(self.count - 1)
        return self._pool[1]


def _pieces(slots: int, threads: int) -> list[tuple[int, int]]:
    """Cut the slots into ever smaller ranges, so that calls are few and threads finish together."""
    edges, least = [0], max(slots // (32 * threads), 1)
    while left := slots - edges[-1]:
        edges.append(edges[-1] + min(max(left // (2 * threads), least), left))
    return list(itertools.pairwise(edges))
