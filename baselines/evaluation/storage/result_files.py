"""Reading a saved run's `results/*.jsonl`.

One file holds a policy's results on every traffic. A record of the user's own traffic carries that
traffic's fingerprint, so a changed one starts afresh while the others carry on.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.evaluation.study.records import Record, record_fields
from baselines.evaluation.study.results import Results, Series
from sat_env.seam.commands import Scenario

Note = Callable[[str], None]

_DAMAGE = (ValueError, KeyError, TypeError, AttributeError)


@dataclass(frozen=True)
class StoredResults:
    """What one file holds of the present study's traffic.

    Attributes:
        file: The file's name.
        series: The records of each traffic that has any.
        data_files: Each data file that the policy read, with the digest that it had then.
    """

    file: str
    series: dict[str, Series]
    data_files: set[tuple[str, str | None]]


def read_stored(path: Path, name: str, results: Results) -> StoredResults:
    """Read a policy's file apart from `results`, so that it can be checked before it is used."""
    is_bound = name == results.selection.bound_name
    fields = record_fields(results.scorecard, results.settings, is_bound)
    versions = traffic_versions(results.scenario)
    series: dict[str, Series] = defaultdict(lambda: Series(fields))
    data_files: set[tuple[str, str | None]] = set()
    for record in _records(path):
        with contextlib.suppress(*_DAMAGE):
            data_files.update(record.get("inputs", {}).items())
            if _is_wanted(record, versions):
                series[record["traffic"]].add(record | {"detail": {}})
    return StoredResults(path.name, dict(series), data_files)


def read_results(folder: Path, files: Mapping[str, str], results: Results, note: Note) -> None:
    """Add the records in each policy's file to the results."""
    versions = traffic_versions(results.scenario)
    for name, file in files.items():
        path = folder / "results" / file
        if not path.exists():
            continue
        damaged = 0
        for record in _records(path):
            try:
                if _is_wanted(record, versions):
                    results.series[record["traffic"], name].add(record)
            except _DAMAGE:
                damaged += 1
        if damaged:
            lines = "line" if damaged == 1 else "lines"
            note(f"{path}: skipped {damaged} half-written or damaged {lines}")


def traffic_versions(scenario: Scenario) -> dict[str, str | None]:
    """Return the fingerprint of each traffic that is the user's own, and None for the others."""
    return {
        label: getattr(traffic, "fingerprint", None) for label, traffic in scenario.traffic.items()
    }


def _is_wanted(record: Record, versions: Mapping[str, str | None]) -> bool:
    label = record["traffic"]
    return label in versions and record.get("traffic_version") == versions[label]


def _records(path: Path) -> Iterator[Any]:
    """Yield each line's record, or None for one that is damaged."""
    with path.open("rb") as lines:
        for line in lines:
            try:
                # The next write drops an unfinished line, so it must not count now.
                yield json.loads(line) if line.endswith(b"\n") else None
            except ValueError:
                yield None
