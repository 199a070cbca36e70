"""Run a study: reuse the results that are saved, and send the rest to the workers in chunks."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from baselines.evaluation.storage.recheck import choose_valid_files
from baselines.evaluation.storage.store import Store
from baselines.evaluation.storage.sweeps import prepare_sweep
from baselines.evaluation.study.caveats import caveats
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.sweep import ShownValue, Sweep
from baselines.evaluation.workers.backends import Workers
from baselines.evaluation.workers.supervisor import Chunk, Reply
from sat_env.seam.commands import locked, note
from sat_env.seam.commands import progress as progress_bar
from sat_env.seam.model import checks

MAX_JOBS = 1024
# A chunk is long enough to hide the cost of sending it, and short enough to lose little to a kill.
CHUNK_S = 0.5
MAX_CHUNK_DRAWS = 250

SeriesKey = tuple[str, str]
"""The label of a traffic and the name of a policy."""


def run_study(
    study: Study,
    *,
    command: str,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Results:
    """Return a study's results. `command` is recorded; the other keywords are `compare`'s.

    A policy's failure is part of the results. A mistake of the user's is raised.
    """
    jobs = _checked_jobs(jobs, cluster)
    _check_folder_name(out)
    results = Results.of(study, command)
    for caveat in caveats(study, results.dependent):
        note(caveat)
    with contextlib.ExitStack() as stack:
        workers = Workers(study, jobs, cluster, stack)
        store = None
        if out is not None:
            stack.enter_context(locked(Path(out)))
            store = Store(Path(out), study, results, note)
            choose_valid_files(store, workers)
            store.read()
        dispatcher = _Dispatcher(workers, results, store)
        total = len(results.series) * study.selection.draws
        missing = sum(map(len, dispatcher.missing.values()))
        if missing < total:
            note(f"{out}: {total - missing:,} of {total:,} results are there already")
        if missing:
            with progress_bar(missing, study.settings.unit, progress) as show:
                dispatcher.compute(show)
        if store is not None:
            store.save()
    return results


def run_sweep(
    sweep: Sweep[Study],
    run_point: Callable[[ShownValue, Path | None], Results],
    out: str | os.PathLike[str] | None,
    progress: bool = True,
) -> Sweep[Results]:
    """Call `run_point` with each value in turn, and with that value's folder in `out`, if any."""
    _check_folder_name(out)
    points: dict[ShownValue, Results] = {}
    with contextlib.ExitStack() as stack:
        folders = {}
        if out is not None:
            stack.enter_context(locked(Path(out)))
            folders = prepare_sweep(Path(out), sweep)
        for value in sweep.points:
            if progress:
                note(f"{sweep.assignment(value)} ({len(points) + 1} of {len(sweep.points)})")
            points[value] = run_point(value, folders.get(value))
    return Sweep(sweep.key, points)


def _check_folder_name(out: str | os.PathLike[str] | None) -> None:
    if out is not None and not os.fspath(out).strip():
        raise ValueError("the folder to save the run in has no name; give one, such as results")


def _checked_jobs(jobs: int | None, cluster: str | None) -> int | None:
    if jobs is None:
        return None
    checked = None if jobs == -1 else checks.whole_number("jobs", jobs, 1, MAX_JOBS)
    if cluster is not None:
        raise ValueError("a cluster uses all its workers' threads; leave out the number of jobs")
    return checked


class _Dispatcher:
    """Splits the missing draws into chunks, and keeps each reply as it arrives.

    Attributes:
        missing: The draws of each series that have not yet been sent.
    """

    def __init__(self, workers: Workers, results: Results, store: Store | None) -> None:
        draws = results.selection.draws
        self.missing = {key: series.missing(draws) for key, series in results.series.items()}
        self._workers = workers
        self._results = results
        self._store = store
        self._failures: list[Failure] = []
        self._seconds_a_draw: dict[str, float] = {}

    def compute(self, show: Callable[[int], None]) -> None:
        """Compute the missing draws, and call `show` with the number done so far."""
        # One draw of each policy comes first. Workers then compile different kernels rather than
        # all the same ones, and a policy that cannot load is refused before anything is saved.
        done = 0
        first_replies = []
        for reply in self._workers.perform(list(self._first_chunks())):
            first_replies.append(reply)
            done += len(reply.records)
            show(done)
        if self._store is not None:
            self._store.save()
        for reply in first_replies:
            self._keep(reply)
        for reply in self._workers.perform(self._further_chunks()):
            self._keep(reply)
            done += len(reply.records)
            show(done)
        self._report_failures()

    def _first_chunks(self) -> Iterator[Chunk]:
        """Yield one draw of each policy, with the built-in ones last."""
        references = self._results.references
        for name in sorted(references, key=lambda name: references[name] is not None):
            labels = [traffic for traffic, policy in self._waiting() if policy == name]
            if labels:
                yield self._take(labels[0], name, count=1)

    def _further_chunks(self) -> Iterator[Chunk]:
        """Advance every series at the same pace, so that the progress bar's estimate holds."""
        total = self._results.selection.draws * len(self.missing)
        largest = min(MAX_CHUNK_DRAWS, total // self._workers.backend.threads)
        while waiting := self._waiting():
            traffic, name = max(waiting, key=lambda key: len(self.missing[key]))
            fitting = int(CHUNK_S / self._seconds_a_draw.get(name, CHUNK_S))
            yield self._take(traffic, name, count=max(min(largest, fitting), 1))

    def _waiting(self) -> list[SeriesKey]:
        """Return each series that has draws to send and that no failure has stopped."""
        return [key for key, draws in self.missing.items() if len(draws) and not self._stopped(key)]

    def _stopped(self, key: SeriesKey) -> bool:
        traffic, name = key
        return any(failure.stops(traffic, name) for failure in self._failures)

    def _take(self, traffic: str, name: str, count: int) -> Chunk:
        draws = self.missing[traffic, name]
        self.missing[traffic, name] = draws[count:]
        return Chunk(name, traffic, draws[:count].tolist())

    def _keep(self, reply: Reply) -> None:
        chunk = reply.chunk
        if reply.records:
            if self._store is not None:
                self._store.append(chunk.traffic, chunk.policy, reply.records)
            for record in reply.records:
                self._results.series[chunk.traffic, chunk.policy].add(record)
            self._seconds_a_draw[chunk.policy] = max(reply.seconds_a_draw, 1e-6)
        if reply.failure is not None:
            self._failures.append(reply.failure)

    def _report_failures(self) -> None:
        """Put the earliest failure of each series in the results."""
        for key in self._results.series:
            failures = [each for each in self._failures if (each.traffic, each.policy) == key]
            if failures:
                self._results.failures.append(min(failures, key=lambda failure: failure.draw))
