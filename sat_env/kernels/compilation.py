"""Tells the user, and any stopwatch, about the pause while kernels are compiled."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Protocol


class WaitListener(Protocol):
    """Hears when a wait starts and ends. A listener to numba's events is one."""

    def on_start(self, event: None, /) -> None: ...

    def on_end(self, event: None, /) -> None: ...


wait_listeners: list[WaitListener] = []
"""Those who hear of waits for another process's compilation, which numba's events leave out."""


# A kernel is compiled again for each choice of these optional arguments, named by their types.
_VARIANTS = {
    "LayoutArrays": "a layout",
    "GraphArrays": "graph observations",
    "DynamicsArrays": "moving traffic",
}

# The kernel that Python has called, while it and its callees are loaded or compiled.
_called: ContextVar[tuple[Callable[..., object], object] | None] = ContextVar(
    "called", default=None
)


def _log(subject: str) -> None:
    # A warning goes to the program's log if it keeps one, and otherwise to standard error.
    logging.getLogger("sat_env").warning(
        "sat-env is compiling %s for its first use, which takes some seconds. Each kernel is "
        "compiled once, when a run first needs it; `sat-env compile` does them all ahead of time.",
        subject,
    )


_pending: dict[str, Callable[[str], None]] = {"announcement": _log}


def announce(subject: str | None = None) -> None:
    """Announce the pause, unless this process has done so. A worker's `subject` is passed on."""
    if tell := _pending.pop("announcement", None):
        tell(subject or _subject())


def announce_with(tell: Callable[[str], None]) -> None:
    """Call this in place of logging, in a worker whose log nobody reads."""
    _pending["announcement"] = tell


@contextlib.contextmanager
def preparing(function: Callable[..., object], signature: object) -> Iterator[None]:
    """Let an announcement during a block name this kernel, or the one that led to it."""
    token = _called.set(_called.get() or (function, signature))
    try:
        yield
    finally:
        _called.reset(token)


def _subject() -> str:
    """Return a phrase such as "the kernel step.step_batch (with a layout)"."""
    called = _called.get()
    if called is None:  # A user's own numba function is calling a kernel.
        return "a kernel"
    function, signature = called
    module = re.sub(r"^(sat_env\.kernels|baselines\.policies)\.", "", function.__module__)
    variants = [words for name, words in _VARIANTS.items() if name in str(signature)]
    variant = f" (with {', '.join(variants)})" if variants else ""
    return f"the kernel {module}.{function.__name__}{variant}"


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Tell the `wait_listeners` that this process waits for another one during a block."""
    with contextlib.ExitStack() as stack:
        for listener in wait_listeners:
            listener.on_start(None)
            stack.callback(listener.on_end, None)
        yield
