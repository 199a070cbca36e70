"""The end of a child process: why it crashed, and the ending of the processes that it started."""

import inspect
import itertools
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from baselines.evaluation import measuring
from baselines.evaluation.measuring.watchdog import TIMEOUT_MARK
from baselines.evaluation.workers.starting import WorkerProcess
from sat_env.seam.model import UserFunction
from sat_env.seam.packages import is_users_file

_FRAME = re.compile(r'\s*File "(.*)", line (\d+) in (.*)')
_CALLS_FUNCTIONS = Path(inspect.getfile(UserFunction))
_MEASURING = Path(inspect.getfile(measuring)).parent
# The guard waits for a word from this process, or for the pipe to close because it was killed.
_GUARD = """
import os, signal, sys
os.read(0, 1)
try:
    os.killpg(int(sys.argv[1]), signal.SIGKILL)
except OSError:
    pass
"""


class ProcessGroup:
    """Ends the group of a process that leads its own session, once that process or ours has ended.

    Windows has no such groups, so there only the process itself is ended.
    """

    def __init__(self, leader: WorkerProcess) -> None:
        self.leader = leader
        self._guard = None
        if hasattr(os, "killpg"):
            command = [sys.executable, "-I", "-S", "-c", _GUARD, str(leader.pid)]
            self._guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
            )
        self._watcher = threading.Thread(target=self._end_with_leader, daemon=True)
        self._watcher.start()

    def kill(self) -> None:
        """Kill the process, and return when the rest of its group has been killed too."""
        self.leader.kill()
        self._watcher.join()

    def _end_with_leader(self) -> None:
        self.leader.wait()
        if self._guard is not None:
            self._guard.communicate(b"\n")


class _Frame(NamedTuple):
    file: str
    line: str
    function: str


def cause_of_crash(status: int, crash_lines: Sequence[str], limit_s: float) -> tuple[str, bool]:
    """Return why a child process ended, and whether the reason is that the policy hung."""
    if any(line.startswith(TIMEOUT_MARK) for line in crash_lines):
        return f"gave no answer within the time limit of {limit_s:g} s", True
    if status >= 0:
        return f"ended its worker process, with exit status {status}", False
    return f"lost its worker process to signal {-status} ({signal.strsignal(-status)})", False


def stack_of(crash_lines: Sequence[str]) -> list[str]:
    """Return the policy's frames as text, outermost first."""
    return [f"{file}, line {line}, in {name}" for file, line, name in _frames(crash_lines)]


def blame_on_function(crash_lines: Sequence[str], cause: str) -> str | None:
    """Describe the fault, if the process ended within a traffic, reward or observation function."""
    frames = _frames(crash_lines)
    within = itertools.dropwhile(lambda frame: Path(frame.file) != _CALLS_FUNCTIONS, frames)
    users = [frame for frame in within if is_users_file(frame.file)]
    if not users:
        return None
    subject = f"the function {users[0].function}"
    if users[0].function == "<module>":
        subject = "the import of a function's file"
    return f"{subject} ({users[-1].file}, line {users[-1].line}) {cause}"


def _frames(crash_lines: Sequence[str]) -> list[_Frame]:
    """Return the frames below the evaluation's own, outermost first.

    faulthandler's dump lists the main thread last, and each thread from its innermost frame.
    """
    frames: list[_Frame] = []
    for line in crash_lines:
        if line.startswith(("Thread", "Stack", "Current thread")):
            frames = []
        elif match := _FRAME.match(line):
            frame = _Frame(*match.groups())
            if Path(frame.file).parent == _MEASURING:
                break
            frames.insert(0, frame)
    return frames
