"""What the files of trained agents show: their learning curves, and whether they are seeds."""

import csv
import itertools
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.evaluation.plugins.registry import exists, is_agent
from baselines.evaluation.plugins.seeds import seed_name
from sat_env.seam.commands import note, npz
from sat_env.seam.packages import FunctionSource, digest

if TYPE_CHECKING:
    from agents.training.provenance import Provenance

_CURVE_FILE = "learning-curve.csv"
_WEIGHTS_OF_A_MODEL = "policy.pth"
_UNREADABLE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True)
class Curve:
    """The columns of a training run's learning curve, by their headings.

    `reward_name` says what the column "reward" holds, if that is known, and `reward_fingerprint`
    tells two functions of that name apart.
    """

    columns: dict[str, list[float]]
    reward_name: str = ""
    reward_fingerprint: str = ""

    def to_plain(self) -> dict[str, Any]:
        return self.columns | {"trained_on": [self.reward_name, self.reward_fingerprint]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Curve":
        columns = dict(plain)
        reward = columns.pop("trained_on", ())
        return cls(_checked(columns), *map(str, reward))


def learning_curves(named: Mapping[str, Any]) -> dict[str, Curve]:
    """Return the learning curve of each policy that is a training run's folder."""
    curves = {}
    for name, policy in named.items():
        if callable(policy) or not exists(file := Path(policy, _CURVE_FILE)):
            continue
        try:
            columns = _read_columns(file.expanduser())
        except (OSError, ValueError, csv.Error) as error:
            note(f"{file} cannot be read ({error}), so the report leaves that curve out")
            continue
        curves[name] = Curve(columns)
        if "reward" in columns and (method := _method_of(policy)):
            reward = method.traits.get("reward", ""), method.fingerprints.get("reward", "")
            curves[name] = Curve(columns, *reward)
    return curves


def check_seeds(
    seeds: Mapping[str, tuple[str, ...]],
    singles: Mapping[str, Any],
    sources: Mapping[str, FunctionSource],
) -> None:
    """Refuse a row whose agents are not independent trainings by one method."""
    for policy, labels in seeds.items():
        names = [seed_name(policy, label) for label in labels]
        _refuse_copies({n: _weights_of(singles[n]) or sources[n].fingerprint for n in names})
        methods = {name: method for name in names if (method := _method_of(singles[name]))}
        _refuse_other_methods(policy, methods)
        first: dict[int, str] = {}
        for name, seed in ((name, method.seed) for name, method in methods.items()):
            if seed is not None and (twin := first.setdefault(seed, name)) != name:
                raise ValueError(
                    f"{twin} and {name} were both trained with seed {seed}, which must not count "
                    "twice; leave one of them out"
                )


def _refuse_copies(digests: Mapping[str, str]) -> None:
    first: dict[str, str] = {}
    for name, weights in digests.items():
        if (twin := first.setdefault(weights, name)) != name:
            raise ValueError(
                f"{twin} and {name} are the same agent, which must not count as two seeds; "
                "leave one of them out"
            )


def _refuse_other_methods(policy: str, methods: Mapping[str, "Provenance"]) -> None:
    """Compare each method with the one of which most is known."""
    if not methods:
        return
    first = max(methods, key=lambda name: len(methods[name].traits))
    for name, method in methods.items():
        if differences := methods[first].differences(method):
            raise ValueError(
                f"{first} and {name} are not seeds of one method ({'; '.join(differences[:4])}); "
                "narrow the pattern, or give each method a NAME=PATTERN of its own"
            )
    if any(map(methods[first].edited, methods.values())):
        note(
            f"The seeds of {policy} were trained with different versions of your files. Your "
            "functions gave the same values on a sample, so they count as one method."
        )


def _files_of(policy: Any) -> list[Path]:
    """Return the files of a policy that is a stored agent, and none for any other."""
    if callable(policy) or not is_agent(name := os.fspath(policy)):
        return []
    import agents

    return agents.files_of(name)


def _weights_of(policy: Any) -> str | None:
    """Return a digest of a stored agent's weights alone, without its command or dates."""
    archives = [path for path in _files_of(policy) if path.suffix.lower() in (".npz", ".zip")]
    try:
        with npz.open_archive(archives[0]) as archive:
            members = sorted(archive.namelist())
            members = [_WEIGHTS_OF_A_MODEL] if _WEIGHTS_OF_A_MODEL in members else members
            return digest(*(_content(archive, name) for name in members))
    except (IndexError, *_UNREADABLE):
        return None  # If it is a damaged agent, loading it will say so.


def _content(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more of a member than the archive declares, which `ZipFile.read` may."""
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def _method_of(policy: Any) -> "Provenance | None":
    if not (files := _files_of(policy)) or files[0].suffix != ".json":
        return None
    from agents.training.provenance import Provenance

    try:
        return Provenance.read(files[0].parent)
    except (OSError, ValueError) as error:
        note(f"How {policy} was trained is not known: {error}")
        return None


def _read_columns(file: Path) -> dict[str, list[float]]:
    with file.open(encoding="utf-8-sig", newline="") as stream:
        rows = [row for row in csv.reader(stream) if any(row)]
    if len(set(map(len, rows))) > 1:
        raise ValueError("its rows differ in length")
    return _checked({heading.strip(): values for heading, *values in zip(*rows, strict=True)})


def _checked(given: Mapping[str, Any]) -> dict[str, list[float]]:
    columns = {heading: [float(value) for value in values] for heading, values in given.items()}
    steps = columns.get("timesteps", [])
    if not steps or any(later <= earlier for earlier, later in itertools.pairwise(steps)):
        raise ValueError("it needs a column of rising timesteps")
    if not all(len(v) == len(steps) and all(map(math.isfinite, v)) for v in columns.values()):
        raise ValueError("one of its numbers is missing or not finite")
    return columns
