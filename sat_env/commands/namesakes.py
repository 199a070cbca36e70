"""Keep users' own folders called `agents` or `baselines` importable, as both names are common.

Python prefers an installed package to a folder without `__init__.py`. So our packages also look
in such folders for any module that they lack, and warn where both have a module of one name.
"""

import importlib.machinery
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from sat_env.imports import PROJECT


def users_folders(package: str) -> list[Path]:
    """Return the folders of that name on `sys.path`, other than sat-env's own."""
    folders = (Path(entry, package).resolve() for entry in sys.path)
    return [folder for folder in folders if folder.is_dir() and not _is_in_a_clone(folder)]


def _is_in_a_clone(folder: Path) -> bool:
    """A folder beside `sat_env` belongs to a copy of this project."""
    return (folder.parent / "sat_env/kernels").is_dir()


def share_name(package: str) -> None:
    """Let `import package.module` also find the modules in the user's folder of that name."""
    sys.meta_path.append(_UsersModules(package))
    ours = _modules(PROJECT / package)
    for folder in users_folders(package):
        if hidden := sorted(ours & _modules(folder)):
            names = ", ".join(f"{package}.{name}" for name in hidden)
            message = f"sat-env's {names} hides yours in {folder}; rename your folder or the file"
            warnings.warn(message, stacklevel=2)


def _modules(folder: Path) -> set[str]:
    return {module.name for module in pkgutil.iter_modules([str(folder)])}


class _UsersModules:
    """Finds modules in the user's folders. Python asks it last, after looking in our package."""

    def __init__(self, package: str) -> None:
        self.package = package

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name.rpartition(".")[0] != self.package:
            return None
        folders = [str(folder) for folder in users_folders(self.package)]
        return importlib.machinery.PathFinder.find_spec(name, folders)
