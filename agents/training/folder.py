"""A run's folder: its name, and the record of what the run is."""

import contextlib
import itertools
from pathlib import Path

from agents import stored
from agents.training.settings import Hyperparameters, Recipe
from sat_env.seam.commands import LOCK, command_line, from_plain, library_versions, to_plain

RECIPE, CHECKPOINT = "run.json", "checkpoint.npz"
COMMAND = "python -m agents.train"


def resume_command(command: str, folder: Path) -> str:
    return command_line(command, ["--resume", str(folder)])


def new_default(recipe: Recipe) -> Path:
    """Create a folder under runs/ that no other run has."""
    parts = [recipe.algorithm, recipe.payload, *["dynamic"] * (recipe.steps is not None)]
    name = "-".join([*parts, f"seed{recipe.seed}"])
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        folder = Path("runs", name if number == 1 else f"{name}-{number}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def require_unused(command: str, folder: Path) -> None:
    if (folder / RECIPE).exists():
        raise ValueError(
            f"{folder} already holds a run; choose another --out, or carry on with: "
            f"{resume_command(command, folder)}"
        )
    if folder.is_file():
        raise ValueError(f"{folder} is a file; --out names a new or empty folder")
    leftovers = (LOCK, f".{RECIPE}.partial")
    if folder.is_dir() and any(path.name not in leftovers for path in folder.iterdir()):
        raise ValueError(f"{folder} is not empty; --out names a new or empty folder")


def write_recipe(folder: Path, recipe: Recipe, command: str) -> None:
    parts = {"settings": vars(recipe.settings), "scenario": to_plain(recipe.scenario)}
    record = {"command": command, "libraries": library_versions(), "recipe": vars(recipe) | parts}
    stored.write_json(folder / RECIPE, record)


def read_recipe(folder: Path) -> tuple[Recipe, str, dict[str, str]]:
    """Return a run's recipe, the command that began it, and its libraries' versions."""
    path = folder / RECIPE
    if not path.is_file():
        raise ValueError(f"{folder} holds no run, as {RECIPE} is missing; check the path")
    with stored.reading(path):
        record = stored.read_json(path)
        fields = record["recipe"]
        pairs = {name: tuple(fields["settings"][name]) for name in ("noise", "entropy")}
        settings = Hyperparameters(**fields["settings"] | pairs)
        parts = {"settings": settings, "scenario": from_plain(fields["scenario"])}
        return Recipe(**fields | parts), str(record["command"]), dict(record["libraries"])
