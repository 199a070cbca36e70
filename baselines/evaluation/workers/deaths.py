"""Why a worker process ended, from its exit status and the stack that it printed."""

import inspect
import re
import signal
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.study.watchdog import TIMEOUT_MARK
from sat_env.seam.model import UserFunction
from sat_env.seam.packages import is_installed

_FRAME = re.compile(r'\s*File "(.*)", line (\d+) in (.*)')
_CALLS_FUNCTIONS = Path(inspect.getfile(UserFunction))


def cause_of_death(status: int, last_words: Sequence[str], limit_s: float) -> tuple[str, bool]:
    """Return why a child process ended, and whether the reason is that the policy hung."""
    if any(line.startswith(TIMEOUT_MARK) for line in last_words):
        return f"gave no answer within the time limit of {limit_s:g} s", True
    if status >= 0:
        return f"ended its worker process, with exit status {status}", False
    return f"lost its worker process to signal {-status} ({signal.strsignal(-status)})", False


def stack_of(last_words: Sequence[str]) -> list[str]:
    """Return the policy's frames as text, outermost first."""
    return [f"{file}, line {line}, in {name}" for file, line, name in _frames(last_words)]


def blame_on_function(last_words: Sequence[str], cause: str) -> str | None:
    """Describe the fault, if the process ended within a traffic, reward or observation function."""
    frames = _frames(last_words)
    calls = [place for place, frame in enumerate(frames) if Path(frame[0]) == _CALLS_FUNCTIONS]
    within = frames[calls[0] :] if calls else []
    own = [f for f in within if not f[0].startswith("<frozen") and not is_installed(Path(f[0]))]
    if not own:
        return None
    subject = (
        "the import of a function's file"
        if own[0][2] == "<module>"
        else f"the function {own[0][2]}"
    )
    return f"{subject} ({own[-1][0]}, line {own[-1][1]}) {cause}"


def _frames(last_words: Sequence[str]) -> list[tuple[str, ...]]:
    """Pick the file, line and name of each frame within the evaluation's own, outermost first.

    faulthandler's dump lists the main thread last.
    """
    frames: list[tuple[str, ...]] = []
    for line in last_words:
        if line.startswith(("Thread", "Stack", "Current thread")):
            frames = []
        elif match := _FRAME.match(line):
            if Path(match[1]).parent.parts[-2:] == ("evaluation", "study"):
                break
            frames.insert(0, match.groups())
    return frames
