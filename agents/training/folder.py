"""A run's folder: who may write to it, and the record of what the run is."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import platform
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from agents import stored
from agents.training.settings import Recipe, Settings
from sat_env.console import command_line
from sat_env.files.stored import from_plain, to_plain

RECIPE, CHECKPOINT, LOCK = "run.json", "checkpoint.npz", ".lock"
COMMAND = "python -m agents.train"

_LIBRARIES = ("sat-env", "numpy", "numba", "gymnasium", "torch", "stable-baselines3")


def resume_command(command: str, folder: Path) -> str:
    return command_line(command, ["--resume", str(folder)])


def new_default(recipe: Recipe) -> Path:
    """Create a folder under runs/ that no other run has."""
    parts = [recipe.algorithm, recipe.payload, *["dynamic"] * (recipe.steps is not None)]
    name = "-".join([*parts, f"seed{recipe.seed}"])
    folder = Path("runs", name)
    folder.parent.mkdir(exist_ok=True)
    for number in itertools.count(2):
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
        folder = folder.with_name(f"{name}-{number}")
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


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system releases the lock if the process is killed."""
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(f"another process is training in {folder}; let it end first") from None
    try:
        yield
    finally:
        lock.release()


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def write_recipe(folder: Path, recipe: Recipe, command: str) -> None:
    fields = vars(recipe) | {
        "settings": dataclasses.asdict(recipe.settings),
        "scenario": to_plain(recipe.scenario),
    }
    record = {"command": command, "libraries": versions(), "recipe": fields}
    stored.write_json(folder / RECIPE, record)


def read_recipe(folder: Path) -> tuple[Recipe, str, dict[str, str]]:
    """Return a run's recipe, the command that began it, and its libraries' versions."""
    path = folder / RECIPE
    if not path.is_file():
        raise ValueError(f"{folder} holds no run, as {RECIPE} is missing; check the path")
    with stored.reading(path):
        record = stored.read_json(path)
        fields = record["recipe"]
        settings = dict(fields["settings"])
        settings |= {name: tuple(settings[name]) for name in ("noise", "entropy")}
        parts = {"settings": Settings(**settings), "scenario": from_plain(fields["scenario"])}
        return Recipe(**fields | parts), str(record["command"]), dict(record["libraries"])
