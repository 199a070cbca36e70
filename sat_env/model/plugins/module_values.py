"""The variables of the user's modules as they are in the calling process, for a worker to set.

A worker imports those modules from their files, so it would miss what was set at run time, as in
a sweep. It is sent every variable, and replaces those that differ from its own.
"""

import functools
import pickle
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple

from sat_env.imports import module_root
from sat_env.model.plugins.bundle import Bundle, bundle_of, digest
from sat_env.model.plugins.folders import loader_of
from sat_env.model.plugins.pickling import CodePickler, LenientPickler, module_of


class SentValue(NamedTuple):
    """A variable's value. `pickled` is None if it cannot be pickled."""

    fingerprint: str
    pickled: bytes | None


@dataclass(frozen=True)
class ModuleValues:
    """The variables of one module.

    Attributes:
        name: The module's name.
        pickled_module: The pickle that imports it.
        fingerprint: Changes with its variables, its file and the files that it imports.
        values: By dotted name, such as `PLAN` or `Settings.gain`.
    """

    name: str
    pickled_module: bytes
    fingerprint: str
    values: dict[str, SentValue]

    @property
    def left_behind(self) -> list[str]:
        """The full names of the variables that cannot be pickled."""
        names = [name for name, value in self.values.items() if value.pickled is None]
        return [f"{self.name}.{name}" for name in names]


def read_modules(used: Iterable[ModuleType]) -> tuple[ModuleValues, ...]:
    """Read some of the user's modules, and all of theirs that those lead to."""
    found: dict[ModuleType, ModuleValues] = {}
    waiting = set(used)
    while waiting:
        module = waiting.pop()
        found[module], leads_to = _read(module)
        waiting |= leads_to - found.keys()
    return tuple(sorted(found.values(), key=lambda each: (each.name, each.fingerprint)))


def set_values(sent: Iterable[ModuleValues]) -> None:
    """Import each module, and give it the values that were sent. Only a worker may do this."""
    # Everything is compared before anything is set, since setting a value may import a module.
    changes = [change for values in sent for change in _differences(values)]
    for module, name, value in changes:
        *path, attribute = name.split(".")
        try:
            if value.pickled is None:
                raise TypeError("part of it cannot be pickled")
            holder = functools.reduce(getattr, path, module)
            setattr(holder, attribute, pickle.loads(value.pickled))
        except Exception as error:
            raise ValueError(
                f"{module.__name__}.{name} is not what its file sets, and cannot be sent to a "
                f"worker process ({error}); set it in the file"
            ) from error


def _differences(sent: ModuleValues) -> Iterator[tuple[ModuleType, str, SentValue]]:
    try:
        module = pickle.loads(sent.pickled_module)
    except ModuleNotFoundError:
        return  # A cluster's worker may lack the module. If a function needs it, that will say so.
    here = dict(_variables(module))
    for name, value in sent.values.items():
        is_opened_on_demand = value.pickled is None and here.get(name) is None
        if is_opened_on_demand:
            continue
        if name not in here or _fingerprint(here[name], LenientPickler()) != value.fingerprint:
            yield module, name, value


def _read(module: ModuleType) -> tuple[ModuleValues, set[ModuleType]]:
    """Return a module's variables, and the user's modules that they or its file refer to."""
    bundle = _bundle_of(module)
    leads_to = set() if loader_of(vars(module)) else _imported_from(bundle)
    values = {}
    for name, value in _variables(module):
        pickler = LenientPickler()
        values[name] = SentValue(_fingerprint(value, pickler), _pickled(value))
        leads_to |= pickler.modules
    hashed = [f"{name} {values[name].fingerprint}" for name in sorted(values)]
    fingerprint = digest(bundle.fingerprint(), *hashed)
    return ModuleValues(module.__name__, CodePickler().dumps(module), fingerprint, values), leads_to


def _variables(module: ModuleType) -> Iterator[tuple[str, object]]:
    """Yield a module's globals, the attributes of its classes and the defaults of its functions."""
    for name, value in list(vars(module).items()):
        if name.startswith("__") or not name.isidentifier():
            continue
        is_definition = isinstance(value, type | FunctionType) and value.__qualname__ == name
        if not is_definition or module_of(value) is not module:
            yield name, value
        elif isinstance(value, FunctionType):
            yield from _defaults(name, value)
        else:
            yield from _class_attributes(name, value)


def _defaults(name: str, function: FunctionType) -> Iterator[tuple[str, object]]:
    yield f"{name}.__defaults__", function.__defaults__
    yield f"{name}.__kwdefaults__", function.__kwdefaults__
    if isinstance(decorated := vars(function).get("__wrapped__"), FunctionType):
        yield from _defaults(f"{name}.__wrapped__", decorated)


def _class_attributes(name: str, definition: type) -> Iterator[tuple[str, object]]:
    for key, member in list(vars(definition).items()):
        is_method = hasattr(type(member), "__get__")
        is_bookkeeping = key == "_abc_impl" or (key.startswith("_") and key.endswith("_"))
        if not is_method and not is_bookkeeping:
            yield f"{name}.{key}", member


def _fingerprint(value: object, pickler: LenientPickler) -> str:
    try:
        return digest(pickler.dumps(value))
    except Exception:
        return type(value).__qualname__


def _pickled(value: object) -> bytes | None:
    try:
        return CodePickler().dumps(value)
    except Exception:
        return None


def _bundle_of(module: ModuleType) -> Bundle:
    """Return a module's file with the files that it imports. A package may have no file."""
    file = Path(vars(module).get("__file__") or "").absolute()
    if not file.is_file():
        return Bundle("", {})
    return bundle_of(module_root(module.__name__, file), file)


def _imported_from(bundle: Bundle) -> set[ModuleType]:
    """Return the modules that this process has imported from a bundle's files."""
    modules = set()
    for file in bundle.files:
        name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        module = sys.modules.get(name)
        if module and Path(vars(module).get("__file__") or "").absolute() == Path(
            bundle.root, file
        ):
            modules.add(module)
    return modules
