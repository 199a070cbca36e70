"""Questions about this process's imports: where a name leads, and what has been edited since."""

import importlib.machinery
import struct
import sys
import weakref
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType

from sat_env.imports import with_imports
from sat_env.model.plugins.libraries import is_installed, is_users

# Our entries of `sys.path`. They are known by identity, as the user may add an equal one.
_ADDED: dict[str, str] = {}
_FIRST_SEEN: weakref.WeakKeyDictionary[ModuleType, tuple[object, bytes | None]]
_FIRST_SEEN = weakref.WeakKeyDictionary()


def top(name: str) -> str:
    return name.partition(".")[0]


def imported(tops: set[str]) -> dict[str, ModuleType]:
    """Return the imported modules with these top-level names, and their submodules."""
    modules = sys.modules.copy().items()
    return {name: module for name, module in modules if top(name) in tops and module is not None}


def file_of(module: ModuleType) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).absolute() if file else None


def content_of(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except OSError:
        return None


def add_to_path(folder: Path) -> None:
    """Put a folder on the import path: after the user's entries, and before our earlier ones."""
    entry = _ADDED.setdefault(str(folder), str(folder))
    users = _users_path()
    earlier = [other for other in sys.path if _ADDED.get(other) is other and other != entry]
    sys.path[:] = users + earlier if entry in users else [*users, entry, *earlier]


def _users_path() -> list[str]:
    return [entry for entry in sys.path if _ADDED.get(entry) is not entry]


def users_spec(name: str) -> importlib.machinery.ModuleSpec | None:
    """Return what the user's own `import name` would find, had we loaded nothing."""
    for finder in sys.meta_path:
        path = _users_path() if finder is importlib.machinery.PathFinder else None
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path)):
            return spec
    return None


def lies_in(spec: importlib.machinery.ModuleSpec | None, folder: Path) -> bool:
    """Say whether a top-level module or package is directly in a folder."""
    if spec is None:
        return False
    places = list(spec.submodule_search_locations or [spec.origin or ""])
    return bool(places[0]) and Path(places[0]).parent.resolve() == folder.resolve()


def is_imported_library(name: str) -> bool:
    return name in sys.modules and not is_users(sys.modules[name])


def is_library(name: str) -> bool:
    """Say whether a top-level name is that of a library, imported or not."""
    if name in sys.stdlib_module_names or is_imported_library(name):
        return True
    spec = users_spec(name)
    return spec is not None and spec.origin is not None and is_installed(Path(spec.origin))


def was_edited(module: ModuleType) -> bool:
    """Say whether the file of a module that the user imported is known to have changed since."""
    if (file := file_of(module)) is None:
        return False
    spec, content = _FIRST_SEEN.get(module, (None, None))
    if spec is not module.__spec__:  # It is new to us, or was reloaded.
        content = None if _bytecode_is_older(module, file) else content_of(file)
        _FIRST_SEEN[module] = module.__spec__, content
    return content != content_of(file)


def _bytecode_is_older(module: ModuleType, file: Path) -> bool:
    """Compare a file with the date and size that Python noted at the import (PEP 552)."""
    cached = getattr(module.__spec__, "cached", None)
    bytecode = None if sys.dont_write_bytecode or not cached else content_of(Path(cached))
    if not bytecode or not file.is_file():
        return False
    flags, modified_s, size = struct.unpack_from("<III", bytecode, 4)
    return flags == 0 and (modified_s, size) != (int(file.stat().st_mtime), file.stat().st_size)


def outdated(modules: Mapping[str, ModuleType], folder: Path, edited: set[Path]) -> set[str]:
    """Return the top-level names of the modules that are, or import, one of the edited files."""
    if not edited:
        return set()
    names = set()
    for name, module in modules.items():
        if (file := file_of(module)) is None or file.suffix != ".py":
            continue
        if not file.is_file() or edited & with_imports(folder, file, lambda f: not is_installed(f)):
            names.add(top(name))
    return names
