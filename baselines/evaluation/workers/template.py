"""The template process, which loads sat-env once and forks a worker for each order.

It never runs the user's code, and has only one thread, so a fork is as clean as a new process.
`starting.py` sends the orders. Each worker has a parent of its own, which reports its exit status.
"""

import contextlib
import gc
import importlib
import os
import signal
import socket
from typing import NamedTuple

import numba

from baselines.evaluation.study.study import code_fingerprint
from baselines.evaluation.workers import child

_STDOUT = 1
_STDERR = 2
_LONGEST_ORDER = 16


class _Order(NamedTuple):
    """The file descriptors of a new worker.

    Attributes:
        requests, events: The pipes of `child.serve`.
        news: The pipe for its process id and its exit status.
        stderr, folder: The present standard error and working folder of the run.
    """

    requests: int
    events: int
    news: int
    stderr: int
    folder: int


def serve(order_descriptor: int, unused_descriptor: int) -> None:
    """Fork workers until the run's process ends. In a worker, this returns after its work."""
    os.close(unused_descriptor)
    code_fingerprint()  # It is kept, and so describes the code that is loaded.
    numba.njit(lambda: None)()  # Numba sets itself up at its first call, which is slow.
    gc.freeze()
    signal.signal(signal.SIGCHLD, _reap_children)
    with socket.socket(fileno=order_descriptor) as orders:
        order = _fork_for_each(orders)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _become_worker(order)
    child.serve(order.requests, order.events)


def _fork_for_each(orders: socket.socket) -> _Order:
    """Return an order, but only in the fork that is made for it."""
    orders.settimeout(child.IDLE_S)
    while True:
        try:
            _, descriptors, _, _ = socket.recv_fds(orders, _LONGEST_ORDER, len(_Order._fields))
        except OSError:
            descriptors = []
        if not descriptors:  # The run's process has ended, or has long had no use for us.
            orders.close()
            with contextlib.suppress(ChildProcessError):
                while True:
                    os.wait()  # Otherwise tools such as `time` would miss the workers' time.
            os._exit(0)
        if os.fork() == 0:
            return _Order(*descriptors)
        for descriptor in descriptors:
            os.close(descriptor)


def _become_worker(order: _Order) -> None:
    """Fork once more. The worker returns, and its parent stays to report how it ends."""
    os.dup2(order.stderr, _STDOUT)
    os.dup2(order.stderr, _STDERR)
    os.fchdir(order.folder)
    os.close(order.stderr)
    os.close(order.folder)
    if worker := os.fork():
        os.close(order.requests)
        os.close(order.events)
        _, status = os.waitpid(worker, 0)
        _tell(order.news, os.waitstatus_to_exitcode(status))
        os._exit(0)
    os.setsid()
    _tell(order.news, os.getpid())
    os.close(order.news)
    # A program that a policy starts must not keep these open, and so hide the worker's end.
    os.set_inheritable(order.requests, False)
    os.set_inheritable(order.events, False)
    importlib.invalidate_caches()  # The user may have written modules since the template began.


def _tell(news: int, number: int) -> None:
    with contextlib.suppress(OSError):  # The run may have been killed.
        os.write(news, b"%d\n" % number)


def _reap_children(*_: object) -> None:
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG) != (0, 0):
            pass
