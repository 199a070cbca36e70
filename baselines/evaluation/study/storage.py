"""A saved run: `run.json` says what was asked, and `results/*.jsonl` hold a line for each draw.

A results file is named after the fingerprint of all the code that made it, so the results of
two versions of a policy cannot meet, and neither is lost. A user's code may also read data, such
as a model's weights. So it can have several files under one fingerprint, and a run carries on
with one only after checking that the policy still gives what that file holds.
"""

import contextlib
import dataclasses
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from baselines.evaluation.plugins.bundle import digest
from baselines.evaluation.study.disk import append_lines, replacing
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Selection, Study, model_fingerprint
from sat_env.seam.commands import changed_libraries, from_plain, in_first_format, to_plain
from sat_env.seam.model import format_version

FORMAT = "sat-env study"
VERSION = 1
MANIFEST = "run.json"
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError)
Note = Callable[[str], None]


@dataclasses.dataclass(frozen=True)
class Evidence:
    """What a results file says of its policy: a record for each traffic, and its inputs."""

    file: str
    records: dict[str, dict[str, Any]]
    inputs: set[tuple[str, str | None]]


class Store:
    """The folder of a run in progress. Nothing is written until `save` is first called."""

    def __init__(self, folder: Path, study: Study, results: Results, note: Note) -> None:
        self.folder, self.results, self.note = folder, results, note
        self._plain_scenario = to_plain(study.scenario)
        self._fingerprints = {name: source.fingerprint for name, source in study.sources.items()}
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
        files = (self._file(name, number) for number in itertools.count())
        found = []
        for file in itertools.takewhile(lambda f: (self.folder / "results" / f).exists(), files):
            found.append(evidence := Evidence(file, {}, set()))
            for record in _records(self.folder / "results" / file):
                with contextlib.suppress(*_DAMAGE):
                    evidence.inputs.update(record.get("inputs", {}).items())
                    whole = type(record["draw"]) is int and type(record["nqu"]) is float
                    if whole and record["traffic"] in self.results.scenario.traffic:
                        evidence.records.setdefault(record["traffic"], record)
        return found

    def choose(self, name: str, evidence: Evidence | None) -> None:
        """Carry on with one of a policy's files, or with None begin another."""
        self.files[name] = evidence.file if evidence else self._file(name, len(self.evidence(name)))

    def read(self) -> None:
        """Fill in the results from the files chosen, and name any that is left behind."""
        for name, file in self.files.items():
            old = self.known["policies"].get(name, {"file": file})["file"]
            if old != file and (self.folder / "results" / old).exists():
                self.note(f"{name} or sat-env has changed, so results/{old} is kept but not used")
        _read_results(self.folder, self.files, self.results, self.note)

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
            "policies": self.known["policies"] | policies,
            "failures": [dataclasses.asdict(failure) for failure in results.failures],
            "sessions": results.sessions,
            "traffic": self.known["traffic"] | _traffic_fingerprints(self._plain_scenario),
            "scenario": self._plain_scenario,
        }
        with replacing(self.folder / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=1).encode() + b"\n")
        (self.folder / "results").mkdir(exist_ok=True)

    def append(self, traffic: str, name: str, records: Sequence[Mapping[str, Any]]) -> None:
        head = {"traffic": traffic, "policy": name}
        lines = "".join(json.dumps({**head, **r}, separators=(",", ":")) + "\n" for r in records)
        append_lines(self.folder / "results" / self.files[name], lines.encode())

    def _file(self, name: str, number: int) -> str:
        fingerprint = digest(name, self._fingerprints[name], model_fingerprint())
        return f"{slug(name)}-{fingerprint}{f'-{number + 1}' if number else ''}.jsonl"

    def _differences(self, manifest: Mapping[str, Any]) -> Iterator[str]:
        settings = self.results.settings
        ours = dataclasses.asdict(settings) | self._plain_scenario["system"]
        # Read as values, so that a setting added since then has its default.
        stored = to_plain(from_plain(manifest["scenario"]))
        theirs = dataclasses.asdict(RunSettings(**manifest["method"]))
        theirs |= stored["system"] | stored["dynamics"]
        if settings.steps is not None:
            ours |= self._plain_scenario["dynamics"]
        if settings.scheduler != "scip":
            del ours["scip_time_limit_s"]
        for key, value in ours.items():
            if theirs[key] != value:
                yield f"{key} was {theirs[key]}, now {value}"
        for label, fingerprint in _traffic_fingerprints(self._plain_scenario).items():
            if manifest["traffic"].get(label, fingerprint) != fingerprint:
                yield f"the traffic {label!r} has changed"

    def _carry_on(self, manifest: Mapping[str, Any]) -> None:
        self.known = {key: dict(manifest[key]) for key in self.known}
        if changes := changed_libraries(manifest["sessions"][-1]["libraries"]):
            self.note(f"libraries have changed since this run was last worked on: {changes}")
        self.results.sessions[:0] = manifest["sessions"]


def load(folder: Path, note: Note, against: str | None = None) -> Results:
    """Read what the last command on a folder asked for. No policy is loaded or run."""
    if not (folder / MANIFEST).is_file():
        raise ValueError(f"{folder} has no {MANIFEST}; give the folder that --out wrote")
    with _reading(folder) as manifest:
        selection = Selection(**manifest["selection"])
        entries = {name: manifest["policies"][name] for name in selection.names}
        files = {name: Path(entry["file"]).name for name, entry in entries.items()}
        results = Results(
            from_plain(manifest["scenario"]),
            RunSettings(**manifest["method"]),
            selection,
            {name: entry["reference"] for name, entry in entries.items()},
            list(manifest["sessions"]),
            [Failure(**failure) for failure in manifest["failures"]],
        )
    if against is not None:
        results.selection = dataclasses.replace(selection, against=against)
    _read_results(folder, files, results, note)
    return results


def slug(name: str) -> str:
    """Return a part of a file's name that is safe everywhere and recalls `name`."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[-40:].strip("-") or "x"


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[dict[str, Any]]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        if manifest.get("format") != FORMAT:
            raise ValueError("it does not belong to an evaluation; choose another folder")
        format_version(manifest["version"], VERSION)
        yield manifest
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged ({type(error).__name__}: {error}); restore it from a copy, "
            "or choose another folder"
        ) from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _traffic_fingerprints(scenario: Mapping[str, Any]) -> dict[str, str]:
    entries = map(in_first_format, scenario["traffic"])
    return {entry["label"]: digest(json.dumps(entry, sort_keys=True)) for entry in entries}


def _records(path: Path) -> Iterator[Any]:
    """Yield each line's record, or None for one that is damaged."""
    with path.open("rb") as lines:
        for line in lines:
            try:
                # An unfinished line goes at the next write, so it must not count now.
                yield json.loads(line) if line.endswith(b"\n") else None
            except ValueError:
                yield None


def _read_results(folder: Path, files: Mapping[str, str], results: Results, note: Note) -> None:
    for name, file in files.items():
        path, damaged = folder / "results" / file, 0
        for record in _records(path) if path.exists() else ():
            try:
                if record["traffic"] in results.scenario.traffic:
                    results.series[record["traffic"], name].add(record)
            except _DAMAGE:
                damaged += 1
        if damaged:
            note(f"{path}: skipped {damaged} half-written or damaged line{'s' * (damaged > 1)}")
