"""Which of the user's modules a function uses, and which names in them. None of its code is run."""

import contextlib
import dis
import functools
import importlib.util
import io
import sys
from collections import defaultdict
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sat_env.model.plugins.libraries import is_users
from sat_env.model.plugins.pickling import home_of, is_decorated, module_of
from sat_env.model.plugins.scope import place_of
from sat_env.model.plugins.source import FunctionSource

# Code that has one of these may look up names that it does not spell out.
_ANY_GLOBAL = {"globals", "eval", "exec"}
_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
_NOTHING = tuple, ()


class Reach(cloudpickle.Pickler):
    """Follows a function through all that it refers to. As a pickler, it sees into any object.

    Args:
        function: Any callable.
        import_all: Whether a worker is to import even the modules whose functions could be copied.

    Attributes:
        imported: The user's modules that a worker imports.
        used: The names in each module that the code may read.
        assigned: The globals of each module that the code assigns.
        set_attributes: The names of all attributes that the code assigns.
    """

    def __init__(self, function: object, import_all: bool) -> None:
        super().__init__(_Discard())
        self.imported: set[ModuleType] = set()
        self.used: dict[ModuleType, set[str]] = defaultdict(set)
        self.assigned: dict[ModuleType, set[str]] = defaultdict(set)
        self.set_attributes: set[str] = set()
        self._import_all = import_all
        self._is_users = functools.cache(is_users)
        self._mentioned: set[str] = set()
        self._modules: set[ModuleType] = set()
        self._waiting = [function]
        while self._waiting:
            while self._waiting:
                # What cannot be pickled is reported by whoever has to send it.
                with contextlib.suppress(Exception):
                    self.dump(self._waiting.pop())
            for module in list(self._modules):
                for name in filter(self.mentions, list(vars(module))):
                    self._use(module, name)

    def mentions(self, attribute: str) -> bool:
        """Say whether the code may read an attribute of this name, of whatever object."""
        if attribute.startswith("__") and attribute.endswith("__"):
            return attribute == "__getattr__"
        return attribute in self._mentioned or not _ANY_ATTRIBUTE.isdisjoint(self._mentioned)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._see_module(value)
            return _NOTHING
        if isinstance(value, FunctionType | type):
            return self._see_definition(value)
        if isinstance(value, FunctionSource):
            if value.origin == value.fingerprint:  # It holds a pickled function.
                self._waiting.append(value.load())
            return _NOTHING
        if _is_bulk(value):
            return _NOTHING
        if is_decorated(value):
            self._waiting.append(getattr(value, "__wrapped__", None))
        try:
            reduce = self.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(self.proto)
        except Exception:
            self._waiting.append(getattr(value, "__dict__", None))
            return _NOTHING
        if isinstance(reduced, str):  # It is pickled by its name.
            self._see_home(value)
            return _NOTHING
        return reduced

    def _see_module(self, module: ModuleType) -> None:
        if self._is_users(module):
            self._modules.add(module)
            if not _is_copied(module):
                self.imported.add(module)

    def _see_home(self, value: object) -> None:
        if (home := home_of(value)) and self._is_users(home[0]) and not _is_copied(home[0]):
            self.imported.add(home[0])
            self._use(home[0], home[1].partition(".")[0])

    def _see_definition(self, value: FunctionType | type) -> Any:
        home = home_of(value)
        if home and not self._is_users(home[0]):
            return NotImplemented
        self._see_home(value)
        if isinstance(value, type):
            self._waiting += [type(value), *value.__bases__, *vars(value).values()]
            return _NOTHING
        self._waiting += [value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)]
        module = module_of(value)
        if module is None or module.__name__ == "__main__":
            self._read_code(value, None)
        elif self._is_users(module):
            self._read_code(value, module)
            if self._import_all or place_of(vars(module)):
                self.imported.add(module)
        return _NOTHING

    def _read_code(self, function: FunctionType, module: ModuleType | None) -> None:
        """Note what a function refers to. `module` is None for one of a script or a notebook."""
        names = function.__globals__
        read = set()
        for code in nested_code(function.__code__):
            self._mentioned.update(code.co_names)
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for index, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    read.add(step.argval)
                elif step.opname == "STORE_GLOBAL" and module is not None:
                    self.assigned[module].add(step.argval)
                elif step.opname == "STORE_ATTR":
                    self.set_attributes.add(step.argval)
                elif step.opname == "IMPORT_NAME":
                    self._see_import(step.argval, level=steps[index - 2].argval, names=names)
        if read & _ANY_GLOBAL and module is not None:
            read.update(name for name in names if not name.startswith("__"))
        for name in read & names.keys():
            if module is None:
                self._waiting.append(names[name])
            else:
                self._use(module, name)

    def _see_import(self, name: str, level: int, names: dict[str, Any]) -> None:
        """Follow an import inside a function. A module not yet imported has no values to carry."""
        with contextlib.suppress(ImportError):
            name = importlib.util.resolve_name("." * level + name, names.get("__package__"))
        place = place_of(names)
        for each in (name, name.partition(".")[0]):
            module = (place and place.scope.modules.get(each)) or sys.modules.get(each)
            if module is not None and self._is_users(module):
                self._modules.add(module)
                self.imported.add(module)

    def _use(self, module: ModuleType, name: str) -> None:
        if name not in self.used[module]:
            self.used[module].add(name)
            value = vars(module)[name]
            self._waiting.append(value)
            if module in self.imported and is_decorated(value):
                self._see_home(value)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a piece of code, and that of all the functions and classes within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _is_copied(module: ModuleType) -> bool:
    """Say whether cloudpickle has been told to copy a module, or a package that holds it."""
    packages = cloudpickle.list_registry_pickle_by_value()
    return any(f"{module.__name__}.".startswith(f"{package}.") for package in packages)


def _is_bulk(value: object) -> bool:
    """Say whether a value is an array of numbers, which refers to nothing."""
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


class _Discard(io.RawIOBase):
    def write(self, data: Any) -> int:
        return 0
