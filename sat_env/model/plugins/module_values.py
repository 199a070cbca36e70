"""The values in the user's modules, as they are in the calling process, for a worker to set.

A worker imports those modules from their files, and so would miss whatever was set at run time,
as by a sweep. It replaces only the values that differ from its own. Of an object that cannot be
pickled whole, such as settings that hold a lock, it replaces the parts.
"""

import argparse
import io
import pickle
import threading
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import CellType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from sat_env.model.plugins.as_written import AsWritten
from sat_env.model.plugins.bundle import digest
from sat_env.model.plugins.libraries import is_users
from sat_env.model.plugins.pickling import (
    CodePickler,
    SteadyPickler,
    home_of,
    is_decorated,
    module_of,
)
from sat_env.model.plugins.reach import Reach

_THIS_PROCESS = uuid.uuid4().hex
_MISSING = object()
# Locks, loggers, pools and the like decide no result, so a worker's own will do.
_PLUMBING = (
    "_queue",
    "_thread",
    "concurrent.futures.process",
    "concurrent.futures.thread",
    "logging",
    "multiprocessing.pool",
    "multiprocessing.queues",
    "multiprocessing.synchronize",
    "queue",
    "threading",
)


class Step(NamedTuple):
    """The way from an object to one of its parts: an attribute's name, or else an item's key."""

    key: Any
    is_item: bool = False

    def after(self, name: str) -> str:
        return f"{name}[{self.key!r}]" if self.is_item else f"{name}.{self.key}"

    def get(self, holder: Any) -> Any:
        try:
            if self.is_item:
                return holder[self.key]
            own = vars(holder).get(self.key, _MISSING) if isinstance(holder, type) else _MISSING
            return getattr(holder, self.key) if own is _MISSING else own
        except (AttributeError, LookupError, ValueError):
            return _MISSING

    def set(self, holder: Any, value: object) -> None:
        if self.is_item:
            holder[self.key] = value
        else:
            setattr(holder, self.key, value)


@dataclass(frozen=True)
class Whole:
    """A value that could be pickled."""

    fingerprint: str
    pickled: bytes


@dataclass(frozen=True)
class InParts:
    """An object of which a worker keeps its own, and sets the parts.

    Attributes:
        kind: The name of its type.
        parts: Those to set.
        on_demand: Whether the code may make it when it is needed, so that a worker may lack it.
        length: That of a dict or a list.
    """

    kind: str
    parts: "dict[Step, Whole | InParts]" = field(default_factory=dict)
    on_demand: bool = False
    length: int | None = None


@dataclass(frozen=True)
class ModuleValues:
    """The values that one function uses in the user's modules.

    Attributes:
        modules: The name of each module, the pickle that imports it, and its values.
        beyond_files: The names and fingerprints of the values that the files do not plainly give.
        left_behind: The names of the values that cannot be sent, and may bear on the results.
    """

    modules: list[tuple[str, bytes, InParts]]
    beyond_files: list[str]
    left_behind: list[str]
    sender: str = _THIS_PROCESS

    @classmethod
    def read(cls, reach: Reach) -> "ModuleValues":
        reader = _Reader(reach)
        modules = sorted(reach.imported, key=lambda module: module.__name__)
        entries = [reader.entry(module) for module in modules]
        return cls(entries, reader.beyond_files, reader.left_behind)

    def restore(self) -> None:
        """Import the modules and set their values. The process that they came from keeps its own.

        Raises:
            ValueError: If a value that differs here could not be sent.
        """
        if self.sender == _THIS_PROCESS:
            return
        modules = {}
        for name, pickled, values in self.modules:
            try:
                modules[pickle.loads(pickled)] = name, values
            except ModuleNotFoundError as error:
                # A cluster may lack the module. If the function does need it, it will say so.
                if not f"{name}.".startswith(f"{error.name}."):
                    raise
        writer = _Writer(modules)
        for module, (name, values) in modules.items():
            writer.set_parts(module, name, values)


class _Reader:
    def __init__(self, reach: Reach) -> None:
        self.reach = reach
        self.beyond_files: list[str] = []
        self.left_behind: list[str] = []
        self._wholes: dict[int, tuple[object, Whole | None]] = {}
        self._entered: list[int] = []

    def entry(self, module: ModuleType) -> tuple[str, bytes, InParts]:
        self.module = module
        self.written = AsWritten(module)
        values = {name: vars(module)[name] for name in sorted(self.reach.used[module])}
        # What the code builds on demand, a worker builds again, with any flag that says it has.
        built = {name for name in self.reach.assigned[module] if name in values}
        lost = [name for name in sorted(built) if self._is_lost(values[name])]
        if lost:
            self.left_behind += [f"{module.__name__}.{name}" for name in lost]
            values = {name: value for name, value in values.items() if name not in built}
        parts = self._parts(module.__name__, _attributes(values))
        return module.__name__, CodePickler(()).dumps(module), InParts("module", parts)

    def _is_lost(self, value: object) -> bool:
        return self._whole(value) is None and not _is_plumbing(value)

    def _parts(self, name: str, values: Mapping[Step, object]) -> dict[Step, Whole | InParts]:
        parts = {}
        for step, value in values.items():
            if not _is_plumbing(value) and id(value) not in self._entered:
                self._entered.append(id(value))
                parts[step] = self._part(step, step.after(name), value)
                self._entered.pop()
        return parts

    def _part(self, step: Step, name: str, value: Any) -> Whole | InParts:
        dotted = name.removeprefix(f"{self.module.__name__}.")
        if _is_definition(value) and home_of(value) == (self.module, dotted):
            return InParts(_kind(value), self._parts(name, self._insides(value)))
        if step.key == "__closure__":
            return InParts("tuple", self._cells(name, value))
        if whole := self._whole(value):
            if not self.written.gives(dotted, value):
                self.beyond_files += [name, whole.fingerprint]
            return whole
        contents = _contents(value)
        on_demand = step.is_item or step.key in self.reach.set_attributes
        if contents is None or on_demand:
            self.left_behind.append(name)
        length = len(value) if isinstance(value, dict | list) else None
        return InParts(_kind(value), self._parts(name, contents or {}), on_demand, length)

    def _cells(self, name: str, closure: tuple[CellType, ...]) -> dict[Step, Whole | InParts]:
        """Read what a decorator's wrapper encloses. A method's own class needs no sending."""
        cells: dict[Step, Whole | InParts] = {}
        contents = Step("cell_contents")
        for index, cell in enumerate(closure):
            step = Step(index, is_item=True)
            value = contents.get(cell)
            if value is not _MISSING and not isinstance(value, type):
                cells[step] = InParts("cell", self._parts(step.after(name), {contents: value}))
        return cells

    def _insides(self, definition: Any) -> dict[Step, object]:
        """Return what can be set at run time in a function or a class of the module's."""
        if is_decorated(definition):
            return {}
        if isinstance(definition, type):
            members = {
                name: value
                for name, value in vars(definition).items()
                if _is_method(name, value) or (self.reach.mentions(name) and _is_data(name, value))
            }
            return _attributes(members)
        insides = {name: value for name, value in vars(definition).items() if name[:2] != "__"}
        for name in ("__defaults__", "__kwdefaults__"):
            if default := getattr(definition, name):
                insides[name] = default
        if definition.__closure__ and is_users(module_of(definition)):
            insides["__closure__"] = definition.__closure__
        # The file may have been edited since it was imported.
        if definition.__code__.co_filename == self.module.__file__:
            insides["__code__"] = definition.__code__
        return _attributes(insides)

    def _whole(self, value: object) -> Whole | None:
        if id(value) not in self._wholes:
            imported = self.reach.imported
            try:
                whole = Whole(_fingerprint(value, imported), CodePickler(imported).dumps(value))
            except Exception:
                whole = None
            self._wholes[id(value)] = value, whole  # Holding the value keeps its id its own.
        return self._wholes[id(value)][1]


class _Writer:
    def __init__(self, imported: Collection[ModuleType]) -> None:
        self.imported = imported
        self._loaded: dict[int, object] = {}  # Two names of one object stay so.

    def set_parts(self, holder: Any, name: str, sent: InParts) -> None:
        if sent.length is not None and len(holder) > sent.length:
            raise _not_sent(name, "items were taken out of it, and it cannot be pickled whole")
        for step, part in sent.parts.items():
            own = step.get(holder)
            if isinstance(part, Whole):
                self._set(holder, step, part, own, step.after(name))
            elif _kind(own) == part.kind:
                self.set_parts(own, step.after(name), part)
            elif not part.on_demand:
                raise _not_sent(step.after(name), f"it is of type {part.kind}")

    def _set(self, holder: object, step: Step, whole: Whole, own: object, name: str) -> None:
        try:
            is_same = own is not _MISSING and _fingerprint(own, self.imported) == whole.fingerprint
        except Exception:
            is_same = False
        if is_same:
            return
        try:
            if id(whole) not in self._loaded:
                self._loaded[id(whole)] = pickle.loads(whole.pickled)
            step.set(holder, self._loaded[id(whole)])
        except Exception as error:
            raise _not_sent(name, f"{type(error).__name__}: {error}") from error


def _not_sent(name: str, cause: str) -> ValueError:
    return ValueError(
        f"{name} is not what its file sets, and cannot be sent to a worker process ({cause}); "
        "set it in the file, or let the function build it from plain values, such as a path"
    )


def _fingerprint(value: object, imported: Collection[ModuleType]) -> str:
    return digest(SteadyPickler(imported).dumps(value))


def _attributes(values: Mapping[str, object]) -> dict[Step, object]:
    return {Step(name): value for name, value in values.items()}


def _contents(value: Any) -> dict[Step, object] | None:
    """Return the parts of a container or of an object of the user's, and None for a library's."""
    if isinstance(value, dict) and all(isinstance(key, str | int | float) for key in value):
        return {Step(key, is_item=True): item for key, item in value.items()}
    if isinstance(value, list | tuple):
        return {Step(index, is_item=True): item for index, item in enumerate(value)}
    is_plain = isinstance(value, SimpleNamespace | argparse.Namespace)
    if hasattr(value, "__dict__") and (is_plain or is_users(module_of(type(value)))):
        return _attributes(vars(value))
    return None


def _kind(value: object) -> str:
    return type(value).__qualname__


def _is_definition(value: object) -> bool:
    return isinstance(value, FunctionType | type) or is_decorated(value)


def _is_method(name: str, value: object) -> bool:
    """Say whether a member of a class is a function, other than one that a library generated."""
    if not isinstance(value, FunctionType):
        return False
    is_written = value.__code__.co_filename == value.__globals__.get("__file__")
    return not name.startswith("_") or (is_written and is_users(module_of(value)))


def _is_data(name: str, value: object) -> bool:
    """Say whether a member of a class is neither a descriptor nor Python's own bookkeeping."""
    is_bookkeeping = name == "_abc_impl" or (name.startswith("_") and name.endswith("_"))
    return not is_bookkeeping and not hasattr(type(value), "__get__")


def _is_plumbing(value: object) -> bool:
    if isinstance(value, io.IOBase):
        return not str(getattr(value, "mode", "r")).startswith("r")  # It is a log.
    return type(value).__module__ in _PLUMBING and not isinstance(value, threading.local)
