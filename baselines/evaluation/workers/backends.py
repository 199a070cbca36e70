"""Where chunks are sent: to threads of this process, or to the workers of a Dask cluster.

Either way a thread only supervises. The policy runs in a child process; see `supervisor.py`.
"""

import contextlib
import functools
import itertools
import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Protocol

import cloudpickle

from baselines.evaluation.study.failures import Failure, FunctionFault
from baselines.evaluation.study.study import Study, code_fingerprint
from baselines.evaluation.workers.supervisor import (
    PYTHON,
    Briefing,
    Chunk,
    Package,
    Reply,
    other_python,
    perform,
    release,
)
from sat_env.seam.commands import note
from sat_env.seam.model import unchanged, usable_cores

CONNECT_S = 5.0
ANSWER_S = 120.0
NO_WORKERS_S = 30.0


class PendingReply(Protocol):
    """What the futures of Python's executor and of Dask have in common."""

    def add_done_callback(self, callback: Callable[[Any], object], /) -> None: ...

    def result(self) -> Reply: ...


@dataclass(frozen=True)
class Backend:
    """A place where chunks run.

    Attributes:
        threads: How many chunks it runs at once.
        submit: Starts a chunk.
        check_health: Raises an error if it is pointless to wait any longer.
    """

    threads: int
    submit: Callable[[Chunk], PendingReply]
    check_health: Callable[[], object] = lambda: None

    def replies(self, chunks: Iterable[Chunk]) -> Iterator[Reply]:
        """Yield a reply for each chunk, in any order. Chunks are taken only as they are needed."""
        unsent = iter(chunks)
        running: set[PendingReply] = set()
        finished: queue.SimpleQueue[PendingReply] = queue.SimpleQueue()
        while True:
            # With a second chunk in hand, a thread never waits for this process.
            for chunk in itertools.islice(unsent, 2 * self.threads - len(running)):
                future = self.submit(chunk)
                running.add(future)
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                self.check_health()
                continue
            running.remove(future)
            yield self._result_of(future)

    def _result_of(self, future: PendingReply) -> Reply:
        try:
            return future.result()
        except BaseException:
            self.check_health()  # If a cluster is the cause, this gives the better message.
            raise


@dataclass
class Workers:
    """The workers of one run. They start when they are first needed, and stop with `stack`."""

    study: Study
    jobs: int | None
    cluster: str | None
    stack: contextlib.ExitStack
    _noted: set[str] = field(default_factory=set)
    _first_samples: dict[tuple[str, str], list[float]] = field(default_factory=dict)

    @functools.cached_property
    def backend(self) -> Backend:
        run_id = uuid.uuid4().hex
        briefings = {name: _briefing(self.study, name, run_id) for name in self.study.sources}
        _note_values_left_behind(self.study)
        if self.cluster is None:
            backend = _this_machine(run_id, briefings, self.jobs or usable_cores())
        else:
            backend = _cluster(run_id, briefings, self.cluster)
        return self.stack.enter_context(backend)

    def perform(self, chunks: Iterable[Chunk]) -> Iterator[Reply]:
        """Yield the replies, and print each of their notes once.

        A refusal raises `ValueError`, and a fault of the user's functions `FunctionFault`.
        """
        for reply in self.backend.replies(chunks):
            self._compare_samples(reply)
            if reply.refusal is not None:
                raise ValueError(f"cannot use {reply.chunk.policy}: {reply.refusal}")
            for text in reply.notes:
                self._note_once(f"{reply.chunk.policy} {text}")
            yield reply  # Even with a fault, so that the draws before it are kept.
            if isinstance(reply.fault, Failure):
                raise FunctionFault.at(reply.fault, self.study.settings.unit)
            if reply.fault is not None:
                raise FunctionFault(reply.fault)

    def _note_once(self, message: str) -> None:
        if message not in self._noted:
            self._noted.add(message)
            note(message)

    def _compare_samples(self, reply: Reply) -> None:
        """Refuse a function on which two workers differ by more than their processors may."""
        for traffic, samples in reply.samples.items():
            for message, values in samples.items():
                first = self._first_samples.setdefault((traffic, message), values)
                if not unchanged(first, values):
                    raise FunctionFault(message)


def _briefing(study: Study, name: str, run_id: str) -> Briefing:
    source = study.sources[name]
    modules = [module for function in study.functions for module in function.source.modules]
    package = Package(code_fingerprint(), study.only(name), modules)
    pickled = cloudpickle.dumps(package)  # A metric may be a lambda.
    return Briefing(run_id, source.namespace, study.time_limit_s, pickled, PYTHON)


def _note_values_left_behind(study: Study) -> None:
    sources = [*study.sources.values(), *(function.source for function in study.functions)]
    modules = [module for source in sources for module in source.modules]
    if names := {name for module in modules for name in module.left_behind}:
        note(
            f"{', '.join(sorted(names))} cannot be sent to the workers, so each makes its own as "
            "your files do; anything that you set there at run time is not used"
        )


@contextlib.contextmanager
def _this_machine(run_id: str, briefings: dict[str, Briefing], threads: int) -> Iterator[Backend]:
    executor = ThreadPoolExecutor(threads)
    try:
        yield Backend(threads, lambda chunk: executor.submit(perform, chunk, briefings))
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        release(run_id)


@contextlib.contextmanager
def _cluster(run_id: str, briefings: dict[str, Briefing], address: str) -> Iterator[Backend]:
    client = _connect(address)
    # Dask logs a traceback for a lost scheduler, which we report in one line.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        health = _ClusterHealth(client, address)
        while not (threads := health.check()):
            time.sleep(0.2)
        _require_same_python(client)
        # A Dask task's result, unlike scattered data, is rebuilt when the worker that held it dies.
        shared = client.submit(dict, briefings, key=f"sat-env-briefings-{run_id}")

        def submit(chunk: Chunk) -> PendingReply:
            # Dask would take a dataclass apart to look for futures, but leaves a partial whole.
            future: PendingReply = client.submit(
                functools.partial(perform, chunk), shared, pure=False
            )
            return future

        yield Backend(threads, submit, health.check)
    finally:
        # An error here is harmless: a child that is not released ends itself once it is idle.
        with contextlib.suppress(Exception):
            if client.status == "running":
                client.run(release, run_id, on_error="ignore", callback_timeout=CONNECT_S)
        with contextlib.suppress(Exception):
            client.close(timeout=CONNECT_S)
        log.setLevel(level)


def _require_same_python(client: Any) -> None:
    """Refuse a cluster if any of its present workers has another version of Python."""
    try:
        workers = client.get_versions()["workers"].values()
        versions = {".".join(worker["host"]["python"].split(".")[:2]) for worker in workers}
    except Exception:  # A worker may just have left. Each one also checks before every chunk.
        return
    if others := sorted(versions - {PYTHON}):
        raise ValueError(other_python(others[0], PYTHON))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            'a cluster needs Dask, the extra `cluster`: run pip install ".[cluster]" in a '
            "checkout of sat-env"
        ) from None
    if not address.strip():
        raise ValueError(
            "the cluster's address is empty; give the one that `dask scheduler` prints"
        )
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({error}); start one with "
            "`dask scheduler` and give the address that it prints"
        ) from None


class _ClusterHealth:
    """Notices that a cluster has lost its scheduler or its workers, or cannot run our chunks."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._had_workers_at = time.monotonic()

    def check(self) -> int:
        """Return the cluster's threads, or raise if waiting longer is pointless."""
        try:
            if self._client.status != "running":
                raise ConnectionError
            threads = sum(self._client.nthreads(callback_timeout=ANSWER_S).values())
        except Exception:
            raise ConnectionError(
                f"lost the Dask scheduler at {self._address}; start it, and this run, again"
            ) from None
        for state in list(self._client.futures.values()):
            if state.status == "error":
                raise ConnectionError(
                    f"the cluster could not run a task ({type(state.exception).__name__}: "
                    f"{state.exception}); check that its workers stay up and have sat-env installed"
                )
        if threads:
            self._had_workers_at = time.monotonic()
        elif time.monotonic() - self._had_workers_at > NO_WORKERS_S:
            raise ConnectionError(
                f"the cluster has had no workers for {NO_WORKERS_S:g} s; "
                f"start some with `dask worker {self._address}`"
            )
        return threads
