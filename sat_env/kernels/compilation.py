"""Tells the user, and any stopwatch, about the pause while kernels are compiled."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Protocol


class WaitListener(Protocol):
    """Hears when a wait starts and ends. A listener to numba's events is one."""

    def on_start(self, event: None, /) -> None: ...

    def on_end(self, event: None, /) -> None: ...


wait_listeners: list[WaitListener] = []
"""Those who hear of waits for another process's compilation, which numba's events leave out."""


def _log() -> None:
    # A warning goes to the program's log if it keeps one, and otherwise to standard error.
    logging.getLogger("sat_env").warning(
        "sat-env is compiling its kernels, which takes some seconds; later runs reuse them. "
        "`sat-env compile` does this ahead of time."
    )


_pending: dict[str, Callable[[], None]] = {"announcement": _log}


def announce() -> None:
    """Announce the pause, unless this process has done so."""
    if tell := _pending.pop("announcement", None):
        tell()


def announce_with(tell: Callable[[], None]) -> None:
    """Call this in place of logging, in a worker whose log nobody reads."""
    _pending["announcement"] = tell


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Tell the `wait_listeners` that this process waits for another one during a block."""
    with contextlib.ExitStack() as stack:
        for listener in wait_listeners:
            listener.on_start(None)
            stack.callback(listener.on_end, None)
        yield
