"""Before a saved run carries on, check that today's code still gives its stored results.

A file's name covers the policy's own code. Two other things can change its results:

- **sat-env or a library.** If they are not the very ones that last gave or confirmed a file's
  results, some of its draws are computed again and compared.
- **What the user's code reads.** The digests of its data files are compared, and one draw of each
  traffic is computed again. That also reveals data that compiled code reads.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from baselines.evaluation.storage.result_files import StoredResults
from baselines.evaluation.storage.store import Store
from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.records import Record
from baselines.evaluation.study.results import Columns
from baselines.evaluation.study.study import MAX_DRAWS, Study
from baselines.evaluation.workers.backends import Workers
from baselines.evaluation.workers.supervisor import Chunk, Reply
from sat_env.seam.model import parts_of, unchanged

# After a change of code, this share of the stored draws is compared, within these limits.
_SHARE_COMPARED = 0.1
_FEWEST_COMPARED = 2
_MOST_COMPARED = 30
# A built-in metric that is zero but for rounding is judged as if it had this size.
_LEAST_SCALE = 1e-4


@dataclass(frozen=True)
class _Sample:
    """The stored draws of one traffic that are computed again.

    Attributes:
        traffic: The traffic's label.
        columns: All of its stored results.
        rows: The places in those columns of the draws to compare.
        code_changed: Whether sat-env or a library has changed since they were last confirmed.
    """

    traffic: str
    columns: Columns
    rows: list[int]
    code_changed: bool

    @property
    def draws(self) -> list[int]:
        return [int(self.columns["draw"][row]) for row in self.rows]


def choose_valid_files(store: Store, workers: Workers) -> None:
    """For each policy, choose the results file that it still reproduces, or a new one."""
    study = workers.study
    candidates = {
        name: [(file, list(_samples(store, study, name, file))) for file in store.stored(name)]
        for name in study.sources
        if _runs_users_code(study, name) or not store.is_confirmed(name)
    }
    chunks = [chunk for name, files in candidates.items() for chunk in _chunks(study, name, files)]
    replies: dict[str, list[Reply]] = defaultdict(list)
    if chunks:
        for reply in workers.perform(chunks):
            replies[reply.chunk.policy].append(reply)
    for name, files in candidates.items():
        valid = [_is_valid(study, file, samples, replies[name]) for file, samples in files]
        store.choose(name, valid.index(True) if any(valid) else len(files))


def _runs_users_code(study: Study, name: str) -> bool:
    return bool(study.sources[name].origin or study.functions)


def _samples(store: Store, study: Study, name: str, file: StoredResults) -> Iterator[_Sample]:
    for traffic, series in file.series.items():
        columns = series.columns(MAX_DRAWS)
        stored = len(columns["draw"])
        confirmed_by = store.confirmed_by(file.file, traffic)
        code_changed = confirmed_by != store.code_version
        if confirmed_by is None and _was_corrected_on_few_draws(study, name):
            count = stored
        elif code_changed:
            count = min(max(math.ceil(_SHARE_COMPARED * stored), _FEWEST_COMPARED), _MOST_COMPARED)
        else:
            count = 1 if _runs_users_code(study, name) else 0
        rows = np.linspace(0, stored - 1, min(count, stored)).round().astype(int)
        if len(rows):
            yield _Sample(traffic, columns, rows.tolist(), code_changed)


def _was_corrected_on_few_draws(study: Study, name: str) -> bool:
    """Say whether version 0.2.0 corrected so few of a policy's results that a sample may miss them.

    That is so for the bound on a row with flexible power.
    """
    selection = study.selection
    if selection.bound is None or name != selection.bound_name:
        return False
    return study.scenario.system.layout is None and "power" in parts_of(selection.bound)


def _chunks(
    study: Study, name: str, files: list[tuple[StoredResults, list[_Sample]]]
) -> Iterator[Chunk]:
    """Ask again for the sample draws of a policy's files, and for the digests of its data."""
    data_files = sorted({path for file, _ in files for path, _ in file.data_files})
    draws: dict[str, set[int]] = defaultdict(set)
    for _, samples in files:
        for sample in samples:
            draws[sample.traffic].update(sample.draws)
    if data_files and not draws:
        draws[next(iter(study.scenario.traffic))].add(0)
    for traffic in sorted(draws):
        yield Chunk(name, traffic, sorted(draws[traffic]), data_files)


def _is_valid(
    study: Study, file: StoredResults, samples: list[_Sample], replies: list[Reply]
) -> bool:
    if not all(file.data_files <= reply.data_files.items() for reply in replies):
        return False
    is_repeatable = study.settings.scheduler != "scip" and all(r.repeatable for r in replies)
    if not is_repeatable:
        # Such results differ from run to run. They are trusted only while the code is the same.
        samples = [sample for sample in samples if sample.code_changed]
    records = {
        (reply.chunk.traffic, record["draw"]): record
        for reply in replies
        for record in reply.records
    }
    return all(_is_reproduced(study, sample, records) for sample in samples)


def _is_reproduced(study: Study, sample: _Sample, records: dict[tuple[str, int], Record]) -> bool:
    keys = [(sample.traffic, draw) for draw in sample.draws]
    if not all(key in records for key in keys):
        return False  # The policy now fails on one of them.
    for metric in study.scorecard.metrics:
        if metric.name in sample.columns:
            stored = sample.columns[metric.name]
            now = [records[key][metric.name] for key in keys]
            scale = max(np.abs(stored).mean(), 0.0 if metric == REWARD else _LEAST_SCALE)
            if not unchanged(stored[sample.rows], now, scale):
                return False
    return True
