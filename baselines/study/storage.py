"""A saved run: `run.json` says what was asked, and `results/*.jsonl` hold a line for each draw.

A results file is named after the fingerprint of all the code that made it, so the results of
two versions of a policy cannot meet, and neither is lost.
"""

import contextlib
import dataclasses
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

from baselines.plugins.bundle import digest
from baselines.study.disk import append_lines, replacing
from baselines.study.failures import Failure
from baselines.study.plan import Method, Plan, Selection, model_fingerprint
from baselines.study.results import Results
from sat_env.files.config import check_version
from sat_env.files.stored import from_plain, to_plain

FORMAT = "sat-env study"
VERSION = 1
MANIFEST = "run.json"
_LOCK = ".lock"
Note = Callable[[str], None]


class Store:
    """The folder of a run in progress. Nothing is written until `save` is first called."""

    def __init__(self, folder: Path, plan: Plan, results: Results, note: Note) -> None:
        self.folder, self.results = folder, results
        self.scenario = to_plain(plan.config)
        self.files = {
            name: f"{slug(name)}-{digest(name, source.fingerprint, model_fingerprint())}.jsonl"
            for name, source in plan.sources.items()
        }
        self.known: dict[str, Any] = {"traffic": {}, "policies": {}}
        if (folder / MANIFEST).exists():
            with _reading(folder) as manifest:
                differences = list(self._differences(manifest))
                if not differences:
                    self._carry_on(manifest, note)
            if differences:
                raise ValueError(
                    f"{folder} holds a run with other settings ({'; '.join(differences[:4])}); "
                    "repeat those settings to carry on with it, or choose another folder"
                )
            _read_results(folder, self.files, results, note)
        elif strangers := [p.name for p in folder.iterdir() if not p.name.startswith(".")]:
            raise ValueError(
                f"{folder} is not empty (it has {min(strangers)}) and is not a saved run; "
                "choose a new folder"
            )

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
            "method": dataclasses.asdict(results.method),
            "selection": dataclasses.asdict(results.selection),
            "policies": self.known["policies"] | policies,
            "failures": [dataclasses.asdict(failure) for failure in results.failures],
            "sessions": results.sessions,
            "traffic": self.known["traffic"] | _traffic_fingerprints(self.scenario),
            "scenario": self.scenario,
        }
        with replacing(self.folder / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=1).encode() + b"\n")
        (self.folder / "results").mkdir(exist_ok=True)

    def append(self, traffic: str, name: str, records: Sequence[Mapping[str, Any]]) -> None:
        head = {"traffic": traffic, "policy": name}
        lines = "".join(json.dumps({**head, **r}, separators=(",", ":")) + "\n" for r in records)
        append_lines(self.folder / "results" / self.files[name], lines.encode())

    def _differences(self, manifest: Mapping[str, Any]) -> Iterator[str]:
        method = self.results.method
        ours = dataclasses.asdict(method) | self.scenario["system"]
        theirs = (
            manifest["method"] | manifest["scenario"]["system"] | manifest["scenario"]["dynamics"]
        )
        if method.steps is not None:
            ours |= self.scenario["dynamics"]
        if method.scheduler != "scip":
            del ours["scip_time_limit_s"]
        for key, value in ours.items():
            if theirs[key] != value:
                yield f"{key} was {theirs[key]}, now {value}"
        for label, fingerprint in _traffic_fingerprints(self.scenario).items():
            if manifest["traffic"].get(label, fingerprint) != fingerprint:
                yield f"the traffic {label!r} has changed"

    def _carry_on(self, manifest: Mapping[str, Any], note: Note) -> None:
        self.known = {key: dict(manifest[key]) for key in self.known}
        for name, file in self.files.items():
            old = self.known["policies"].get(name, {"file": file})["file"]
            if old != file and (self.folder / "results" / old).exists():
                note(f"{name} or sat-env has changed, so results/{old} is kept but not used")
        before, now = manifest["sessions"][-1]["libraries"], self.results.sessions[-1]["libraries"]
        if changed := [
            f"{name} {before[name]} to {now[name]}"
            for name in now
            if before.get(name, now[name]) != now[name]
        ]:
            note(f"libraries have changed since this run was last worked on: {', '.join(changed)}")
        self.results.sessions[:0] = manifest["sessions"]


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second run out of a folder. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(
            f"another run is writing to {folder}; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise OSError(
            f"cannot save a run in {folder}: {error.strerror}; choose another folder"
        ) from error
    with held:
        yield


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
            Method(**manifest["method"]),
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
        check_version(manifest["version"], VERSION)
        yield manifest
    except (json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged ({type(error).__name__}: {error}); restore it from a copy, "
            "or choose another folder"
        ) from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _traffic_fingerprints(scenario: Mapping[str, Any]) -> dict[str, str]:
    return {e["label"]: digest(json.dumps(e, sort_keys=True)) for e in scenario["traffic"]}


def _read_results(folder: Path, files: Mapping[str, str], results: Results, note: Note) -> None:
    for name, file in files.items():
        path = folder / "results" / file
        if not path.exists():
            continue
        damaged = 0
        with path.open("rb") as lines:
            for line in lines:
                try:
                    # An unfinished line goes at the next write, so it must not count now.
                    record = json.loads(line) if line.endswith(b"\n") else {}
                    if record["traffic"] in results.config.traffic:
                        results.series[record["traffic"], name].add(record)
                except (ValueError, KeyError, TypeError, AttributeError):
                    damaged += 1
        if damaged:
            note(f"{path}: skipped {damaged} half-written or damaged line{'s' * (damaged > 1)}")
