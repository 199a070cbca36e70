"""Reading a saved run's `results/*.jsonl`.

One file holds a policy's results on every traffic. A record of the user's own traffic carries that
traffic's fingerprint, so a changed one starts afresh while the others carry on.
"""

import contextlib
import dataclasses
import json
from array import array
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from baselines.evaluation.study.results import Results
from sat_env.seam.commands import Scenario

_DAMAGE = (ValueError, KeyError, TypeError, AttributeError)
Note = Callable[[str], None]


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What is needed to check that a policy still gives the results in one file.

    `samples` gives, for each traffic, one draw and its stored scores, by metric. `inputs`
    pairs each data file that the policy read with the digest that it had then. `scales` gives
    each metric's `Results.scale_of`.
    """

    samples: dict[str, tuple[int, dict[str, float]]]
    inputs: set[tuple[str, str | None]]
    scales: dict[str, float]


def evidence_in(path: Path, results: Results) -> Evidence:
    evidence, versions = Evidence({}, set(), {}), traffic_versions(results.scenario)
    scores = results.scorecard.objective.name, results.scorecard.bounded.name
    seen = {key: array("d") for key in scores}
    for record in _records(path):
        with contextlib.suppress(*_DAMAGE):
            evidence.inputs.update(record.get("inputs", {}).items())
            values = {key: record[key] for key in scores if type(record.get(key)) is float}
            if values and type(record["draw"]) is int and _is_wanted(record, versions):
                evidence.samples.setdefault(record["traffic"], (record["draw"], values))
                for key, value in values.items():
                    seen[key].append(value)
    evidence.scales.update({key: results.scale_of(key, own) for key, own in seen.items() if own})
    return evidence


def traffic_versions(scenario: Scenario) -> dict[str, str | None]:
    """Return the fingerprint of each traffic that is the user's own, and None for the others."""
    return {label: getattr(one, "fingerprint", None) for label, one in scenario.traffic.items()}


def _is_wanted(record: Mapping[str, Any], versions: Mapping[str, str | None]) -> bool:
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


def read_results(folder: Path, files: Mapping[str, str], results: Results, note: Note) -> None:
    versions = traffic_versions(results.scenario)
    for name, file in files.items():
        path, damaged = folder / "results" / file, 0
        for record in _records(path) if path.exists() else ():
            try:
                if _is_wanted(record, versions):
                    results.series[record["traffic"], name].add(record)
            except _DAMAGE:
                damaged += 1
        if damaged:
            note(f"{path}: skipped {damaged} half-written or damaged line{'s' * (damaged > 1)}")
