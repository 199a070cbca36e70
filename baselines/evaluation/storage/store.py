"""A saved run: `run.json` says what was asked, and `results/*.jsonl` hold each draw's record.

A results file is named after the fingerprint of the policy's own code. The results of two versions
of a policy therefore never mix, and neither is lost. Results can also change with the data that a
policy reads, or with sat-env itself. So there can be several numbered files under one fingerprint,
and `recheck.py` decides which one is still valid.
"""

import dataclasses
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.storage.manifest import MANIFEST, Manifest, reading, write_manifest
from baselines.evaluation.storage.result_files import (
    Note,
    StoredResults,
    read_results,
    read_stored,
    traffic_versions,
)
from baselines.evaluation.study.curves import Curve
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.metrics import Scorecard
from baselines.evaluation.study.names import slug
from baselines.evaluation.study.records import Record
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Selection, Study, code_fingerprint
from baselines.tasks.leaderboard import Leaderboard
from sat_env.seam.commands import (
    Scenario,
    atomic,
    changed_libraries,
    differences,
    from_plain,
    in_first_format,
    library_versions,
    list_differences,
    require_unused,
    scenario_fields,
    to_plain,
)
from sat_env.seam.packages import digest

_LEADERBOARD = "leaderboard.npz"
_FILE_NUMBER = re.compile(r"-\d{1,6}$")  # It follows the fingerprint in a policy's later files.
# Version 0.1.0 hashed its own source into each file's name. This is the hash of its last release,
# and stays in the names so that those files are still found.
_NAME_SALT = "9d20df7edffdbd65"
# The metrics of a run whose manifest does not list them. This list never grows.
_FIRST_METRICS = (
    "nqu nu offered_gbps min_rate_mbps scheduling_gap demand_spread_mbps handovers carrier_changes"
)


class Store:
    """The folder of a run in progress. Nothing is written until `save` is first called.

    Attributes:
        code_version: Identifies the present sat-env and libraries.
    """

    def __init__(self, folder: Path, study: Study, results: Results, note: Note) -> None:
        self.code_version = digest(code_fingerprint(), json.dumps(library_versions()))
        self._folder = folder
        self._study = study
        self._results = results
        self._note = note
        self._plain_scenario = to_plain(study.scenario)
        self._files = {name: self._file_name(name, 0) for name in study.sources}
        self._earlier: Manifest = {"policies": {}, "traffic": {}, "scenario": {}, "confirmed": {}}
        if (folder / MANIFEST).exists():
            self._resume()
        else:
            require_unused(folder, leftovers=[_LEADERBOARD])

    def stored(self, name: str) -> list[StoredResults]:
        """Read each file that a policy's present code has left in this folder."""
        return [read_stored(path, name, self._results) for path in self._paths(name)]

    def confirmed_by(self, file: str, traffic: str) -> str | None:
        """Return the `code_version` that last gave or confirmed a file's results on a traffic."""
        version: str | None = self._earlier["confirmed"].get(file, {}).get(self._key_of(traffic))
        return version

    def is_confirmed(self, name: str) -> bool:
        """Say whether the present code has confirmed the policy's first file, on every traffic."""
        file = self._file_name(name, 0)
        versions = {self.confirmed_by(file, traffic) for traffic in self._study.scenario.traffic}
        return versions == {self.code_version}

    def choose(self, name: str, number: int) -> None:
        """Use the policy's file at this place in `stored`. One past the last is a new file."""
        self._files[name] = self._file_name(name, number)

    def read(self) -> None:
        """Read the chosen files into the results, and point out any that is no longer used."""
        has_reward = self._study.scenario.reward or "reward" in self._earlier["scenario"]
        also = ""
        if has_reward or self._study.functions:
            also = ", the reward, data that your functions read,"
        for name, file in self._files.items():
            old = self._earlier["policies"].get(name, {"file": file})["file"]
            if old != file and (self._folder / "results" / old).exists():
                self._note(
                    f"results/{old} is kept but not used, because one of these has changed: "
                    f"the policy {name}{also} or sat-env itself"
                )
        read_results(self._folder, self._files, self._results, self._note)

    def save(self) -> None:
        """Write the manifest: the settings, the sessions so far, and what the report shows."""
        results = self._results
        policies = {
            name: {"file": file, "reference": results.references[name]}
            for name, file in self._files.items()
        }
        selection = dataclasses.asdict(results.selection)
        if results.leaderboard is None:
            del selection["task"]
        else:  # The report must not change when a later release has a new record.
            results.leaderboard.save(self._folder / _LEADERBOARD)
        manifest = {
            "method": dataclasses.asdict(results.settings),
            "selection": selection,
            "scorecard": _plain_scorecard(results.scorecard),
            "policies": self._earlier["policies"] | policies,
            "confirmed": self._confirmations(),
            "failures": [dataclasses.asdict(failure) for failure in results.failures],
            "sessions": results.sessions,
            "curves": {name: curve.to_plain() for name, curve in results.curves.items()},
            "dependent": results.dependent,
            "traffic": self._earlier["traffic"] | _traffic_fingerprints(self._plain_scenario),
            "scenario": self._plain_scenario,
        }
        write_manifest(self._folder, manifest)
        (self._folder / "results").mkdir(exist_ok=True)

    def append(self, traffic: str, name: str, records: Sequence[Record]) -> None:
        head = {"traffic": traffic, "policy": name}
        if version := traffic_versions(self._study.scenario)[traffic]:
            head["traffic_version"] = version
        lines = [json.dumps(head | record, separators=(",", ":")) + "\n" for record in records]
        atomic.append_lines(self._folder / "results" / self._files[name], "".join(lines).encode())

    def _confirmations(self) -> dict[str, dict[str, str]]:
        """Add that the present code stands behind the chosen files, on the study's traffic."""
        confirmed = dict(self._earlier["confirmed"])
        now = {self._key_of(traffic): self.code_version for traffic in self._study.scenario.traffic}
        for file in self._files.values():
            confirmed[file] = confirmed.get(file, {}) | now
        return confirmed

    def _key_of(self, traffic: str) -> str:
        """Return a traffic's label, with its fingerprint if it is the user's own."""
        version = traffic_versions(self._study.scenario)[traffic]
        return traffic if version is None else f"{traffic} {version}"

    def _paths(self, name: str) -> Iterator[Path]:
        number = 0
        while (path := self._folder / "results" / self._file_name(name, number)).exists():
            yield path
            number += 1

    def _file_name(self, name: str, number: int, scorecard: Scorecard | None = None) -> str:
        reward = self._study.scenario.reward or ""
        fingerprint = digest(
            name,
            self._study.sources[name].fingerprint,
            _NAME_SALT,
            json.dumps(_plain_scorecard(scorecard or self._results.scorecard)),
            reward if isinstance(reward, str) else reward.fingerprint,
        )
        suffix = f"-{number + 1}" if number else ""
        return f"{slug(name)}-{fingerprint}{suffix}.jsonl"

    def _resume(self) -> None:
        """Take over what the folder's manifest knows, or refuse a run with other settings."""
        with reading(self._folder) as manifest:
            if "sweep" in manifest:
                raise ValueError("it holds a sweep; repeat that sweep, or choose another folder")
            earlier_scenario = from_plain(manifest["scenario"])
            changes = list(self._changes_since(manifest, earlier_scenario))
            if not changes:
                self._earlier = {key: dict(manifest.get(key, {})) for key in self._earlier}
                self._note_changes(manifest, earlier_scenario)
                self._keep_metrics_of(manifest)
                self._results.sessions[:0] = manifest["sessions"]
        if changes:
            raise ValueError(
                f"{self._folder} holds a run with other settings ({list_differences(changes)}); "
                "repeat those settings to carry on with it, or choose another folder"
            )

    def _keep_metrics_of(self, manifest: Manifest) -> None:
        """Do without the metrics that were added since, if stored results can then be used."""
        present = self._results.scorecard
        earlier = _stored_scorecard(manifest, present)
        added = [metric.name for metric in present.metrics if metric not in earlier.metrics]
        if not added or earlier.objective != present.objective:
            return
        files = {name: self._file_name(name, 0, earlier) for name in self._files}
        if any((self._folder / "results" / file).exists() for file in files.values()):
            self._files = files
            self._results.begin_with(earlier)
            self._note(
                f"{self._folder} was begun before sat-env measured {' and '.join(added)}, and "
                "carries on without; a new folder will have every metric"
            )

    def _changes_since(self, manifest: Manifest, earlier_scenario: Scenario) -> Iterator[str]:
        """Describe each setting in which the saved run differs from this one."""
        study = self._study
        earlier = _settings_of(earlier_scenario, RunSettings(**manifest["method"]))
        for difference in differences(earlier, _settings_of(study.scenario, study.settings)):
            yield difference.as_change()
        for label, fingerprint in _traffic_fingerprints(self._plain_scenario).items():
            if manifest["traffic"].get(label, fingerprint) != fingerprint:
                yield f"the traffic {label!r} has changed"

    def _note_changes(self, manifest: Manifest, earlier_scenario: Scenario) -> None:
        """Point out the changes with which a run can carry on."""
        if libraries := changed_libraries(manifest["sessions"][-1]["libraries"]):
            self._note(f"libraries have changed since this run was last worked on: {libraries}")
        before = traffic_versions(earlier_scenario)
        for label, version in traffic_versions(self._study.scenario).items():
            if before.get(label, version) != version:
                self._note(
                    f"the traffic {label!r} has changed; its old results are kept but not used"
                )


def load(folder: Path, note: Note, against: str | None = None) -> Results:
    """Read the results that the last command on a folder asked for. No policy is loaded."""
    with reading(folder) as manifest:
        scenario = from_plain(manifest["scenario"])
        problem = EVALUATED_PROBLEMS[scenario.problem.name]
        selection = Selection(**manifest["selection"])
        entries = {name: manifest["policies"][name] for name in selection.measured}
        files = {name: Path(entry["file"]).name for name, entry in entries.items()}
        curves = manifest.get("curves", {})
        results = Results(
            scenario,
            problem,
            RunSettings(**manifest["method"]),
            selection,
            _stored_scorecard(manifest, problem.scorecard),
            references={name: entry["reference"] for name, entry in entries.items()},
            sessions=list(manifest["sessions"]),
            failures=[Failure(**failure) for failure in manifest["failures"]],
            curves={name: Curve.from_plain(curve) for name, curve in curves.items()},
            dependent=list(manifest.get("dependent", [])),
        )
    if selection.task is not None:
        results.leaderboard = Leaderboard.read(folder / _LEADERBOARD)
    if against is not None:
        results.selection = dataclasses.replace(selection, against=against)
    read_results(folder, files, results, note)
    return results


def policy_versions(folder: Path) -> dict[str, str]:
    """Return the fingerprint of each policy that the last command on a folder asked for."""
    with reading(folder) as manifest:
        names = Selection(**manifest["selection"]).measured
        files = {name: manifest["policies"][name]["file"] for name in names}
    return {name: _FILE_NUMBER.sub("", Path(file).stem) for name, file in files.items()}


def _settings_of(scenario: Scenario, settings: RunSettings) -> dict[str, object]:
    """Return every setting that bears on a run's results, apart from the traffic."""
    fields = dataclasses.asdict(settings)
    if settings.scheduler != "scip":
        del fields["scip_time_limit_s"]
    return fields | scenario_fields(scenario, episodes=settings.steps is not None)


def _plain_scorecard(scorecard: Scorecard) -> dict[str, Any]:
    names = [metric.name for metric in scorecard.metrics]
    return {"metrics": names, "objective": scorecard.objective.name}


def _stored_scorecard(manifest: Manifest, whole: Scorecard) -> Scorecard:
    """Return those of a problem's metrics that a saved run has."""
    stored = manifest.get("scorecard", {"metrics": _FIRST_METRICS.split(), "objective": "nqu"})
    known = whole.with_reward().metrics
    metrics = {metric.name: metric for metric in known if metric.name in stored["metrics"]}
    objective = metrics.get(stored["objective"], whole.bounded)
    return dataclasses.replace(whole, metrics=tuple(metrics.values()), objective=objective)


def _traffic_fingerprints(scenario: Mapping[str, Any]) -> dict[str, str]:
    """Fingerprint each built-in traffic, which must keep its meaning throughout a saved run."""
    entries = [in_first_format(entry) for entry in scenario["traffic"] if "own" not in entry]
    return {entry["label"]: digest(json.dumps(entry, sort_keys=True)) for entry in entries}
