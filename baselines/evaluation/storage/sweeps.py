"""A saved sweep: its `run.json` lists the values, and each value has a saved run of its own."""

import re
from pathlib import Path

from baselines.evaluation.storage.manifest import MANIFEST, reading, write_manifest
from baselines.evaluation.storage.result_files import Note, traffic_versions
from baselines.evaluation.storage.store import Store, load, policy_versions
from baselines.evaluation.study.names import name_of
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.sweep import ShownValue, Sweep, as_text
from sat_env.seam.commands import require_unused
from sat_env.seam.packages import digest

_SAFE_NAME = re.compile(r"[a-z0-9_.=-]{1,60}(?<!\.)")


def prepare_sweep(folder: Path, sweep: Sweep[Study]) -> dict[ShownValue, Path]:
    """Write the sweep's manifest, and return the folder of each value.

    A folder that holds anything else is refused before a file is changed.
    """
    if (folder / MANIFEST).exists():
        with reading(folder) as manifest:
            if manifest.get("sweep", {}).get("key") != sweep.key:
                raise ValueError(f"it is not a sweep of {sweep.key}; choose another folder")
    else:
        require_unused(folder)
    folders = {value: _folder_of(folder, sweep.key, value) for value in sweep.points}
    for value, study in sweep.points.items():
        # Opening a store refuses one that has other settings, and writes nothing.
        Store(folders[value], study, Results.of(study, command=""), note=lambda _: None)
    write_manifest(folder, {"sweep": {"key": sweep.key, "values": list(sweep.points)}})
    return folders


def load_run(
    folder: Path, note: Note, against: str | None = None
) -> tuple[Results | Sweep[Results], bool]:
    """Read a saved run or sweep. Also say whether it has every value of a sweep.

    A command that was interrupted leaves the later values as an earlier command wrote them. Those
    that compare something else than the first value does are left out.
    """
    with reading(folder) as manifest:
        key = None
        if "sweep" in manifest:
            key = manifest["sweep"]["key"]
            values = manifest["sweep"]["values"]
            folders = {value: _folder_of(folder, key, value) for value in values}
    if key is None:
        return load(folder, note, against), True
    begun = {value: path for value, path in folders.items() if (path / MANIFEST).exists()}
    if not begun:
        raise ValueError(f"{folder} has no results yet; its own command, with --out, computes them")
    loaded = {value: load(path, note, against) for value, path in begun.items()}
    first = next(iter(begun))
    points = {}
    for value, results in loaded.items():
        has_same_subject = _subject(results) == _subject(loaded[first])
        if has_same_subject and _have_same_code(begun[value], begun[first]):
            points[value] = results
        else:
            note(f"{begun[value]} is left out, as it has other traffic, reward or policy code")
    return Sweep(key, points), len(points) == len(folders)


def _subject(results: Results) -> tuple[object, ...]:
    """Return what a table's columns and scores stand for: each traffic in turn, and any reward."""
    reward = results.scenario.reward
    return (*traffic_versions(results.scenario).items(), reward and name_of(reward))


def _have_same_code(folder: Path, other: Path) -> bool:
    """Say whether each name that two saved runs share stands for the same policy in both."""
    ours = policy_versions(folder)
    theirs = policy_versions(other)
    return all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())


def _folder_of(folder: Path, key: str, value: ShownValue) -> Path:
    """Return a folder such as "users=136". A name that some system may refuse becomes a digest."""
    name = f"{key}={as_text(value)}"
    return folder / (name if _SAFE_NAME.fullmatch(name) else f"value-{digest(name)}")
