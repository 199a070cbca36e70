"""Hand a chunk to a child process, and watch that process.

A policy never runs in the process of the command or of a Dask worker. If it hangs in compiled code,
crashes or calls `os._exit`, it ends only its own process, and we know on which draw.
"""

import contextlib
import json
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, cast

from baselines.evaluation.measuring.guarded_scenario import Samples
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.records import Record
from baselines.evaluation.study.study import Study
from baselines.evaluation.workers.crashes import (
    ProcessGroup,
    blame_on_function,
    cause_of_crash,
    stack_of,
)
from baselines.evaluation.workers.starting import start_worker
from sat_env.seam.commands import compilation
from sat_env.seam.packages import ModuleValues

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Package:
    """What a child process needs to load one policy.

    Attributes:
        code_fingerprint: The fingerprint of the run's sat-env. The child must have the same.
        study: The study, with this policy alone.
        functions_modules: The variables of the modules that the scenario's functions use.
    """

    code_fingerprint: str
    study: Study
    functions_modules: list[ModuleValues]


@dataclass(frozen=True)
class Briefing:
    """What all chunks of one policy share.

    Attributes:
        run_id: Keeps the child processes of two runs apart.
        namespace: The policy's folder. Only policies with the same one share a child process.
        time_limit_s: How long one decision may take.
        pickled: The `Package`. Only a child process unpickles it, as that may run the user's code.
        python: The version of Python that pickled it.
    """

    run_id: str
    namespace: str
    time_limit_s: float
    pickled: bytes
    python: str


@dataclass(frozen=True)
class Chunk:
    """Some draws of one policy. A recheck also asks for the digests of its `data_files`."""

    policy: str
    traffic: str
    draws: Sequence[int]
    data_files: Sequence[str] | None = None


@dataclass
class Reply:
    """What came of a chunk.

    Attributes:
        chunk: The chunk.
        records: The record of each draw that was finished.
        notes: Remarks for the user, each of which completes "the policy ...".
        failure: The policy's failure on a draw.
        refusal: Why the policy cannot be loaded or used in this scenario.
        fault: A fault of the user's traffic, reward or observation function. It is a `Failure`
            if it arose on a draw, and otherwise a message.
        seconds_a_draw: How long the last draw took.
        data_files: The digests that a recheck asked for.
        repeatable: Whether the policy gave the same answer twice in its warm-up.
        samples: What the user's functions gave, by traffic, if the policy was new to the process.
        environment: For a rollout, its environment's id and keywords as code, for a `Failure`.
    """

    chunk: Chunk
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: Failure | None = None
    refusal: str | None = None
    fault: Failure | str | None = None
    seconds_a_draw: float = 0.0
    data_files: dict[str, str | None] = field(default_factory=dict)
    repeatable: bool = True
    samples: dict[str, Samples] = field(default_factory=dict)
    environment: str = ""


class _Child:
    """A process that runs `child.serve`."""

    def __init__(self) -> None:
        self.process = start_worker()
        self.group = ProcessGroup(self.process)
        self.requests = cast(IO[bytes], self.process.stdin)
        self.events = cast(IO[bytes], self.process.stdout)
        self.loaded_policies: set[str] = set()

    def ask(self, chunk: Chunk, briefing: Briefing) -> Reply | None:
        """Return the reply to a chunk, or None if the process had ended before it could start."""
        pickled = b"" if chunk.policy in self.loaded_policies else briefing.pickled
        with contextlib.suppress(OSError):  # If the process has ended, its events will show it.
            pickle.dump((chunk, pickled), self.requests)
            self.requests.flush()
        reply = Reply(chunk)
        seen = set()
        crash_lines = []
        for line in self.events:
            is_event = line.startswith(b"{") and line.endswith(b"}\n")
            if not is_event:
                crash_lines.append(line.decode(errors="replace").rstrip())
                continue
            event, value = json.loads(line).popitem()  # Each line is {event: value}.
            seen.add(event)
            if event == "done":
                return reply
            self._add_event(reply, event, value)

        # The events ended without "done", so the process has died.
        if "ready" not in seen:
            return None
        self._add_crash(reply, crash_lines, briefing.time_limit_s, had_loaded="loaded" in seen)
        return reply

    def _add_crash(
        self, reply: Reply, crash_lines: Sequence[str], time_limit_s: float, had_loaded: bool
    ) -> None:
        """Blame the end of the process on a function of the user's, or else on the policy."""
        cause, hung = cause_of_crash(self.process.wait(), crash_lines, time_limit_s)
        during_draw = had_loaded and len(reply.records) < len(reply.chunk.draws)
        if fault := blame_on_function(crash_lines, cause):
            reply.fault = _failure(reply, fault, where=(), hung=hung) if during_draw else fault
        elif not had_loaded:
            reply.refusal = f"while loading, it {cause}"
        elif during_draw:
            reply.failure = _failure(reply, cause, stack_of(crash_lines), hung)

    def _add_event(self, reply: Reply, event: str, value: Any) -> None:
        if event == "loaded":
            self.loaded_policies.add(reply.chunk.policy)
            reply.environment = value
        elif event == "record":
            reply.seconds_a_draw = value.pop("seconds")
            reply.records.append(value)
        elif event == "compiling":
            compilation.announce(value)
        elif event == "note":
            reply.notes.append(value)
        elif event == "failed":
            reply.failure = _failure(reply, value["cause"], value["where"], hung=False)
        elif event == "fault":
            reply.fault = value if isinstance(value, str) else Failure(**value)
        elif event in ("data_files", "samples", "repeatable", "refusal"):
            setattr(reply, event, value)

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


def perform(chunk: Chunk, briefings: Mapping[str, Briefing]) -> Reply:
    """Run a chunk in a child of this process, which is kept for the run's later chunks."""
    briefing = briefings[chunk.policy]
    if briefing.python != PYTHON:  # This worker joined a cluster after the run had checked it.
        return Reply(chunk, refusal=other_python(PYTHON, briefing.python))
    while True:  # An idle child may have ended in the meantime. Another then gets the chunk.
        with _LOCK:
            pool = _POOLS[briefing.run_id]
            if pool.closed or chunk.policy in pool.hung:
                return Reply(chunk)  # The chunk is skipped.
            idle = pool.idle[briefing.namespace]
            reused = idle.pop() if idle else None
        child = reused or _Child()  # This may take seconds, so the lock is not held.
        with _LOCK:
            pool.busy.add(child)
            is_wanted = not pool.closed
        reply = child.ask(chunk, briefing) if is_wanted else Reply(chunk)
        with _LOCK:
            pool.busy.discard(child)
            keep = reply is not None and child.process.poll() is None and not pool.closed
            if keep:
                pool.idle[briefing.namespace].append(child)
            if reply is not None and reply.failure is not None and reply.failure.hung:
                pool.hung.add(chunk.policy)
        if not keep:
            child.end()
        if reply is not None:
            return reply
        if reused is None:
            return Reply(chunk, refusal="its worker process ended before it had started")


def other_python(worker_version: str, run_version: str) -> str:
    """Explain why a worker is refused: code that one version pickles can crash another."""
    return (
        f"a worker of the cluster has Python {worker_version}, but this run has Python "
        f"{run_version}; start every worker with Python {run_version}"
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
    chunk = reply.chunk
    draw = chunk.draws[len(reply.records)]
    frames = tuple(where) if len(where) <= 3 else (where[0], *where[-2:])
    return Failure(chunk.policy, chunk.traffic, draw, cause, frames, hung, reply.environment)
