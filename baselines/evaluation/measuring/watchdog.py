"""The time limit and the stopwatch around each call of the user's code."""

import contextlib
import faulthandler
import os
import time
from collections.abc import Iterator

from numba.core import event  # numba's documented way to hear that it is compiling

from sat_env.seam.commands import compilation

LOADING_S = 600.0  # The limit on loading a policy, or on compiling.
FIRST_CALL_S = 3.0  # The extra time that a first call gets, for imports and the like.
TIMEOUT_MARK = "Timeout ("  # How faulthandler's report begins.

_COMPILING = "numba:compiler_lock"
_LONGEST_S = 1e6  # A limit from here up counts as none, and sets no timer.
# Setting the timer costs more than a quick rule's decision. So it is set for this much longer than
# the limit, and serves every decision that starts within this time.
_SLACK_S = 0.05
# No quick work of ours takes this long, even on a busy machine.
_AMPLE_S = 30.0


class Watchdog(event.Listener):
    """Ends this process, and writes its stack to a file descriptor, when a limit passes.

    faulthandler's timer is a C thread, so it also fires while compiled code holds the GIL.
    Time that numba spends compiling or reading its cache is neither limited nor counted.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._process = os.getpid()
        self._limit_s: float | None = None
        self._set_at = 0.0
        self._may_keep_timer = False
        self._compiler_depth = 0
        self._compiling_since = 0.0
        self._compiling_s = 0.0

    def start(self, limit_s: float) -> None:
        """Allow this long from now, in place of any earlier limit."""
        if self._limit_s is None:
            event.register(_COMPILING, self)
            compilation.wait_listeners.append(self)
        elif limit_s == self._limit_s and time.perf_counter() < self._set_at + _SLACK_S:
            return
        self._limit_s = limit_s
        self._set_timer()

    def stop(self) -> None:
        """Lift the limit, if there is one."""
        if self._limit_s is not None:
            self._limit_s = None
            faulthandler.cancel_dump_traceback_later()
            event.unregister(_COMPILING, self)
            compilation.wait_listeners.remove(self)

    def relax(self) -> None:
        """Lift the limit before quick work of ours. In `keeping_timer`, the timer may run on."""
        is_fresh = time.perf_counter() < self._set_at + _SLACK_S
        has_ample_time = is_fresh and (self._limit_s or 0) >= _AMPLE_S
        if not (self._may_keep_timer and has_ample_time):
            self.stop()

    @contextlib.contextmanager
    def keeping_timer(self) -> Iterator[None]:
        """Let one timer serve many quick draws in a block. Afterwards there is no limit."""
        self._may_keep_timer = True
        try:
            yield
        finally:
            self._may_keep_timer = False
            self.stop()

    @contextlib.contextmanager
    def limit(self, limit_s: float) -> Iterator[None]:
        """Apply a time limit to a block. Afterwards there is no limit."""
        self.start(limit_s)
        try:
            yield
        finally:
            self.stop()

    def clock(self) -> float:
        """Return a time in seconds that stands still while numba compiles under a limit."""
        return time.perf_counter() - self._compiling_s

    def on_start(self, _: event.Event | None) -> None:
        self._compiler_depth += 1
        if self._compiler_depth == 1:
            self._compiling_since = time.perf_counter()
            self._set_timer(extra_s=LOADING_S)

    def on_end(self, _: event.Event | None) -> None:
        self._compiler_depth = max(self._compiler_depth - 1, 0)
        if self._compiler_depth == 0:
            self._set_timer()
            self._compiling_s += time.perf_counter() - self._compiling_since

    def _set_timer(self, extra_s: float = _SLACK_S) -> None:
        if os.getpid() != self._process:
            return  # A process that a policy has forked would wait for ever for the timer's thread.
        self._set_at = time.perf_counter()
        if self._limit_s is not None and self._limit_s < _LONGEST_S:
            timeout_s = self._limit_s + extra_s
            faulthandler.dump_traceback_later(timeout_s, exit=True, file=self._descriptor)
