"""The time limit and the stopwatch around each decision."""

import contextlib
import faulthandler
import time
from collections.abc import Iterator

from numba.core import event

LOADING_S = 600.0
FIRST_CALL_S = 3.0
TIMEOUT_MARK = "Timeout ("
_LONGEST_S = 1e6


class Watchdog(event.Listener):
    """Ends this process, and writes its stack to a file descriptor, when a limit passes.

    faulthandler's timer is a C thread, so it also fires while compiled code holds the GIL.
    Time that numba spends compiling or reading its cache is neither limited nor counted.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.elapsed_s = 0.0
        self._limit_s = 0.0
        self._depth = 0
        self._compiling_since = 0.0
        self._compiling_s = 0.0

    @contextlib.contextmanager
    def limit(self, limit_s: float) -> Iterator[None]:
        """Apply a time limit to a block, and leave the block's duration in `elapsed_s`."""
        self._limit_s, self._compiling_s = limit_s, 0.0
        event.register("numba:compiler_lock", self)
        self._arm(limit_s)
        start = time.perf_counter()
        try:
            yield
        finally:
            self.elapsed_s = time.perf_counter() - start - self._compiling_s
            faulthandler.cancel_dump_traceback_later()
            event.unregister("numba:compiler_lock", self)

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._compiling_since = time.perf_counter()
            self._arm(self._limit_s + LOADING_S)

    def on_end(self, _: event.Event) -> None:
        self._depth = max(self._depth - 1, 0)
        if self._depth == 0:
            self._arm(self._limit_s)
            self._compiling_s += time.perf_counter() - self._compiling_since

    def _arm(self, limit_s: float) -> None:
        if limit_s < _LONGEST_S:
            faulthandler.dump_traceback_later(limit_s, exit=True, file=self.descriptor)
