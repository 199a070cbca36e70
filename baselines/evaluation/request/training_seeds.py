"""Trained agents in a study: several seeds of one method, such as `runs/ppo-*`, and their curves.

Seeds share a row of the tables. Each is measured and stored as a policy of its own.
"""

import csv
import glob
import os
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from baselines.evaluation.request.finding import Named, exists, is_agent
from baselines.evaluation.study.curves import Curve, read_columns
from baselines.evaluation.study.names import seed_name
from sat_env.seam.commands import list_differences, note, npz
from sat_env.seam.packages import FunctionSource, digest

if TYPE_CHECKING:
    from agents.training.provenance import Provenance

SeedLabels = dict[str, tuple[str, ...]]

_WILDCARD = re.compile(r"[*?]|\[.+\]")
_CURVE_FILE = "learning-curve.csv"
_WEIGHTS_OF_A_MODEL = "policy.pth"
_UNREADABLE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def expand(named: Mapping[str, Named | Sequence[Named]]) -> tuple[dict[str, Named], SeedLabels]:
    """Return the single policies by name, and the seeds' labels of each pattern or list."""
    singles: dict[str, Named] = {}
    labels = {}
    for name, policy in named.items():
        seeds: Mapping[str, Named]
        if isinstance(policy, Sequence) and not isinstance(policy, str):
            if not policy:
                raise ValueError("a policy's list of seeds is empty; give at least one agent")
            seeds = {str(place): seed for place, seed in enumerate(policy)}
        elif not callable(policy) and _is_pattern(os.fspath(policy)):
            seeds = _matches(os.fspath(policy))
        else:
            singles[name] = policy
            continue
        labels[name] = tuple(seeds)
        singles |= {seed_name(name, label): seed for label, seed in seeds.items()}
    return singles, labels


def _is_pattern(text: str) -> bool:
    return bool(_WILDCARD.search(text)) and not exists(text)


def _matches(pattern: str) -> dict[str, str]:
    """Label each match by its path from the first wildcard on, which other matches cannot alter."""
    parts = Path(pattern).parts
    fixed = Path()
    for part in parts:  # A folder that really is called "runs [old]" is not a pattern.
        if _WILDCARD.search(part) and not exists(fixed / part):
            break
        fixed /= part
    root = fixed.expanduser()
    rest = Path(*parts[len(fixed.parts) :])
    found = [Path(match) for match in glob.glob(str(rest), root_dir=root)]  # noqa: PTH207
    agents = [path for path in found if (root / path).is_dir() or path.suffix.lower() == ".zip"]
    if not agents:
        raise ValueError(
            f"no training run's folder or .zip file matches {pattern!r}: looked in "
            f"{root.absolute()}"
        )
    return {path.as_posix(): str(root / path) for path in sorted(agents, key=_in_number_order)}


def _in_number_order(path: Path) -> str:
    """Sort ppo-2 before ppo-10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), path.as_posix())


def learning_curves(singles: Mapping[str, Named]) -> dict[str, Curve]:
    """Return the learning curve of each policy that is a training run's folder."""
    curves = {}
    for name, policy in singles.items():
        if not callable(policy) and (curve := _curve_of(Path(policy))):
            curves[name] = curve
    return curves


def _curve_of(folder: Path) -> Curve | None:
    file = folder / _CURVE_FILE
    if not exists(file):
        return None
    try:
        columns = read_columns(file.expanduser())
    except (OSError, ValueError, csv.Error) as error:
        note(f"{file} cannot be read ({error}), so the report leaves that curve out")
        return None
    provenance = _provenance_of(folder) if "reward" in columns else None
    if provenance is None:
        return Curve(columns)
    reward_name = provenance.traits.get("reward", "")
    return Curve(columns, reward_name, provenance.fingerprints.get("reward", ""))


def check_seeds(
    seeds: SeedLabels, singles: Mapping[str, Named], sources: Mapping[str, FunctionSource]
) -> None:
    """Refuse a row whose agents are not independent trainings by one method."""
    for policy, labels in seeds.items():
        names = [seed_name(policy, label) for label in labels]
        weights = {name: _weights_of(singles[name]) or sources[name].fingerprint for name in names}
        if twins := _first_twins(weights):
            raise ValueError(
                f"{twins[0]} and {twins[1]} are the same agent, which must not count as two seeds; "
                "leave one of them out"
            )
        provenances = {name: _provenance_of(singles[name]) for name in names}
        known = {name: found for name, found in provenances.items() if found is not None}
        _refuse_other_methods(policy, known)
        numbers = {name: found.seed for name, found in known.items() if found.seed is not None}
        if twins := _first_twins(numbers):
            raise ValueError(
                f"{twins[0]} and {twins[1]} were both trained with seed {numbers[twins[0]]}, which "
                "must not count twice; leave one of them out"
            )


def _first_twins(values: Mapping[str, object]) -> tuple[str, str] | None:
    """Return the first two names that have the same value, if any do."""
    first_with: dict[object, str] = {}
    for name, value in values.items():
        if value in first_with:
            return first_with[value], name
        first_with[value] = name
    return None


def _refuse_other_methods(policy: str, provenances: Mapping[str, "Provenance"]) -> None:
    """Compare how each seed was trained with the seed of which most is known."""
    if not provenances:
        return
    first = max(provenances, key=lambda name: len(provenances[name].traits))
    for name, provenance in provenances.items():
        if differences := provenances[first].differences(provenance):
            raise ValueError(
                f"{first} and {name} are not seeds of one method "
                f"({list_differences(differences)}); narrow the pattern, or give each method a "
                "NAME=PATTERN of its own"
            )
    if any(map(provenances[first].edited, provenances.values())):
        note(
            f"The seeds of {policy} were trained with different versions of your files. Your "
            "functions gave the same values on a sample, so they count as one method."
        )


def _files_of(policy: Named) -> list[Path]:
    """Return the files of a policy that is a stored agent, and none for any other."""
    if callable(policy) or not is_agent(os.fspath(policy)):
        return []
    import agents

    return agents.files_of(os.fspath(policy))


def _weights_of(policy: Named) -> str | None:
    """Return a digest of a stored agent's weights alone, without its command or dates."""
    archives = [path for path in _files_of(policy) if path.suffix.lower() in (".npz", ".zip")]
    if not archives:
        return None
    try:
        with npz.open_archive(archives[0]) as archive:
            members = sorted(archive.namelist())
            if _WEIGHTS_OF_A_MODEL in members:
                members = [_WEIGHTS_OF_A_MODEL]
            return digest(*(_content(archive, name) for name in members))
    except _UNREADABLE:
        return None  # If it is a damaged agent, loading it will say so.


def _content(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more of a member than the archive declares, which `ZipFile.read` may."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _provenance_of(policy: Named) -> "Provenance | None":
    files = _files_of(policy)
    if not files or files[0].suffix != ".json":
        return None
    from agents.training.provenance import Provenance

    try:
        return Provenance.read(files[0].parent)
    except (OSError, ValueError) as error:
        note(f"How {policy} was trained is not known: {error}")
        return None
