"""Where joblib sends the tasks: to this machine's cores, or to a Dask cluster."""

import contextlib
import dataclasses
import functools
import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cloudpickle
import joblib
import numpy as np

from baselines.evaluation.study.failures import Failure, FunctionFault
from baselines.evaluation.study.study import Study, code_fingerprint
from baselines.evaluation.workers.pool import (
    PYTHON,
    Briefing,
    Reply,
    Task,
    other_python,
    perform,
    release,
)
from sat_env.seam.commands import note

CONNECT_S = 5.0
ANSWER_S = 120.0
NO_WORKERS_S = 30.0


@dataclasses.dataclass(frozen=True)
class Backend:
    """`perform` yields a reply for each task, in any order, and takes tasks only as needed."""

    threads: int
    perform: Callable[[Iterable[Task]], Iterator[Reply]]


@dataclasses.dataclass
class Workers:
    """The workers of one run. They start when they are first needed, and stop with `stack`."""

    study: Study
    jobs: int | None
    cluster: str | None
    stack: contextlib.ExitStack
    noted: set[str] = dataclasses.field(default_factory=set)
    probes: dict[tuple[str, str], list[float]] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def backend(self) -> Backend:
        run_id = uuid.uuid4().hex
        briefings = {name: _briefing(self.study, name, run_id) for name in self.study.sources}
        _note_values_left_behind(self.study)
        if self.cluster is not None:
            return self.stack.enter_context(_cluster(run_id, briefings, self.cluster))
        # Threads are enough on this machine, since each only waits for its own child process.
        count = self.jobs or joblib.cpu_count()
        self.stack.callback(release, run_id)
        return Backend(count, lambda tasks: _replies(tasks, briefings, count, "threading"))

    def perform(self, tasks: Iterable[Task]) -> Iterator[Reply]:
        """Yield the replies, and print each of their notes once.

        A refusal raises `ValueError`, and a fault of the user's functions `FunctionFault`.
        """
        for reply in self.backend.perform(tasks):
            self._compare_probes(reply)
            if reply.refusal is not None:
                raise ValueError(f"cannot use {reply.task.policy}: {reply.refusal}")
            for message in {f"{reply.task.policy} {text}" for text in reply.notes} - self.noted:
                self.noted.add(message)
                note(message)
            yield reply  # Even with a fault, so that the draws before it are kept.
            if isinstance(reply.fault, Failure):
                raise FunctionFault.at(reply.fault, self.study.settings.unit)
            if reply.fault is not None:
                raise FunctionFault(reply.fault)

    def _compare_probes(self, reply: Reply) -> None:
        """Refuse a function on which two workers differ by more than their processors may."""
        for traffic, probes in reply.probes.items():
            for message, values in probes.items():
                first = self.probes.setdefault((traffic, message), values)
                if not np.allclose(values, first, rtol=1e-6, atol=0):
                    raise FunctionFault(message)


def _briefing(study: Study, name: str, run_id: str) -> Briefing:
    source = study.sources[name]
    modules = [module for function in study.functions for module in function.source.modules]
    contents = code_fingerprint(), study.only(name), modules, source.modules
    pickled = cloudpickle.dumps(contents)  # A metric may be a lambda.
    return Briefing(run_id, source.namespace, study.time_limit_s, pickled, PYTHON)


def _note_values_left_behind(study: Study) -> None:
    sources = [*study.sources.values(), *(function.source for function in study.functions)]
    names = {name for source in sources for module in source.modules for name in module.left_behind}
    if names:
        note(
            f"{', '.join(sorted(names))} cannot be sent to the workers, so each makes its own as "
            "your files do; anything that you set there at run time is not used"
        )


@contextlib.contextmanager
def _cluster(run_id: str, briefings: dict[str, Briefing], address: str) -> Iterator[Backend]:
    client = _connect(address)
    # Dask logs a traceback for a lost scheduler, which we report in one line.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        health = _Health(client, address)
        while not (count := health.check()):
            time.sleep(0.2)
        _require_same_python(client)
        # A task's result, unlike scattered data, is rebuilt when the worker that held it dies.
        shared = client.submit(dict, briefings, key=f"sat-env-briefings-{run_id}")
        yield Backend(count, lambda tasks: _replies(tasks, shared, -1, _dask(client), health.check))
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
    except Exception:  # A worker may just have left. Each one also checks before every task.
        return
    if others := sorted(versions - {PYTHON}):
        raise ValueError(other_python(others[0], PYTHON))


def _replies(
    tasks: Iterable[Task],
    briefings: Any,
    threads: int,
    backend: Any,
    check: Callable[[], object] = lambda: None,
) -> Iterator[Reply]:
    """Yield joblib's replies, and call `check` whenever a second passes without one.

    joblib runs on its own thread, since it would wait for ever for a task that a cluster has lost.
    """
    arrived: queue.SimpleQueue[Reply | BaseException | None] = queue.SimpleQueue()
    abandoned = threading.Event()

    def calls() -> Iterator[Any]:
        for task in tasks:
            if abandoned.is_set():
                return
            yield joblib.delayed(perform)(task, briefings)

    def dispatch() -> None:
        try:
            options = {"batch_size": 1, "return_as": "generator_unordered"}
            for reply in joblib.Parallel(threads, backend, **options)(calls()):
                arrived.put(reply)
            arrived.put(None)
        except BaseException as error:
            arrived.put(error)

    threading.Thread(target=dispatch, daemon=True).start()
    try:
        while True:
            try:
                item = arrived.get(timeout=1)
            except queue.Empty:
                check()
                continue
            if item is None:
                return
            if isinstance(item, BaseException):
                check()
                raise item
            yield item
    finally:
        abandoned.set()


def _dask(client: Any) -> Any:
    """Return joblib's back end for a cluster, made to send work even to a single thread.

    Where a back end reports one job, joblib runs everything in the calling process.
    """
    with joblib.parallel_config("dask", client=client):
        backend, _ = joblib.parallel.get_active_backend()
    threads = backend.effective_n_jobs
    backend.effective_n_jobs = lambda n_jobs: max(threads(n_jobs), 2)
    return backend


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


class _Health:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.staffed_at = time.monotonic()

    def check(self) -> int:
        """Return the cluster's threads, or raise if waiting longer is pointless."""
        try:
            if self.client.status != "running":
                raise ConnectionError
            threads = sum(self.client.nthreads(callback_timeout=ANSWER_S).values())
        except Exception:
            raise ConnectionError(
                f"lost the Dask scheduler at {self.address}; start it, and this run, again"
            ) from None
        for state in list(self.client.futures.values()):
            if state.status == "error":
                raise ConnectionError(
                    f"the cluster could not run a task ({type(state.exception).__name__}: "
                    f"{state.exception}); check that its workers stay up and have sat-env installed"
                )
        if threads:
            self.staffed_at = time.monotonic()
        elif time.monotonic() - self.staffed_at > NO_WORKERS_S:
            raise ConnectionError(
                f"the cluster has had no workers for {NO_WORKERS_S:g} s; "
                f"start some with `dask worker {self.address}`"
            )
        return threads
