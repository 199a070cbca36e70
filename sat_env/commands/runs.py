"""What training runs and saved evaluations share: claiming a folder, and library versions."""

import contextlib
import importlib.metadata
import platform
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import filelock

LOCK = ".lock"

_LIBRARIES = (
    *("sat-env", "numpy", "scipy", "numba", "gymnasium", "cvxpy", "clarabel", "pyscipopt"),
    *("distributed", "torch", "stable-baselines3"),
)


def require_unused(folder: Path, leftovers: Collection[str] = ()) -> None:
    """Refuse to begin a run in a folder that holds anything. The folder need not exist.

    Hidden files do not count, as the lock and half-written files are hidden. Nor do `leftovers`,
    the names of files that the command may have written before it was stopped.
    """
    if folder.is_file():
        raise ValueError(f"{folder} is a file; choose a new or empty folder")
    if not folder.is_dir():
        return
    visible = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    if contents := visible.difference(leftovers):
        raise ValueError(
            f"{folder} is not empty (it has {min(contents)}); choose a new or empty folder"
        )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder if needed, and lock it. The lock is freed even if the process is killed."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / LOCK).acquire(timeout=0)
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


def library_versions() -> dict[str, str]:
    """Return the versions of Python and of the installed libraries that can affect a result."""
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def changed_libraries(before: Mapping[str, str]) -> str:
    """List the libraries that now have another version, such as "numpy 2.0 to 2.1"."""
    now = library_versions()
    changed = [name for name in now if name in before and before[name] != now[name]]
    return ", ".join(f"{name} {before[name]} to {now[name]}" for name in changed)
