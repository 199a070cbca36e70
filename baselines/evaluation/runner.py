"""Work out which draws are missing, have them computed, and keep each batch as it arrives."""

import contextlib
import dataclasses
import functools
import heapq
import math
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from baselines.evaluation.study.caveats import caveats
from baselines.evaluation.study.measure import Job
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.session import describe_session
from baselines.evaluation.study.storage import Evidence, Store
from baselines.evaluation.study.study import MAX_JOBS, Study, model_fingerprint
from baselines.evaluation.workers import backends
from baselines.evaluation.workers.pool import Reply, Task
from sat_env.seam.commands import locked, note
from sat_env.seam.commands import progress as progress_bar
from sat_env.seam.model import whole_number

# Long enough to hide the cost of sending a batch, short enough to lose little to a kill.
BATCH_S = 0.5
MAX_BATCH = 250
# A network in single precision may give an NQU this different on another processor.
_SAME_NQU = 1e-7


def run_study(
    study: Study,
    *,
    command: str,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Complete a study. A policy's failure is in the results; a mistake of the user's is raised."""
    if jobs is not None:
        jobs = None if jobs == -1 else whole_number("jobs", jobs, 1, MAX_JOBS)
        if cluster is not None:
            raise ValueError(
                "a cluster uses all its workers' threads; leave out the number of jobs"
            )
    if out is not None and not os.fspath(out).strip():
        raise ValueError("the folder to save the run in has no name; give one, such as results")
    references = {name: source.reference for name, source in study.sources.items()}
    sessions = [describe_session(command)]
    results = Results(study.scenario, study.settings, study.selection, references, sessions)
    for caveat in caveats(study):
        note(caveat)
    with contextlib.ExitStack() as stack:
        run = _Dispatcher(study, results)

        @functools.cache
        def backend() -> backends.Backend:
            pickled = {name: pickle.dumps(job_of(study, name)) for name in study.sources}
            return stack.enter_context(
                backends.local(run.token, pickled, jobs)
                if cluster is None
                else backends.cluster(run.token, pickled, cluster)
            )

        if out is not None:
            stack.enter_context(locked(Path(out)))
            run.resume(Store(Path(out), study, results, note), backend)
        total = len(results.series) * study.selection.draws
        missing = sum(map(len, run.missing.values()))
        if missing < total:
            note(f"{out}: {total - missing:,} of {total:,} results are there already")
        if missing:
            workers = backend()
            with progress_bar(missing, study.settings.unit, progress) as show:
                run.compute(workers, show)
        if run.store is not None:
            run.store.save()
    return results


def job_of(study: Study, name: str) -> Job:
    is_bound = name == study.selection.bound_name
    source, model = study.sources[name], model_fingerprint()
    return Job(study.scenario, study.settings, source, is_bound, study.time_limit_s, model)


class _Dispatcher:
    def __init__(self, study: Study, results: Results) -> None:
        self.study, self.results = study, results
        self.store: Store | None = None
        self.token = uuid.uuid4().hex
        self.missing = self._missing()
        self.stopped: set[tuple[str, str]] = set()
        self.seconds_a_draw: dict[str, float] = {}
        self.noted: set[str] = set()

    def resume(self, store: Store, backend: Callable[[], backends.Backend]) -> None:
        """Take the stored results, but of a user's policy only those that it would give again."""
        found = {name: store.evidence(name) for name, s in self.study.sources.items() if s.origin}
        tasks = [task for name, files in found.items() for task in self._rechecks(name, files)]
        replies = list(map(self._accepted, backend().run(tasks))) if tasks else []
        for name, files in found.items():
            own = [reply for reply in replies if reply.task.policy == name]
            store.choose(name, next((file for file in files if self._holds(file, own)), None))
        store.read()
        self.store, self.missing = store, self._missing()

    def _rechecks(self, name: str, files: list[Evidence]) -> Iterator[Task]:
        """Ask again for one stored draw of each traffic, and for the digests of the inputs."""
        inputs = sorted({path for file in files for path, _ in file.inputs})
        draws = {(t, record["draw"]) for file in files for t, record in file.records.items()}
        if inputs and not draws:
            draws = {(next(iter(self.study.scenario.traffic)), 0)}
        for traffic, draw in sorted(draws):
            yield dataclasses.replace(self._task(traffic, name, [draw]), inputs=inputs)

    def _holds(self, file: Evidence, replies: list[Reply]) -> bool:
        if not all(file.inputs <= reply.inputs.items() for reply in replies):
            return False
        # The NQU also shows a change that no file does, such as one read by compiled code.
        if self.study.settings.scheduler == "scip" or not all(
            reply.repeatable for reply in replies
        ):
            return True
        now = {
            (reply.task.traffic, r["draw"]): r["nqu"] for reply in replies for r in reply.records
        }
        return all(
            abs(now.get((traffic, record["draw"]), math.inf) - record["nqu"]) <= _SAME_NQU
            for traffic, record in file.records.items()
        )

    def _missing(self) -> dict[tuple[str, str], np.ndarray]:
        draws = self.study.selection.draws
        return {key: series.missing(draws) for key, series in self.results.series.items()}

    def compute(self, backend: backends.Backend, show: Callable[[int], None]) -> None:
        # One draw of each policy comes first. Workers then compile different kernels rather than
        # all the same ones, and a policy that cannot load is refused before anything is saved.
        trials, done = [], 0
        for reply in backend.run(list(self._trials())):
            trials.append(self._accepted(reply))
            show(done := done + len(reply.records))
        if self.store is not None:
            self.store.save()
        for reply in trials:
            self._keep(reply)
        for reply in backend.run(self._batches(backend.workers)):
            self._keep(self._accepted(reply))
            show(done := done + len(reply.records))
        order = list(self.results.series)
        self.results.failures.sort(
            key=lambda failure: order.index((failure.traffic, failure.policy))
        )

    def _trials(self) -> Iterator[Task]:
        sources = self.study.sources
        for name in sorted(sources, key=lambda name: sources[name].reference is not None):
            for traffic in self.study.scenario.traffic:
                if len(self.missing[traffic, name]):
                    yield self._take(traffic, name, 1)
                    break

    def _batches(self, workers: int) -> Iterator[Task]:
        """Advance every policy and traffic at the same pace, so that the bar's estimate holds."""
        keys = list(self.missing)
        waiting = [(-len(self.missing[key]), place) for place, key in enumerate(keys)]
        heapq.heapify(waiting)
        largest = min(MAX_BATCH, self.study.selection.draws * len(keys) // workers)
        while waiting:
            _, place = heapq.heappop(waiting)
            traffic, name = key = keys[place]
            if key not in self.stopped and len(self.missing[key]):
                size = min(largest, int(BATCH_S / self.seconds_a_draw.get(name, BATCH_S)))
                yield self._take(traffic, name, max(size, 1))
                heapq.heappush(waiting, (-len(self.missing[key]), place))

    def _take(self, traffic: str, name: str, count: int) -> Task:
        draws = self.missing[traffic, name]
        self.missing[traffic, name] = draws[count:]
        return self._task(traffic, name, draws[:count].tolist())

    def _task(self, traffic: str, name: str, draws: list[int]) -> Task:
        namespace = self.study.sources[name].namespace
        return Task(self.token, name, namespace, traffic, draws, self.study.time_limit_s)

    def _accepted(self, reply: Reply) -> Reply:
        name = reply.task.policy
        if reply.refusal is not None:
            raise ValueError(f"cannot use {name}: {reply.refusal}")
        for message in {f"{name} {text}" for text in reply.notes} - self.noted:
            self.noted.add(message)
            note(message)
        return reply

    def _keep(self, reply: Reply) -> None:
        traffic, name = key = reply.task.traffic, reply.task.policy
        if reply.records:
            if self.store is not None:
                self.store.append(traffic, name, reply.records)
            for record in reply.records:
                self.results.series[key].add(record)
            self.seconds_a_draw[name] = max(reply.seconds_a_draw, 1e-6)
        if (failure := reply.failure) is None:
            return
        # Its mean is lost anyway. After a hang, each further traffic could cost the time limit.
        affected = self.study.scenario.traffic if failure.hung else [traffic]
        self.stopped.update((label, name) for label in affected)
        failures = self.results.failures
        earlier = [known for known in failures if (known.traffic, known.policy) == key]
        if not earlier:
            failures.append(failure)
        elif failure.draw < earlier[0].draw:
            failures[failures.index(earlier[0])] = failure
