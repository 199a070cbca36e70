"""Second names for users' modules whose real names lead to other modules.

Pickle, and so every process pool, finds a function by the name of its module. An alias spells out
where the module is, so that any process can import it; `by_path.py` does that.
"""

import itertools
import os
import sys
from pathlib import Path
from types import FunctionType, ModuleType

PACKAGE = "sat_env.model.plugins.by_path"
_SERIALS = itertools.count()


def new_alias(folder: Path, key: str) -> str:
    """Name the module that `Scope.load(key)` gives. Each version of a file gets another name."""
    return f"{PACKAGE}.at_{os.fsencode(folder / key).hex()}_{next(_SERIALS)}"


def meaning_of(alias: str) -> tuple[Path, str]:
    """Return the folder and the key that an alias was made from."""
    path = Path(os.fsdecode(bytes.fromhex(alias.split("_")[-2])))
    return path.parent, path.name


def rename_definitions(module: ModuleType, alias: str) -> None:
    """Let pickle find a module's functions and classes under an alias.

    The module itself and its jitted functions keep the real name, which numba's cache stores.
    """
    sys.modules[alias] = module
    for value in list(vars(module).values()):
        if isinstance(value, FunctionType | type) and value.__module__ == module.__name__:
            value.__module__ = alias
