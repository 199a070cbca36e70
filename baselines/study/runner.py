"""Work out which draws are missing, have them computed, and keep each batch as it arrives."""

import contextlib
import heapq
import os
import pickle
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from baselines.study.measure import Job
from baselines.study.plan import MAX_JOBS, Plan, model_fingerprint
from baselines.study.progress import note, progress_bar
from baselines.study.results import Results
from baselines.study.session import describe_session
from baselines.study.storage import Store, locked
from baselines.workers import backends
from baselines.workers.pool import Reply, Task
from sat_env.model.checks import whole_number

# Long enough to hide the cost of sending a batch, short enough to lose little to a kill.
BATCH_S = 0.5
MAX_BATCH = 250


def run_study(
    plan: Plan,
    *,
    command: str,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Complete a plan. A policy's failure is in the results; a mistake of the user's is raised."""
    if jobs is not None:
        jobs = None if jobs == -1 else whole_number("jobs", jobs, 1, MAX_JOBS)
        if cluster is not None:
            raise ValueError(
                "a cluster uses all its workers' threads; leave out the number of jobs"
            )
    if out is not None and not os.fspath(out).strip():
        raise ValueError("the folder to save the run in has no name; give one, such as results")
    references = {name: source.reference for name, source in plan.sources.items()}
    sessions = [describe_session(command)]
    results = Results(plan.config, plan.method, plan.selection, references, sessions)
    with contextlib.ExitStack() as stack:
        store = None
        if out is not None:
            stack.enter_context(locked(Path(out)))
            store = Store(Path(out), plan, results, note)
        run = _Run(plan, results, store)
        total = len(results.series) * plan.selection.draws
        missing = sum(map(len, run.missing.values()))
        if missing < total:
            note(f"{out}: {total - missing:,} of {total:,} results are there already")
        if missing:
            pickled = {name: pickle.dumps(job_of(plan, name)) for name in plan.sources}
            backend = stack.enter_context(
                backends.local(run.token, pickled, jobs)
                if cluster is None
                else backends.cluster(run.token, pickled, cluster)
            )
            with progress_bar(missing, plan.method.unit, progress) as advance:
                run.compute(backend, advance)
        if store is not None:
            store.save()
    return results


def job_of(plan: Plan, name: str) -> Job:
    is_bound = name == plan.selection.bound_name
    source, model = plan.sources[name], model_fingerprint()
    return Job(plan.config, plan.method, source, is_bound, plan.time_limit_s, model)


class _Run:
    def __init__(self, plan: Plan, results: Results, store: Store | None) -> None:
        self.plan, self.results, self.store = plan, results, store
        self.token = uuid.uuid4().hex
        self.missing = {
            key: series.missing(plan.selection.draws) for key, series in results.series.items()
        }
        self.stopped: set[tuple[str, str]] = set()
        self.seconds_a_draw: dict[str, float] = {}
        self.noted: set[str] = set()

    def compute(self, backend: backends.Backend, advance: Callable[[int], None]) -> None:
        # One draw of each policy comes first. Workers then compile different kernels rather than
        # all the same ones, and a policy that cannot load is refused before anything is saved.
        trials = []
        for reply in backend.run(list(self._trials())):
            trials.append(self._accepted(reply))
            advance(len(reply.records))
        if self.store is not None:
            self.store.save()
        for reply in trials:
            self._keep(reply)
        for reply in backend.run(self._batches(backend.workers)):
            self._keep(self._accepted(reply))
            advance(len(reply.records))
        order = list(self.results.series)
        self.results.failures.sort(
            key=lambda failure: order.index((failure.traffic, failure.policy))
        )

    def _trials(self) -> Iterator[Task]:
        sources = self.plan.sources
        for name in sorted(sources, key=lambda name: sources[name].reference is not None):
            for traffic in self.plan.config.traffic:
                if len(self.missing[traffic, name]):
                    yield self._take(traffic, name, 1)
                    break

    def _batches(self, workers: int) -> Iterator[Task]:
        """Advance every policy and traffic at the same pace, so that the bar's estimate holds."""
        keys = list(self.missing)
        waiting = [(-len(self.missing[key]), place) for place, key in enumerate(keys)]
        heapq.heapify(waiting)
        largest = min(MAX_BATCH, self.plan.selection.draws * len(keys) // workers)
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
        namespace, limit_s = self.plan.sources[name].namespace, self.plan.time_limit_s
        return Task(self.token, name, namespace, traffic, draws[:count].tolist(), limit_s)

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
        affected = self.plan.config.traffic if failure.hung else [traffic]
        self.stopped.update((label, name) for label in affected)
        failures = self.results.failures
        earlier = [known for known in failures if (known.traffic, known.policy) == key]
        if not earlier:
            failures.append(failure)
        elif failure.draw < earlier[0].draw:
            failures[failures.index(earlier[0])] = failure
