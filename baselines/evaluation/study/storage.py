"""A saved run: `run.json` says what was asked, and `results/*.jsonl` hold each draw's record.

A results file is named after the fingerprint of all the code that made it. The results of two
versions of a policy therefore never mix, and neither is lost. A user's policy may also read data,
such as a model's weights, which the fingerprint does not cover. Such a policy can have several
numbered files under one fingerprint, and `workers.recheck` decides which one is still valid.
"""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from baselines.evaluation.plugins.trainings import Curve
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.metrics import ALLOCATION, HOPPING, Scorecard
from baselines.evaluation.study.names import slug
from baselines.evaluation.study.result_files import (
    Evidence,
    Note,
    evidence_in,
    read_results,
    traffic_versions,
)
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Selection, Study, code_fingerprint
from sat_env.seam.commands import atomic, changed_libraries, from_plain, in_first_format, to_plain
from sat_env.seam.model import checks
from sat_env.seam.packages import digest

FORMAT = "sat-env study"
VERSION = 1
MANIFEST = "run.json"
# The metrics of a run whose manifest does not list them. This list never grows.
_FIRST_METRICS = (
    "nqu nu offered_gbps min_rate_mbps scheduling_gap demand_spread_mbps handovers carrier_changes"
)


class Store:
    """The folder of a run in progress. Nothing is written until `save` is first called."""

    def __init__(self, folder: Path, study: Study, results: Results, note: Note) -> None:
        self.folder, self.results, self.note = folder, results, note
        self._plain_scenario = to_plain(study.scenario)
        self._sources = study.sources
        self._has_own_parts = bool(study.functions or study.scenario.reward)
        self.files = {name: self._file(name, 0) for name in study.sources}
        self.known: dict[str, Any] = {"traffic": {}, "policies": {}}
        if (folder / MANIFEST).exists():
            with _reading(folder) as manifest:
                differences = list(self._differences(manifest))
                if not differences:
                    self._carry_on(manifest)
            if differences:
                raise ValueError(
                    f"{folder} holds a run with other settings ({'; '.join(differences[:4])}); "
                    "repeat those settings to carry on with it, or choose another folder"
                )
        elif strangers := [p.name for p in folder.iterdir() if not p.name.startswith(".")]:
            raise ValueError(
                f"{folder} is not empty (it has {min(strangers)}) and is not a saved run; "
                "choose a new folder"
            )

    def evidence(self, name: str) -> list[Evidence]:
        """Describe each file that a policy's present code has left in this folder."""
        found: list[Evidence] = []
        while (path := self.folder / "results" / self._file(name, len(found))).exists():
            found.append(evidence_in(path, self.results))
        return found

    def choose(self, name: str, number: int) -> None:
        """Use the policy's file at this place in `evidence`. One past the last is a new file."""
        self.files[name] = self._file(name, number)

    def read(self) -> None:
        """Read the chosen files into the results, and point out any that is no longer used."""
        also = ", the reward, data that your functions read," if self._has_own_parts else ""
        for name, file in self.files.items():
            old = self.known["policies"].get(name, {"file": file})["file"]
            if old != file and (self.folder / "results" / old).exists():
                self.note(
                    f"results/{old} is kept but not used, because one of these has changed: "
                    f"the policy {name}{also} or sat-env itself"
                )
        read_results(self.folder, self.files, self.results, self.note)

    def save(self) -> None:
        """Write the manifest: the settings, the sessions so far, and what the report shows."""
        results = self.results
        policies = {
            name: {"file": file, "reference": results.references[name]}
            for name, file in self.files.items()
        }
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "method": dataclasses.asdict(results.settings),
            "selection": dataclasses.asdict(results.selection),
            "scorecard": _plain_scorecard(results.scorecard),
            "policies": self.known["policies"] | policies,
            "failures": [dataclasses.asdict(failure) for failure in results.failures],
            "sessions": results.sessions,
            "curves": {name: curve.to_plain() for name, curve in results.curves.items()},
            "dependent": results.dependent,
            "traffic": self.known["traffic"] | _traffic_fingerprints(self._plain_scenario),
            "scenario": self._plain_scenario,
        }
        atomic.write(self.folder / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")
        (self.folder / "results").mkdir(exist_ok=True)

    def append(self, traffic: str, name: str, records: Sequence[Mapping[str, Any]]) -> None:
        head = {"traffic": traffic, "policy": name}
        if version := traffic_versions(self.results.scenario)[traffic]:
            head["traffic_version"] = version
        lines = "".join(json.dumps({**head, **r}, separators=(",", ":")) + "\n" for r in records)
        atomic.append_lines(self.folder / "results" / self.files[name], lines.encode())

    def _file(self, name: str, number: int) -> str:
        reward = self.results.scenario.reward or ""
        reward = reward if isinstance(reward, str) else reward.fingerprint
        metrics = json.dumps(_plain_scorecard(self.results.scorecard))
        fingerprint = digest(
            name, self._sources[name].fingerprint, code_fingerprint(), metrics, reward
        )
        return f"{slug(name)}-{fingerprint}{f'-{number + 1}' if number else ''}.jsonl"

    def _differences(self, manifest: Mapping[str, Any]) -> Iterator[str]:
        """Describe each setting in which the saved run differs from this one."""
        settings = self.results.settings
        ours = dataclasses.asdict(settings) | self._plain_scenario["system"]
        # The round trip gives a default to each setting that was added after the run was saved.
        stored = to_plain(from_plain(manifest["scenario"]))
        if ("hopping" in stored) != ("hopping" in self._plain_scenario):
            yield f"the problem was not {self.results.scenario.problem.name}"
            return
        theirs = dataclasses.asdict(RunSettings(**manifest["method"]))
        theirs |= stored["system"] | stored["dynamics"] | stored.get("hopping", {})
        ours |= self._plain_scenario.get("hopping", {})
        if settings.steps is not None:
            ours |= self._plain_scenario["dynamics"]
        if settings.scheduler != "scip":
            del ours["scip_time_limit_s"]
        # The layout comes first, since the beams' number, gain and power follow from it.
        for key, value in sorted(ours.items(), key=lambda item: item[0] != "layout"):
            if theirs[key] != value:
                change = f"{key} was {theirs[key]}, now {value}"
                yield "the layout has changed" if key == "layout" else change
        for label, fingerprint in _traffic_fingerprints(self._plain_scenario).items():
            if manifest["traffic"].get(label, fingerprint) != fingerprint:
                yield f"the traffic {label!r} has changed"

    def _carry_on(self, manifest: Mapping[str, Any]) -> None:
        self.known = {key: dict(manifest[key]) for key in self.known}
        if changes := changed_libraries(manifest["sessions"][-1]["libraries"]):
            self.note(f"libraries have changed since this run was last worked on: {changes}")
        self._has_own_parts |= "reward" in manifest["scenario"]
        before = traffic_versions(from_plain(manifest["scenario"]))
        for label, version in traffic_versions(self.results.scenario).items():
            if before.get(label, version) != version:
                self.note(
                    f"the traffic {label!r} has changed; its old results are kept but not used"
                )
        self.results.sessions[:0] = manifest["sessions"]


def load(folder: Path, note: Note, against: str | None = None) -> Results:
    """Read the results that the last command on a folder asked for. No policy is loaded."""
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} has no {MANIFEST}; give the folder that --out wrote")
    with _reading(folder) as manifest:
        selection = Selection(**manifest["selection"])
        entries = {name: manifest["policies"][name] for name in selection.measured}
        files = {name: Path(entry["file"]).name for name, entry in entries.items()}
        results = Results(
            from_plain(manifest["scenario"]),
            RunSettings(**manifest["method"]),
            selection,
            _stored_scorecard(manifest),
            {name: entry["reference"] for name, entry in entries.items()},
            list(manifest["sessions"]),
            [Failure(**failure) for failure in manifest["failures"]],
            {name: Curve.from_plain(curve) for name, curve in manifest.get("curves", {}).items()},
            list(manifest.get("dependent", [])),
        )
    if against is not None:
        results.selection = dataclasses.replace(selection, against=against)
    read_results(folder, files, results, note)
    return results


def _plain_scorecard(scorecard: Scorecard) -> dict[str, Any]:
    return {"metrics": [m.name for m in scorecard.metrics], "objective": scorecard.objective.name}


def _stored_scorecard(manifest: Mapping[str, Any]) -> Scorecard:
    """Return the metrics that a saved run has, of those that this version knows."""
    stored = manifest.get("scorecard", {"metrics": _FIRST_METRICS.split(), "objective": "nqu"})
    whole = HOPPING if "hopping" in manifest["scenario"] else ALLOCATION
    metrics = {m.name: m for m in whole.with_reward().metrics if m.name in stored["metrics"]}
    objective = metrics.get(stored["objective"], whole.bounded)
    return dataclasses.replace(whole, metrics=tuple(metrics.values()), objective=objective)


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield a run's manifest. An error in the block is reported as a fault of that file."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest.get("format") != FORMAT:
            raise ValueError("it does not belong to an evaluation; choose another folder")
        checks.format_version(manifest["version"], VERSION)
        yield manifest
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged ({type(error).__name__}: {error}); restore it from a copy, "
            "or choose another folder"
        ) from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _traffic_fingerprints(scenario: Mapping[str, Any]) -> dict[str, str]:
    """Fingerprint each built-in traffic, which must keep its meaning throughout a saved run."""
    entries = [in_first_format(entry) for entry in scenario["traffic"] if "own" not in entry]
    return {entry["label"]: digest(json.dumps(entry, sort_keys=True)) for entry in entries}
