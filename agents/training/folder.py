"""A training run's folder: how it is named, and how `run.json` records what the run is to do."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from agents import stored
from agents.observation_check import ObservationCheck
from agents.run_settings import Hyperparameters
from agents.training.function_samples import Samples, checked_samples, require_unchanged, samples_of
from agents.training.run_spec import RunSpec, why_unfit
from sat_env.seam import commands

RECORD = "run.json"
_RECORD_VERSION = 2  # The scenario within it has a version of its own.
CHECKPOINT = "checkpoint.npz"
START = "start.npz"

# What the first format left out of a run.
_FIRST_FORMAT_DEFAULTS = {"control": "beam", "start": None}
_REQUIRED_FIELDS = ("algorithm", "payload", "seed", "steps", "scenario", "settings")


class RunRecord(NamedTuple):
    """What `run.json` holds.

    Attributes:
        command: The command that began the run.
        libraries: The versions of the libraries at that time.
        samples: What the user's traffic and reward functions returned at that time.
        fields: The fields of the `RunSpec`, as plain values.
    """

    command: str
    libraries: dict[str, str]
    samples: Samples
    fields: dict[str, Any]


def of_seed(stem: Path, seed: int) -> Path:
    """Return the folder of one run of `--seeds`."""
    return Path(f"{stem}-seed{seed}")


def runs_at(place: Path) -> list[Path]:
    """Return the run in a folder, or else the runs of `--seeds` that had it as their `--out`.

    If there is neither, return the folder itself, so that reading it gives the error.
    """
    if (place / RECORD).exists() or not place.parent.is_dir():
        return [place]
    pattern = re.compile(rf"{re.escape(place.name)}-seed(?P<seed>\d+)")
    by_seed = {}
    for path in place.parent.iterdir():
        if match := pattern.fullmatch(path.name):
            by_seed[int(match["seed"])] = path
    if not by_seed:
        return [place]
    return [by_seed[seed] for seed in sorted(by_seed)]


def new_default(run: RunSpec) -> Path:
    """Create a folder under runs/ that no other run has."""
    first = of_seed(_default_stem(run), run.seed)
    first.parent.mkdir(exist_ok=True)
    folders = _numbered(first)
    while True:
        folder = next(folders)
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            return folder


def new_default_stem(run: RunSpec) -> Path:
    """Return a name for a set of seeds, whose pattern `NAME-seed*` matches no other run."""

    def is_free(stem: Path) -> bool:
        return not any(stem.parent.glob(f"{stem.name}-seed*"))

    return next(filter(is_free, _numbered(_default_stem(run))))


def _default_stem(run: RunSpec) -> Path:
    name = f"{run.algorithm}-{run.payload}"
    one_step_by_default = run.problem.default_choices(run.algorithm).steps is None
    if run.steps is not None and one_step_by_default:
        name += "-dynamic"
    return Path("runs", name)


def _numbered(first: Path) -> Iterator[Path]:
    """Yield a path, and then the same with "-2", "-3" and so on."""
    yield first
    for number in itertools.count(2):
        yield Path(f"{first}-{number}")


def require_unused(folder: Path, resume_command: str) -> None:
    """Refuse a folder that holds anything. If that is a run, say how to resume it."""
    if (folder / RECORD).exists():
        raise ValueError(
            f"{folder} already holds a run; choose another --out, or carry on with: "
            f"{resume_command}"
        )
    commands.require_unused(folder, leftovers=[START])


def write_run(folder: Path, run: RunSpec, command: str) -> None:
    """Record a run, with the command that began it."""
    fields = {field.name: getattr(run, field.name) for field in dataclasses.fields(run)}
    fields["settings"] = vars(run.settings)
    fields["scenario"] = commands.to_plain(run.scenario)
    record = {
        "command": command,
        "libraries": commands.library_versions(),
        "recipe": fields,
        "sample": samples_of(run),
    }
    stored.write_json(folder / RECORD, record, _RECORD_VERSION)


def read_record(folder: Path) -> RunRecord:
    """Return what `write_run` stored, as plain values. This runs none of the user's code."""
    path = folder / RECORD
    if not path.is_file():
        raise ValueError(f"{folder} holds no run, as {RECORD} is missing; check the path")
    with stored.reading(path):
        record = stored.read_json(path)
        fields = _FIRST_FORMAT_DEFAULTS | record["recipe"]
        for name in _REQUIRED_FIELDS:
            if name not in fields:
                raise KeyError(name)  # `stored.reading` turns this into a message.
        return RunRecord(
            command=str(record["command"]),
            libraries=dict(record["libraries"]),
            samples=checked_samples(record.get("sample", {})),  # Older runs have none.
            fields=fields,
        )


def read_run(folder: Path) -> RunSpec:
    """Return a folder's run. This opens the user's functions, and refuses any that has changed."""
    record = read_record(folder)
    fields = record.fields
    with stored.reading(folder / RECORD):
        scenario = commands.from_plain(fields["scenario"])
    scenario = commands.reopened(scenario)  # An error here is not the record's fault.
    with stored.reading(folder / RECORD):
        # Version 1 does not name its network. It used "row" if that fitted, and otherwise "dense".
        unfit = why_unfit("row", fields["algorithm"], scenario, fields["control"])
        settings = settings_in(fields, network="dense" if unfit else "row")
        arguments: dict[str, Any] = {**fields, "settings": settings, "scenario": scenario}
        run = RunSpec(**arguments)

    require_unchanged(run, record.samples)
    path = folder / stored.OBSERVATION_CHECK
    if scenario.observation is not None and path.exists():
        with stored.reading(path):
            check = ObservationCheck.from_arrays(stored.read_arrays(path))
        check.recognised(scenario.observation, str(folder))
    return run


def settings_in(fields: Mapping[str, Any], network: str) -> Hyperparameters:
    """Return the settings among a record's fields. `network` is used if they name none."""
    settings = {"network": network} | fields["settings"]
    for schedule in ("noise", "entropy"):
        settings[schedule] = tuple(settings[schedule])
    return Hyperparameters(**settings)


def unlabelled(traffic: Mapping[str, object]) -> object:
    """Return what a stored traffic holds besides its label, such as the name of a profile."""
    (content,) = (value for key, value in traffic.items() if key != "label")
    return content
