"""A run's folder: its name, and the record of what the run is."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agents import stored
from agents.observation_check import ObservationCheck
from agents.run_settings import Hyperparameters
from agents.training.function_samples import checked_sample, require_unchanged, sample_of
from agents.training.run_spec import RunSpec, why_unfit
from sat_env.seam.commands import (
    LOCK,
    command_line,
    from_plain,
    library_versions,
    reopened,
    to_plain,
)

RECIPE, CHECKPOINT, START = "run.json", "checkpoint.npz", "start.npz"
COMMAND = "python -m agents.train"


def resume_command(command: str, place: Path) -> str:
    return command_line(command, ["--resume", str(place)])


def of_seed(stem: Path, seed: int) -> Path:
    return Path(f"{stem}-seed{seed}")


def runs_at(place: Path) -> list[Path]:
    """Return the run in a folder, or else the runs of `--seeds` that had it as their `--out`."""
    if (place / RECIPE).exists() or not place.parent.is_dir():
        return [place]
    name = re.compile(rf"{re.escape(place.name)}-seed(\d+)")
    found = {int(seed[1]): p for p in place.parent.iterdir() if (seed := name.fullmatch(p.name))}
    return [found[seed] for seed in sorted(found)] or [place]


def new_default(recipe: RunSpec) -> Path:
    """Create a folder under runs/ that no other run has."""
    first = of_seed(_default_stem(recipe), recipe.seed)
    first.parent.mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = first if number == 1 else Path(f"{first}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def new_default_stem(recipe: RunSpec) -> Path:
    """Return a name for a set of seeds, whose pattern `NAME-seed*` matches no other run."""
    first = _default_stem(recipe)
    stems = itertools.chain([first], (Path(f"{first}-{number}") for number in itertools.count(2)))
    return next(stem for stem in stems if not any(stem.parent.glob(f"{stem.name}-seed*")))


def _default_stem(recipe: RunSpec) -> Path:
    moves = recipe.steps is not None and recipe.scenario.hopping is None
    parts = [recipe.algorithm, recipe.payload, *["dynamic"] * moves]
    return Path("runs", "-".join(parts))


def require_unused(command: str, folders: Sequence[Path], place: Path) -> None:
    """Refuse folders that hold anything. `place` is what `--resume` would be given."""
    leftovers = (LOCK, f".{RECIPE}.partial", f".{START}.partial", START)
    for folder in folders:
        if (folder / RECIPE).exists():
            raise ValueError(
                f"{folder} already holds a run; choose another --out, or carry on with: "
                f"{resume_command(command, place)}"
            )
        if folder.is_file():
            raise ValueError(f"{folder} is a file; --out names a new or empty folder")
        if folder.is_dir() and any(path.name not in leftovers for path in folder.iterdir()):
            raise ValueError(f"{folder} is not empty; --out names a new or empty folder")


def write_run(folder: Path, recipe: RunSpec, command: str) -> None:
    parts = {"settings": vars(recipe.settings), "scenario": to_plain(recipe.scenario)}
    fields = {entry.name: getattr(recipe, entry.name) for entry in dataclasses.fields(recipe)}
    record = {"command": command, "libraries": library_versions(), "recipe": fields | parts}
    stored.write_json(folder / RECIPE, record | {"sample": sample_of(recipe)}, stored.VERSION)


def read_record(folder: Path) -> dict[str, Any]:
    """Return what `write_run` stored, as plain values. This runs none of the user's code."""
    path = folder / RECIPE
    if not path.is_file():
        raise ValueError(f"{folder} holds no run, as {RECIPE} is missing; check the path")
    with stored.reading(path):
        record = stored.read_json(path)
        fields = {"control": "beam", "start": None} | record["recipe"]
        needed = ("algorithm", "payload", "seed", "steps", "scenario", "settings")
        origin = {
            "command": str(record["command"]),
            "libraries": dict(record["libraries"]),
            "sample": checked_sample(record.get("sample", {})),  # Older runs have none.
        }
        return origin | {"recipe": fields | {name: fields[name] for name in needed}}


def read_run(folder: Path) -> RunSpec:
    """Return a run's recipe. This opens the user's functions, and refuses any that has changed."""
    record = read_record(folder)
    fields = record["recipe"]
    with stored.reading(folder / RECIPE):
        scenario = from_plain(fields["scenario"])
    scenario = reopened(scenario)
    with stored.reading(folder / RECIPE):
        # Version 1 had two networks, and took the row's wherever that fitted.
        unfit = why_unfit("row", fields["algorithm"], scenario, fields["control"])
        network = "dense" if unfit else "row"
        recipe = RunSpec(
            **fields | {"settings": settings_in(fields, network), "scenario": scenario}
        )
    require_unchanged(recipe, record["sample"])
    if scenario.observation is not None and (path := folder / stored.PROBES).exists():
        with stored.reading(path):
            probes = ObservationCheck.from_arrays(stored.read_arrays(path))
        probes.recognised(scenario.observation, str(folder))
    return recipe


def settings_in(fields: Mapping[str, Any], network: str) -> Hyperparameters:
    """Return the settings of a plain recipe. Version 1 does not name its `network`."""
    pairs = {name: tuple(fields["settings"][name]) for name in ("noise", "entropy")}
    return Hyperparameters(**{"network": network} | fields["settings"] | pairs)
