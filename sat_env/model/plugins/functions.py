"""Functions that exist only as objects, such as a function defined in a notebook."""

import contextlib
import functools
import io
import marshal
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from sat_env.imports import module_root
from sat_env.model.plugins.bundle import bundle_of, digest, is_installed
from sat_env.model.plugins.source import FunctionSource

_RANDOM_ID = re.compile("[0-9a-f]{32}")


def from_callable(function: Callable[..., Any]) -> FunctionSource:
    try:
        with contextlib.ExitStack() as stack:
            # Workers may be unable to import the user's module, so its code goes in the pickle.
            module = _users_module(function)
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            _PicklerWithFiles(stream := io.BytesIO()).dump(function)
            fingerprint = _fingerprint(function)
    except Exception as error:
        raise ValueError(
            f"{function!r} cannot be sent to a worker process ({error}); let it open files and "
            "connections itself, or put it in a file and pass 'FILE.py:FUNCTION'"
        ) from error
    load = functools.partial(pickle.loads, stream.getvalue())
    return FunctionSource(load, fingerprint, origin=fingerprint)


def _users_module(value: object) -> ModuleType | None:
    """Return the module that defines `value`, if it is a file of the user's and not a library."""
    name = getattr(value, "__module__", None)
    module = value if isinstance(value, ModuleType) else sys.modules.get(str(name))
    file = getattr(module, "__file__", None)
    if module is None or module.__name__ == "__main__" or not str(file).endswith(".py"):
        return None
    return None if is_installed(Path(str(file))) else module


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash the code, the values that it refers to, and the user's modules that it calls into."""
    stream = io.BytesIO()
    pickler = _SteadyPickler(stream)
    pickler.dump(function)
    whole = cloudpickle.list_registry_pickle_by_value()
    files = [
        bundle_of(module_root(name, path), path).fingerprint()
        for name, path in sorted(pickler.modules.items())
        if name not in whole and path.is_file()
    ]
    return digest(stream.getvalue(), *files)


class _PicklerWithFiles(cloudpickle.Pickler):
    """Keeps the name of each function's file, which cloudpickle drops and error messages need."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _SteadyPickler(cloudpickle.Pickler):
    """A pickler for hashing. It omits what changes when a notebook restarts, such as cell names."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: dict[str, Path] = {}

    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or not isinstance(reduced, tuple):
            return reduced
        # cloudpickle gives each class that it sends whole a random identifier.
        rebuild, arguments, *rest = reduced
        steady = [a for a in arguments if not (isinstance(a, str) and _RANDOM_ID.fullmatch(a))]
        return rebuild, tuple(steady), *rest

    def persistent_id(self, value: object) -> object:
        if isinstance(value, str):
            return value.encode(errors="backslashreplace")  # Equal whether interned or not.
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_exceptiontable, value.co_consts, names
        if isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ())):
            return value.tolist()  # type: ignore[attr-defined]  # Its pickle holds a memory address.
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType | FunctionType | type) and (module := _users_module(value)):
            self.modules[module.__name__] = Path(str(module.__file__)).absolute()
        return None
