"""Run a study: reuse the results that are saved, and compute the rest."""

import contextlib
import os
from pathlib import Path

from baselines.evaluation.study.caveats import caveats
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.storage import Store
from baselines.evaluation.study.study import MAX_JOBS, Study
from baselines.evaluation.workers.backends import Workers
from baselines.evaluation.workers.dispatch import Dispatcher
from baselines.evaluation.workers.recheck import choose_valid_files
from sat_env.seam.commands import locked, note
from sat_env.seam.commands import progress as progress_bar
from sat_env.seam.model import checks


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
    if jobs is not None:
        jobs = None if jobs == -1 else checks.whole_number("jobs", jobs, 1, MAX_JOBS)
        if cluster is not None:
            raise ValueError(
                "a cluster uses all its workers' threads; leave out the number of jobs"
            )
    if out is not None and not os.fspath(out).strip():
        raise ValueError("the folder to save the run in has no name; give one, such as results")
    results, store = Results.of(study, command), None
    for caveat in caveats(study, results.dependent):
        note(caveat)
    with contextlib.ExitStack() as stack:
        workers = Workers(study, jobs, cluster, stack)
        if out is not None:
            stack.enter_context(locked(Path(out)))
            store = Store(Path(out), study, results, note)
            choose_valid_files(store, workers)
            store.read()
        dispatcher = Dispatcher(workers, results, store)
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
