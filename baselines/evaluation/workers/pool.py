"""The function that joblib runs: hand some draws to a child process, and watch that process.

A policy never runs in the process that joblib or Dask gave us. If it hangs in compiled code,
crashes or calls `os._exit`, it ends only its own process, and we know on which draw.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

from baselines.evaluation.study.experiment import Probes
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.workers.deaths import blame_on_function, cause_of_death, stack_of
from baselines.evaluation.workers.process_group import ProcessGroup
from sat_env.seam.commands import compilation

# The pipes get new descriptors before any import, out of reach of a policy's print() and input().
# No garbage is collected during our own imports, which it would slow by a fifth.
_START = """
import gc, os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
gc.disable()
from baselines.evaluation.workers.child import serve
gc.freeze()
gc.enable()
serve(*pipes)
"""
# Sums depend on the number of threads, and the order of a set on the hash seed. These override
# what is inherited, since a cluster's workers come with settings of their own.
ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
) | {"PYTHONHASHSEED": "0"}
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Briefing:
    """What all tasks of one policy share.

    `pickled` holds the code's fingerprint and the study. Only a child process unpickles it.
    `python` is the version that pickled it.
    """

    run_id: str
    namespace: str
    time_limit_s: float
    pickled: bytes
    python: str


@dataclass(frozen=True)
class Task:
    """Some draws of one policy. A recheck also asks for the digests of the files in `inputs`."""

    policy: str
    traffic: str
    draws: Sequence[int]
    inputs: Sequence[str] | None = None


@dataclass
class Reply:
    """What came of a task.

    `refusal` says why the policy cannot load or run on this scenario. `fault` is one of the user's
    functions, on a draw or else as a message. `probes` are by traffic. `environment` is that of a
    `Failure`.
    """

    task: Task
    records: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: Failure | None = None
    refusal: str | None = None
    seconds_a_draw: float = 0.0
    inputs: dict[str, str | None] = field(default_factory=dict)
    repeatable: bool = True
    fault: Failure | str | None = None
    probes: dict[str, Probes] = field(default_factory=dict)
    environment: str = ""


class _Child:
    def __init__(self) -> None:
        paths = [str(Path(entry).absolute()) for entry in sys.path]
        self.process = subprocess.Popen(
            [sys.executable, "-u", "-c", _START, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ENVIRONMENT,
            start_new_session=True,  # Ctrl-C and Ctrl-Z are for the run to handle.
        )
        self.group = ProcessGroup(self.process)
        self.requests = cast(IO[bytes], self.process.stdin)
        self.events = cast(IO[bytes], self.process.stdout)
        self.policies: set[str] = set()

    def ask(self, task: Task, briefing: Briefing) -> Reply | None:
        """Return the reply to a task, or None if the process had ended before it could start."""
        pickled = b"" if task.policy in self.policies else briefing.pickled
        with contextlib.suppress(OSError):
            pickle.dump((task, pickled), self.requests)
            self.requests.flush()
        reply, seen, last_words = Reply(task), set(), []
        for line in self.events:
            if not (line.startswith(b"{") and line.endswith(b"}\n")):
                last_words.append(line.decode(errors="replace").rstrip())
                continue
            ((kind, value),) = json.loads(line).items()
            seen.add(kind)
            if kind == "done":
                return reply
            self._take(reply, kind, value)
        if "ready" not in seen:
            return None
        cause, hung = cause_of_death(self.process.wait(), last_words, briefing.time_limit_s)
        working = "loaded" in seen and len(reply.records) < len(task.draws)
        if fault := blame_on_function(last_words, cause):
            reply.fault = _failure(reply, fault, (), hung) if working else fault
        elif "loaded" not in seen:
            reply.refusal = f"while loading, it {cause}"
        elif working:
            reply.failure = _failure(reply, cause, stack_of(last_words), hung)
        return reply

    def _take(self, reply: Reply, kind: str, value: Any) -> None:
        if kind == "loaded":
            self.policies.add(reply.task.policy)
            reply.environment = value
        elif kind == "record":
            reply.seconds_a_draw = value.pop("seconds")
            reply.records.append(value)
        elif kind == "compiling":
            compilation.announce()
        elif kind == "note":
            reply.notes.append(value)
        elif kind == "failed":
            reply.failure = _failure(reply, value["cause"], value["where"], hung=False)
        elif kind == "fault":
            reply.fault = value if isinstance(value, str) else Failure(**value)
        elif kind in ("inputs", "probes", "repeatable", "refusal"):
            setattr(reply, kind, value)

    def hang_up(self) -> None:
        """Close the process's input, which makes it exit if it is idle."""
        with contextlib.suppress(OSError):
            self.requests.close()

    def end(self, deadline: float = 0.0) -> None:
        """Give the process until `deadline` to exit, then kill it and all that it started."""
        self.hang_up()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(max(deadline - time.monotonic(), 0))
        self.group.kill()
        self.events.close()


@dataclass
class _Pool:
    """One run's child processes. `idle` is by namespace, and `hung` holds names of policies."""

    idle: dict[str, list[_Child]] = field(default_factory=lambda: defaultdict(list))
    busy: set[_Child] = field(default_factory=set)
    hung: set[str] = field(default_factory=set)
    closed: bool = False


_POOLS: dict[str, _Pool] = defaultdict(_Pool)
_LOCK = threading.Lock()


def perform(task: Task, briefings: Mapping[str, Briefing]) -> Reply:
    """Run a task in a child of this process, which is kept for the run's later tasks."""
    briefing = briefings[task.policy]
    if briefing.python != PYTHON:  # This worker joined a cluster after the run had checked it.
        return Reply(task, refusal=other_python(PYTHON, briefing.python))
    while True:
        with _LOCK:
            pool = _POOLS[briefing.run_id]
            if pool.closed or task.policy in pool.hung:
                return Reply(task)
            reused = bool(pool.idle[briefing.namespace])
            child = pool.idle[briefing.namespace].pop() if reused else _Child()
            pool.busy.add(child)
        reply = child.ask(task, briefing)
        with _LOCK:
            pool.busy.discard(child)
            keep = reply is not None and child.process.poll() is None and not pool.closed
            if keep:
                pool.idle[briefing.namespace].append(child)
            if reply is not None and reply.failure is not None and reply.failure.hung:
                pool.hung.add(task.policy)
        if not keep:
            child.end()
        if reply is not None:
            return reply
        if not reused:
            return Reply(task, refusal="its worker process ended before it had started")


def other_python(workers: str, runs: str) -> str:
    """Explain why a worker is refused: code that one version pickles can crash another."""
    return (
        f"a worker of the cluster has Python {workers}, but this run has Python {runs}; "
        f"start every worker with Python {runs}"
    )


def release(run_id: str) -> None:
    """End this process's children for one run, and start no more."""
    with _LOCK:
        pool = _POOLS[run_id]
        pool.closed = True
        idle = [child for children in pool.idle.values() for child in children]
        pool.idle.clear()
        busy = list(pool.busy)
    for child in busy:
        child.group.kill()
    for child in idle:
        child.hang_up()
    deadline = time.monotonic() + 2
    for child in idle:
        child.end(deadline)


def _failure(reply: Reply, cause: str, where: Sequence[str], hung: bool) -> Failure:
    """Blame the first draw without a record. Keep the outermost frame and the two innermost."""
    task = reply.task
    draw = task.draws[len(reply.records)]
    frames = (*where[:1], *where[1:][-2:])
    return Failure(task.policy, task.traffic, draw, cause, frames, hung, reply.environment)
