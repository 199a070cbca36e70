"""Start a worker process that has run none of the user's code.

Importing sat-env and setting numba up takes over a second. So on Linux one *template* process does
that once, and each worker is a fork of it; `template.py` is that side. Other systems cannot fork
safely, and start each worker afresh.

The standard library's fork server is no use here: it is shared with the user's own pools, cannot
be given our environment variables, and runs the user's main script again.
"""

import atexit
import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, NamedTuple, Protocol

# Sums depend on the number of threads, and the order of a set on the hash seed. These override
# what is inherited, since a cluster's workers come with settings of their own.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
CAN_FORK = sys.platform == "linux"

# A new process runs this script, with our `sys.path` as its arguments.
# Its input and output get new descriptors before any import, out of reach of print() and input().
# No garbage is collected during our own imports, which it would slow by a fifth.
_SCRIPT = """
import gc, os, sys
descriptors = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
gc.disable()
from baselines.evaluation.workers.{module} import serve
gc.freeze()
gc.enable()
serve(*descriptors)
"""
_STDERR = 2
_ENDING_S = 0.25  # A template ends within this time, unless it is still loading or has workers.


class WorkerProcess(Protocol):
    """What the supervisor uses of `subprocess.Popen`. The process leads its own session."""

    pid: int
    stdin: IO[bytes] | None
    stdout: IO[bytes] | None

    def poll(self) -> int | None: ...

    def wait(self, timeout: float | None = None) -> int: ...

    def kill(self) -> None: ...


def start_worker() -> WorkerProcess:
    """Return a process that runs `child.serve` on its standard input and output."""
    if CAN_FORK:
        # If the template cannot be used, a fresh process either works or shows what is wrong.
        with contextlib.suppress(OSError):
            return _ForkedWorker(_current_template())
    return _start_afresh("child", _Surroundings.now(), subprocess.PIPE, subprocess.PIPE)


def prepare_workers() -> None:
    """Begin to load what workers need, in the background, so that this process can go on."""
    if CAN_FORK:
        with contextlib.suppress(OSError):
            _current_template()


class _Surroundings(NamedTuple):
    """What decides how a new process imports its modules, and the process that starts it."""

    paths: list[str]
    environment: dict[str, str]
    parent: int

    @classmethod
    def now(cls) -> "_Surroundings":
        paths = [str(Path(entry).absolute()) for entry in sys.path]
        return cls(paths, os.environ | ENVIRONMENT, os.getpid())


def _start_afresh(
    module: str, surroundings: _Surroundings, stdin: int, stdout: int
) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-u", "-c", _SCRIPT.format(module=module), *surroundings.paths],
        stdin=stdin,
        stdout=stdout,
        env=surroundings.environment,
        start_new_session=True,  # Ctrl-C and Ctrl-Z are for the run to handle.
    )


class _Template:
    """The template process. It ends when `orders` is closed, or when it has long been idle."""

    def __init__(self, surroundings: _Surroundings) -> None:
        self.surroundings = surroundings
        self.orders, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self.process = _start_afresh(
                "template", surroundings, theirs.fileno(), subprocess.DEVNULL
            )

    def end(self) -> None:
        """End the template. Workers that it has started carry on."""
        self.orders.close()
        if self.surroundings.parent == os.getpid():  # A fork of ours leaves it to its owner.
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_ENDING_S)
            self.process.kill()
            self.process.wait()


_templates: list[_Template] = []  # It holds at most one.
_LOCK = threading.Lock()


def _current_template() -> _Template:
    """Return a template whose workers are just as fresh processes would be, if started now."""
    surroundings = _Surroundings.now()
    with _LOCK:
        if _templates:
            template = _templates[0]
            if template.surroundings == surroundings and template.process.poll() is None:
                return template
            end_template()
        _templates.append(_Template(surroundings))
        return _templates[0]


@atexit.register
def end_template() -> None:
    """End the template. Only then does its workers' processor time count as our children's."""
    if _templates:
        _templates.pop().end()


class _ForkedWorker:
    """A fork of the template. A pipe brings its process id, and later its exit status."""

    stdin: IO[bytes] | None
    stdout: IO[bytes] | None

    def __init__(self, template: _Template) -> None:
        with contextlib.ExitStack() as on_failure:
            with contextlib.ExitStack() as after_sending:
                their_requests, self.stdin = _pipe(after_sending, on_failure)
                self.stdout, their_events = _pipe(on_failure, after_sending)
                self._news, their_news = _pipe(on_failure, after_sending)
                folder = os.open(".", os.O_PATH)
                after_sending.callback(os.close, folder)
                pipes = [each.fileno() for each in (their_requests, their_events, their_news)]
                socket.send_fds(template.orders, [b"fork"], [*pipes, _STDERR, folder])
            if not (line := self._news.readline()):
                raise ChildProcessError("the template ended before it had started a worker")
            on_failure.pop_all()
        self.pid = int(line)
        self._status: int | None = None
        self._has_ended = threading.Event()
        threading.Thread(target=self._await_status, daemon=True).start()

    def poll(self) -> int | None:
        return self._status

    def wait(self, timeout: float | None = None) -> int:
        self._has_ended.wait(timeout)
        if self._status is None:
            raise subprocess.TimeoutExpired("a worker", timeout or 0)
        return self._status

    def kill(self) -> None:
        if self._status is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def _await_status(self) -> None:
        with self._news:
            # There is no status if the process that was to report it has been killed.
            self._status = int(self._news.readline() or -signal.SIGKILL)
        self._has_ended.set()


def _pipe(
    reader_owner: contextlib.ExitStack, writer_owner: contextlib.ExitStack
) -> tuple[IO[bytes], IO[bytes]]:
    """Return the two ends of a new pipe. Each is closed along with its owner."""
    read_end, write_end = os.pipe()
    reader = reader_owner.enter_context(os.fdopen(read_end, "rb"))
    writer = writer_owner.enter_context(os.fdopen(write_end, "wb"))
    return reader, writer
