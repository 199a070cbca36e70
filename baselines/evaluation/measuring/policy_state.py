"""Notice that a user's policy has remembered something, so that it can be loaded afresh.

The state is every variable that the policy can reach through the user's own code: attributes,
closures, default arguments and globals, with the containers, arrays and random generators in them.
An object of another library, such as a trained model, is not looked into.
"""

import argparse
import collections
import contextlib
import functools
import pickle
import random
import sys
from collections.abc import Iterable, Iterator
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

# Anything larger is taken to be a table whose entries do not change.
LARGEST_CONTAINER = 10_000
LARGEST_ARRAY = 1_000_000

_CONSTANTS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_CONTAINERS = (list, tuple, set, collections.deque)
_GENERATORS = (np.random.Generator, np.random.RandomState)
# The modules of our own classes that hold the user's code: agents and rollouts.
_OUR_HOLDERS = (
    "agents.agent",
    "agents.adapters",
    "agents.hopping_agent",
    "baselines.evaluation.measuring.rollout",
)


class PolicyState:
    """The state of a policy at the moment when this object was made."""

    def __init__(self, policy: object) -> None:
        self._policy = policy
        self._summary = list(_summary_of(policy))

    def has_changed(self) -> bool:
        return list(_summary_of(self._policy)) != self._summary


def _summary_of(policy: object) -> Iterator[object]:
    """Yield plain values that change whenever anything that the policy can reach does."""
    seen: dict[int, object] = {}  # Holding each object keeps its id from being used again.
    waiting = [policy]
    while waiting:
        value = waiting.pop()
        if isinstance(value, _CONSTANTS):
            is_nan = value != value  # A NaN would never compare equal to the earlier summary's.
            yield "NaN" if is_nan else value
        elif id(value) not in seen:
            seen[id(value)] = value
            parts = list(_parts_of(value))
            # An object with neither contents nor parts is summed up by its id. So only its
            # replacement by another object counts as a change.
            yield _contents_of(value) or len(parts) or id(value)
            waiting += parts


def _contents_of(value: Any) -> bytes | None:
    """Return the numbers that an array or a random generator holds, and None for anything else."""
    if isinstance(value, _GENERATORS) or type(value) is random.Random:
        return pickle.dumps(value)
    if isinstance(value, np.ndarray) and value.size <= LARGEST_ARRAY:
        return value.tobytes()
    # A network's weights are of a subclass of Tensor, and do not change in an evaluation.
    is_tensor = "torch" in sys.modules and type(value) is sys.modules["torch"].Tensor
    if is_tensor and value.numel() <= LARGEST_ARRAY:
        with contextlib.suppress(TypeError):  # NumPy lacks some kinds of tensor.
            contents: bytes = value.numpy(force=True).tobytes()
            return contents
    return None


def _parts_of(value: Any) -> Iterator[object]:
    """Yield the objects that a value refers to, and that are to be looked into."""
    if isinstance(value, (dict, *_CONTAINERS)):
        yield from _items_of(value)
    if isinstance(value, FunctionType):
        yield from _variables_of(value)
    elif isinstance(value, MethodType):
        yield from (value.__self__, value.__func__)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, CellType):
        with contextlib.suppress(ValueError):  # A cell may be empty.
            yield value.cell_contents
    elif isinstance(value, ModuleType | type):
        yield from _members_of(value)
    elif _is_open(type(value)):
        yield from _attributes_of(value)


def _items_of(container: Any) -> Iterable[object]:
    if len(container) > LARGEST_CONTAINER:
        return [len(container)]
    return [*container, *container.values()] if isinstance(container, dict) else container


def _variables_of(function: FunctionType) -> Iterable[object]:
    if not is_users_file(function.__code__.co_filename):
        return [vars(function).get("__wrapped__")]  # A library's decorator may wrap the user's.
    used = [function.__globals__.get(name) for name in names_in(function.__code__)]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [*used, *defaults, function.__closure__, vars(function)]


def _members_of(definition: ModuleType | type) -> Iterator[object]:
    if _is_users(definition):
        for name, member in vars(definition).items():
            if not name.startswith("__") or name == "__call__":
                yield member
        yield from getattr(definition, "__bases__", ())


def _attributes_of(instance: object) -> Iterator[object]:
    yield type(instance)
    yield getattr(instance, "__dict__", None)
    for ancestor in type(instance).__mro__:
        for name, member in vars(ancestor).items():
            if isinstance(member, MemberDescriptorType):  # It is one of the `__slots__`.
                yield getattr(instance, name, None)


def _is_open(instance_class: type) -> bool:
    """Say whether to look into the instances of a class."""
    if instance_class in (SimpleNamespace, argparse.Namespace):
        return True
    return instance_class.__module__.startswith(_OUR_HOLDERS) or _is_users(instance_class)


def _is_users(definition: ModuleType | type) -> bool:
    """Say whether a module or a class is the user's own, and not a library's."""
    if isinstance(definition, ModuleType):
        return is_users_file(vars(definition).get("__file__"))
    module = sys.modules.get(definition.__module__)
    # A class that was sent from the calling process may name a module that is not imported here.
    return module is None or definition.__module__ == "__main__" or _is_users(module)
