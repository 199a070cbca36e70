"""The variables of the user's modules as they are in the calling process, for a worker to set.

A worker imports those modules from their files, so it would miss what was set at run time, as in
a sweep. It is sent every variable, and replaces those that differ from its own.
"""

import contextlib
import functools
import io
import pickle
import sys
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import NamedTuple

from sat_env.imports import module_root
from sat_env.model.user_code.bundle import Bundle, bundle_of, digest
from sat_env.model.user_code.folders import loader_of
from sat_env.model.user_code.libraries import is_users_module
from sat_env.model.user_code.pickling import CodePickler, LenientPickler, module_of, names_in

Variable = tuple[str, object]
"""A dotted name within a module, such as `PLAN` or `Settings.gain`, and its value."""

# Code that names one of these can read variables that it does not spell out.
_LOOK_UPS = {"getattr", "vars", "globals", "eval", "__dict__"}


class SentValue(NamedTuple):
    """A variable's value.

    Attributes:
        fingerprint: Its hash, or None for a library's object that cannot be pickled.
        pickled: Its pickle, or None if it cannot be pickled.
        identity: The same for two variables that hold one object.
    """

    fingerprint: str | None
    pickled: bytes | None
    identity: int


@dataclass(frozen=True)
class ModuleValues:
    """The variables of one module.

    Attributes:
        name: The module's name.
        pickled_module: The pickle that imports it.
        files: The fingerprint of its file and of the files that it imports.
        names_used: The globals and attributes that the functions in those files name.
        values: Each variable's value, by its dotted name.
    """

    name: str
    pickled_module: bytes
    files: str
    names_used: frozenset[str]
    values: dict[str, SentValue]

    def fingerprint(self, names: Set[str]) -> str:
        """Hash the files, and the variables that code which uses these names may read."""
        reads_any = not _LOOK_UPS.isdisjoint(names)
        parts = []
        for name in sorted(self.values):
            global_name, _, _ = name.partition(".")
            if reads_any or global_name in names:
                parts.append(f"{name} {self.values[name].fingerprint}")
        return digest(self.files, *parts)

    @property
    def left_behind(self) -> list[str]:
        """The full names of the variables that cannot be pickled."""
        names = [name for name, value in self.values.items() if value.pickled is None]
        return [f"{self.name}.{name}" for name in names]


def read_modules(used: Iterable[ModuleType]) -> tuple[ModuleValues, ...]:
    """Read these modules of the user's, and every other one of the user's that they refer to."""
    found: dict[ModuleType, ModuleValues] = {}
    waiting = set(used)
    while waiting:
        module = waiting.pop()
        found[module], leads_to = _read(module)
        waiting |= leads_to - found.keys()
    return tuple(sorted(found.values(), key=lambda values: (values.name, values.files)))


def set_values(sent: Iterable[ModuleValues]) -> None:
    """Import each module, and give it the values that were sent. Only a worker may do this."""
    objects = _Objects()
    changes = []
    for values in sent:
        try:
            module = pickle.loads(values.pickled_module)
        except ModuleNotFoundError:
            continue  # A cluster's worker may lack it. If a function needs it, that will say so.
        here = dict(_variables(module))
        for name, value in values.values.items():
            if value.pickled is None and (value.fingerprint is None or here.get(name) is None):
                # The file or the function makes it here, as a note has told the user.
                objects.keep(value, here.get(name))
                continue
            is_same = name in here and _fingerprint(here[name]) == value.fingerprint
            # An equal value can stay, unless it must be one object with another variable's.
            can_stay = is_same and objects.keep(value, here[name]) is here[name]
            if not can_stay:
                objects.expect(value)
                changes.append((module, name, value))
    for module, name, value in changes:
        *path, attribute = name.split(".")
        try:
            holder = functools.reduce(getattr, path, module)
            setattr(holder, attribute, objects.get(value.identity))
        except Exception as error:
            raise ValueError(
                f"{module.__name__}.{name} has changed since its file set it, and cannot be sent "
                f"to a worker process ({error}); to run the files as they are written, name the "
                "function as 'FILE.py:FUNCTION'"
            ) from error


class _Objects:
    """The worker's object for each identity, so that variables which shared an object still do."""

    def __init__(self) -> None:
        self._objects: dict[int, object] = {}
        self._pickles: dict[int, bytes | None] = {}

    def keep(self, value: SentValue, own: object) -> object:
        """Let the worker's own object stand for a value, unless another already does."""
        return self._objects.setdefault(value.identity, own)

    def expect(self, value: SentValue) -> None:
        self._pickles[value.identity] = value.pickled

    def get(self, identity: int) -> object:
        if identity not in self._objects:
            pickled = self._pickles.pop(identity, None)
            if pickled is None:
                raise TypeError("part of it cannot be pickled")
            self._objects[identity] = _VariableUnpickler(pickled, self).load()
        return self._objects[identity]


class _VariablePickler(CodePickler):
    """Pickles a variable's value. Where that holds one of `others`, it stores only the identity."""

    def __init__(self, others: Set[int]) -> None:
        super().__init__()
        self._others = others

    def persistent_id(self, value: object) -> int | None:
        return id(value) if id(value) in self._others else None


class _VariableUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, objects: _Objects) -> None:
        super().__init__(io.BytesIO(pickled))
        self._objects = objects

    def persistent_load(self, identity: int) -> object:
        return self._objects.get(identity)


def _read(module: ModuleType) -> tuple[ModuleValues, set[ModuleType]]:
    """Return a module's variables, and the user's modules that they or its file refer to."""
    bundle = _bundle_of(module)
    leads_to = set() if loader_of(vars(module)) else _imported_from(bundle)
    names = _names_used(bundle)
    variables = dict(_variables(module))
    instances = {id(value) for value in variables.values() if _is_instance(value)}
    values = {}
    staying: set[int] = set()
    for name, value in variables.items():
        pickler = LenientPickler()
        fingerprint = _fingerprint(value, pickler)
        pickled = _pickled(value, instances - {id(value)})
        values[name] = SentValue(fingerprint, pickled, id(value))
        leads_to |= pickler.modules
        names |= pickler.names
        # A library's object may change inside whenever it is used, as a solver's problem does. If
        # it cannot be sent, the worker keeps its own, with the parameters that belong to it.
        if pickled is None and _is_of_a_library(value):
            instances_within = pickler.identities & instances
            staying |= {id(value), *instances_within}
    for name, value in variables.items():
        if id(value) in staying:
            values[name] = SentValue(None, None, id(value))
    pickled_module = CodePickler().dumps(module)
    files = bundle.fingerprint()
    return ModuleValues(module.__name__, pickled_module, files, frozenset(names), values), leads_to


def _variables(module: ModuleType) -> Iterator[Variable]:
    """Yield a module's globals, and the variables within its own classes and functions."""
    for name, value in list(vars(module).items()):
        if name.isidentifier() and not name.startswith("__"):
            yield from _variables_under(name, value, module)


def _variables_under(name: str, value: object, module: ModuleType) -> Iterator[Variable]:
    """Yield a value, or if the module's file defines it under this name, the variables in it."""
    definition = value.__func__ if isinstance(value, staticmethod | classmethod) else value
    if not _is_defined_as(name, definition, module):
        yield name, value
    elif isinstance(definition, FunctionType):
        # A class method's own attributes are reached only through its function.
        path = f"{name}.__func__" if isinstance(value, classmethod) else name
        yield from _function_variables(path, definition)
    else:
        for key, member in list(vars(definition).items()):
            if _is_class_variable(key, member):
                yield from _variables_under(f"{name}.{key}", member, module)


def _is_defined_as(name: str, value: object, module: ModuleType) -> bool:
    is_named_so = isinstance(value, type | FunctionType) and value.__qualname__ == name
    return is_named_so and module_of(value) is module


def _function_variables(name: str, function: FunctionType) -> Iterator[Variable]:
    yield f"{name}.__defaults__", function.__defaults__
    yield f"{name}.__kwdefaults__", function.__kwdefaults__
    for key, value in vars(function).items():
        if key == "__wrapped__" and isinstance(value, FunctionType):
            yield from _function_variables(f"{name}.{key}", value)
        elif not key.startswith("__"):
            yield f"{name}.{key}", value


def _is_class_variable(key: str, member: object) -> bool:
    """Say whether a member of a class is data or a method, and not Python's own bookkeeping."""
    if key == "_abc_impl" or (key.startswith("_") and key.endswith("_")):
        return key == "__call__"
    is_method = isinstance(member, FunctionType | staticmethod | classmethod)
    return is_method or not hasattr(type(member), "__get__")


def _is_instance(value: object) -> bool:
    """Say whether a value is an object with attributes, other than code or a module."""
    return hasattr(value, "__dict__") and not isinstance(value, type | FunctionType | ModuleType)


def _is_of_a_library(value: object) -> bool:
    is_container = isinstance(value, dict | list | tuple)
    return not is_container and not is_users_module(module_of(type(value)))


def _fingerprint(value: object, pickler: LenientPickler | None = None) -> str:
    try:
        return digest((pickler or LenientPickler()).dumps(value))
    except Exception:
        return type(value).__qualname__


def _pickled(value: object, others: Set[int]) -> bytes | None:
    try:
        return _VariablePickler(others).dumps(value)
    except Exception:
        return None


def _bundle_of(module: ModuleType) -> Bundle:
    """Return a module's file with the files that it imports. A package may have no file."""
    file = _file_of(module)
    if not file.is_file():
        return Bundle("", {})
    return bundle_of(module_root(module.__name__, file), file)


def _names_used(bundle: Bundle) -> set[str]:
    """Return what the functions and classes in a bundle's files name, at any depth."""
    names: set[str] = set()
    for source in bundle.files.values():
        with contextlib.suppress(SyntaxError, ValueError):
            for constant in compile(source, "", "exec", dont_inherit=True).co_consts:
                if isinstance(constant, CodeType):
                    names.update(names_in(constant))
    return names


def _imported_from(bundle: Bundle) -> set[ModuleType]:
    """Return the modules that this process has imported from a bundle's files."""
    modules = set()
    for file in bundle.files:
        name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        module = sys.modules.get(name)
        if module is not None and _file_of(module) == Path(bundle.root, file):
            modules.add(module)
    return modules


def _file_of(module: ModuleType) -> Path:
    return Path(vars(module).get("__file__") or "").absolute()
