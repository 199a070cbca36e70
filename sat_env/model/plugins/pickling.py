"""Pickling and hashing objects that refer to the user's code."""

import contextlib
import io
import marshal
import operator
import re
import sys
from collections.abc import Collection
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from numba.extending import is_jitted

from sat_env.model.plugins.libraries import is_users
from sat_env.model.plugins.scope import Scope, place_of

_RANDOM_ID = re.compile("[0-9a-f]{32}")
_FUNCTION_STATE = ("__name__", "__qualname__", "__defaults__", "__kwdefaults__", "__dict__")


def module_of(value: object) -> ModuleType | None:
    """Return the module whose globals a function uses, or that anything else names as its own."""
    if not isinstance(value, FunctionType):
        return sys.modules.get(str(getattr(value, "__module__", None)))
    names = value.__globals__
    place = place_of(names)
    module = place.module if place else sys.modules.get(names.get("__name__", ""))
    return module if getattr(module, "__dict__", None) is names else None


def home_of(value: object) -> tuple[ModuleType, str] | None:
    """Return the module and the dotted name under which an import finds a function or a class."""
    name = getattr(value, "__qualname__", None)
    named = sys.modules.get(str(getattr(value, "__module__", None)))
    for module in (named, module_of(getattr(value, "__wrapped__", value))):
        if module is not None and module.__name__ != "__main__" and isinstance(name, str):
            with contextlib.suppress(AttributeError):
                if operator.attrgetter(name)(module) is value:
                    return module, name
    return None


def is_decorated(value: object) -> bool:
    """Say whether a value is what numba or `functools.cache` makes of a function."""
    library = str(type(value).__module__).partition(".")[0]
    return library in ("numba", "functools") and hasattr(value, "__wrapped__")


class CodePickler(cloudpickle.Pickler):
    """Pickles for a process that imports those of the user's modules that are in `imported`."""

    def __init__(self, imported: Collection[ModuleType]) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream)
        self.imported = imported

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self.stream.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            # cloudpickle drops the name of the file, which error messages need.
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType) and (place := place_of(vars(value))):
            return Scope.load, (place.scope, place.key)
        if isinstance(value, FunctionType | type) or is_decorated(value):
            if home := home_of(value):
                module, name = home
                if place_of(vars(module)) or (module in self.imported and is_decorated(value)):
                    return _attribute, (module, name)
            elif isinstance(value, FunctionType) and module_of(value) in self.imported:
                return _reduce_within_module(value)
        return super().reducer_override(value)


class SteadyPickler(CodePickler):
    """A pickler for hashing. It omits what changes when a notebook restarts, such as cell names.

    `modules` collects the user's modules that it comes across.
    """

    def __init__(self, imported: Collection[ModuleType]) -> None:
        super().__init__(imported)
        self.modules: set[ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented and is_jitted(value):  # Its pickle holds a random identifier.
            return tuple, ((value.py_func, value.targetoptions),)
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
        if isinstance(value, Scope):
            return b"scope"  # The files of its modules are hashed, wherever they are.
        if isinstance(value, ModuleType):
            self._note(value)
        elif isinstance(value, FunctionType | type):
            place = place_of(getattr(value, "__globals__", {}))
            self._note(place.module if place else sys.modules.get(str(value.__module__)))
        return None

    def _note(self, module: ModuleType | None) -> None:
        if module is not None and module not in self.modules and is_users(module):
            self.modules.add(module)


def _attribute(module: ModuleType, name: str) -> Any:
    return operator.attrgetter(name)(module)


def _reduce_within_module(function: FunctionType) -> tuple[Any, ...]:
    """Pickle a function that has no name in its module, so that it shares that module's globals."""
    state = {name: getattr(function, name) for name in _FUNCTION_STATE}
    arguments = module_of(function), function.__code__
    return _new_function, arguments, (state, function.__closure__), None, None, _fill_function


def _new_function(module: ModuleType, code: CodeType) -> FunctionType:
    return FunctionType(code, vars(module), closure=tuple(CellType() for _ in code.co_freevars))


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], Any]) -> None:
    attributes, closure = state
    for name, value in attributes.items():
        setattr(function, name, value)
    for cell, sent in zip(function.__closure__ or (), closure or (), strict=True):
        with contextlib.suppress(ValueError):  # The cell is empty.
            cell.cell_contents = sent.cell_contents
