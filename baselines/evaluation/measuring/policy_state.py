"""Save what a user's policy remembers, so that it can be put back before each episode.

The state is every variable that the policy can reach through the user's own code: attributes,
closures, default arguments and globals, with the containers, arrays and generators in them. It is
put back in place, so nothing is copied that the policy could tell from the original. Objects of
other libraries, such as a trained model or a cache made by `functools.cache`, are left alone.
"""

import collections
import contextlib
import functools
import operator
import pickle
import random
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from types import (
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from sat_env.seam.packages import is_users_file, names_in

LARGEST_ARRAY = 1_000_000
"""An array with more numbers is taken to be a table that does not change."""

_OUR_HOLDERS = (
    "agents.agent",
    "agents.adapters",
    "agents.hopping_agent",
    "baselines.evaluation.measuring.rollout",
)
_UNSET: Any = object()
_CONSTANTS = (bool, int, float, complex, str, bytes, type(None), np.generic)


@dataclass(frozen=True)
class _Variable:
    """One thing that can change: how to read it, how to write it, and how to compare its values."""

    read: Callable[[], Any]
    write: Callable[[Any], object]
    are_equal: Callable[[Any, Any], bool]


class PolicyState:
    """The state of a policy at the moment when this object was made."""

    def __init__(self, policy: object) -> None:
        self._saved = [(variable, variable.read()) for variable in _variables_of(policy)]

    def has_changed(self) -> bool:
        return any(self._changes())

    def restore(self) -> None:
        for variable, value in self._changes():
            variable.write(value)

    def _changes(self) -> Iterator[tuple[_Variable, Any]]:
        for variable, value in self._saved:
            if not variable.are_equal(variable.read(), value):
                yield variable, value


def _variables_of(policy: object) -> Iterator[_Variable]:
    seen: dict[int, object] = {}  # Holding each object keeps its id from being used again.
    waiting = [policy]
    while waiting:
        value = waiting.pop()
        if isinstance(value, _CONSTANTS) or id(value) in seen:
            continue
        seen[id(value)] = value
        yield from _own_variables(value)
        waiting += _parts_of(value)


def _own_variables(value: Any) -> Iterator[_Variable]:
    """Yield the variables of an object itself, without those of its parts."""
    if isinstance(value, dict):
        yield _container(value, lambda: [part for item in value.items() for part in item], _pairs)
    elif isinstance(value, list | set | collections.deque):
        yield _container(value, lambda: list(value), list)
    elif isinstance(value, np.ndarray):
        if value.flags.writeable and value.size <= LARGEST_ARRAY:
            yield _Variable(value.copy, functools.partial(np.copyto, value), _same_bytes)
    elif _is_torch_state(value):
        yield _Variable(value.clone, value.data.copy_, sys.modules["torch"].equal)
    elif isinstance(value, np.random.Generator):
        yield _generator(lambda: value.bit_generator.state, _setter(value.bit_generator, "state"))
    elif isinstance(value, np.random.RandomState):
        yield _generator(value.get_state, value.set_state)
    elif type(value) is random.Random:
        yield _generator(value.getstate, value.setstate)
    elif isinstance(value, FunctionType) and _is_users(value):
        yield from (_item(value.__globals__, name) for name in names_in(value.__code__))
    else:
        yield from (_attribute(value, name) for name in _attribute_names(value))


def _parts_of(value: Any) -> Iterable[object]:
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, list | tuple | set | collections.deque):
        return value
    if isinstance(value, MethodType):
        return value.__self__, value.__func__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, FunctionType):
        if not _is_users(value):  # A library's decorator may wrap a function of the user's.
            return [vars(value).get("__wrapped__")]
        used = [value.__globals__.get(name) for name in names_in(value.__code__)]
        return [*used, value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
    attributes = [_read_attribute(value, name) for name in _attribute_names(value)]
    if isinstance(value, type):
        return [*attributes, *value.__bases__]
    if _is_open(type(value)):
        return [*attributes, type(value), getattr(value, "__dict__", None)]
    return attributes


def _attribute_names(value: object) -> list[str]:
    """Return the attributes that are variables, unless they are in an instance's `__dict__`."""
    if isinstance(value, CellType):
        return ["cell_contents"]
    if isinstance(value, ModuleType | type):
        names = vars(value) if _is_users(value) else ()
        return [name for name in names if not name.startswith("__") or name == "__call__"]
    kinds = type(value).__mro__ if _is_open(type(value)) else ()
    members = (item for kind in kinds for item in vars(kind).items())
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def _is_open(kind: type) -> bool:
    """Say whether to look into an instance. Our rollouts and agents may hold the user's code."""
    holds_users_code = kind.__module__.startswith(_OUR_HOLDERS)
    return kind is SimpleNamespace or holds_users_code or _is_users(kind)


def _is_users(definition: FunctionType | ModuleType | type) -> bool:
    """Say whether a function, a module or a class is the user's own, and not a library's."""
    if isinstance(definition, FunctionType):
        return is_users_file(definition.__code__.co_filename)
    if isinstance(definition, ModuleType):
        return is_users_file(vars(definition).get("__file__"))
    module = sys.modules.get(definition.__module__)
    # A class that was sent from the calling process may name a module that is not imported here.
    return module is None or definition.__module__ == "__main__" or _is_users(module)


def _is_torch_state(value: Any) -> bool:
    """Say whether a value is a small tensor that is not one of a network's weights."""
    tensor = getattr(sys.modules.get("torch"), "Tensor", None)
    return type(value) is tensor and not value.is_sparse and value.numel() <= LARGEST_ARRAY


def _container(
    container: Any, read: Callable[[], list[Any]], rebuild: Callable[[list[Any]], Any]
) -> _Variable:
    def write(contents: list[Any]) -> None:
        container.clear()
        fill = container.update if isinstance(container, dict | set) else container.extend
        fill(rebuild(contents))

    def are_equal(first: list[Any], second: list[Any]) -> bool:
        return len(first) == len(second) and all(map(operator.is_, first, second))

    return _Variable(read, write, are_equal)


def _pairs(contents: list[Any]) -> dict[Any, Any]:
    return dict(zip(contents[::2], contents[1::2], strict=True))


def _item(names: dict[str, Any], name: str) -> _Variable:
    def write(value: Any) -> None:
        if value is _UNSET:
            del names[name]
        else:
            names[name] = value

    return _Variable(lambda: names.get(name, _UNSET), write, operator.is_)


def _attribute(holder: object, name: str) -> _Variable:
    def write(value: Any) -> None:
        if value is _UNSET:
            delattr(holder, name)
        else:
            setattr(holder, name, value)

    return _Variable(lambda: _read_attribute(holder, name), write, operator.is_)


def _read_attribute(holder: object, name: str) -> Any:
    if isinstance(holder, type | ModuleType):
        return vars(holder).get(name, _UNSET)
    with contextlib.suppress(AttributeError, ValueError):  # A slot or a cell may be empty.
        return getattr(holder, name)
    return _UNSET


def _setter(holder: object, name: str) -> Callable[[Any], None]:
    return functools.partial(setattr, holder, name)


def _generator(read: Callable[[], Any], write: Callable[[Any], object]) -> _Variable:
    return _Variable(read, write, lambda first, second: pickle.dumps(first) == pickle.dumps(second))


def _same_bytes(first: np.ndarray, second: np.ndarray) -> bool:
    return first.tobytes() == second.tobytes()
