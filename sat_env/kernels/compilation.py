"""Explains the pause while kernels are compiled."""

import logging
from collections.abc import Callable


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
