"""Telling installed libraries from the user's own code."""

import csv
import functools
import os
import site
import sysconfig
from pathlib import Path
from types import ModuleType

from sat_env.imports import PACKAGES, PROJECT


def is_installed(path: Path) -> bool:
    """Say whether a file is part of a library. Workers have those; a user's files are sent.

    A library lies in one of Python's own folders, or beside the record of its installation. The
    record of an editable install lists none of the project's files, so these stay the user's.
    """
    path = Path(os.path.realpath(path))
    if any(path.is_relative_to(folder) for folder in _library_folders()):
        return True
    return any(_is_recorded(path, folder) for folder in path.parents)


def is_users_module(module: ModuleType | None) -> bool:
    """Say whether a module is a Python file or a package of the user's, other than the script."""
    names = vars(module) if isinstance(module, ModuleType) else {}
    if names.get("__name__") == "__main__":
        return False
    if file := names.get("__file__"):
        return str(file).endswith(".py") and is_users_file(file)
    return any(not _holds_library(Path(folder)) for folder in names.get("__path__", ()))


@functools.cache
def is_users_file(file: str | None) -> bool:
    """Say whether code from this file is the user's own. A notebook's cell counts as a file."""
    return file is not None and not file.startswith("<frozen") and not is_installed(Path(file))


def _holds_library(folder: Path) -> bool:
    """Say whether a package without `__init__.py` is a library's."""
    return is_installed(next(folder.rglob("*.py"), folder))


@functools.cache
def _library_folders() -> list[Path]:
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders = [*map(Path, libraries), *(PROJECT / name for name in ("sat_env", *PACKAGES))]
    return [folder.resolve() for folder in folders]


def _is_recorded(path: Path, folder: Path) -> bool:
    try:
        installed = _installed_in(folder, folder.stat().st_mtime_ns)
    except OSError:
        return False
    relative = path.relative_to(folder)
    top_level_name = relative.parts[0].removesuffix(".py")
    return relative.as_posix() in installed or top_level_name in installed


@functools.lru_cache(maxsize=1024)
def _installed_in(folder: Path, modified_ns: int) -> set[str]:
    """Return the files, or else the top-level names, that installers put into a folder.

    `modified_ns` only makes a folder be read again after another installation.
    """
    installed: set[str] = set()
    for metadata in folder.glob("*.dist-info"):
        rows = csv.reader(_lines(metadata / "RECORD"))
        files = [row[0] for row in rows if row]  # A row is a file, its hash and its size.
        # Some package managers remove the list of files.
        installed.update(files or _lines(metadata / "top_level.txt"))
    for metadata in folder.glob("*.egg-info"):
        # A project's own folder has an egg-info too, but without this list.
        installed.update(
            line.removeprefix("../") for line in _lines(metadata / "installed-files.txt")
        )
    return installed


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
