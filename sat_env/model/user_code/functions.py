"""Functions that exist only as objects, such as a function defined in a notebook."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import cloudpickle

from sat_env.model.user_code.bundle import digest
from sat_env.model.user_code.folders import loader_of
from sat_env.model.user_code.libraries import is_users_module
from sat_env.model.user_code.module_values import read_modules
from sat_env.model.user_code.pickling import CodePickler, SteadyPickler, module_of
from sat_env.model.user_code.source import FunctionSource


def from_callable(function: Callable[..., Any]) -> FunctionSource:
    """Capture a function, and the variables of the user's modules that it uses, as they are now."""
    with contextlib.suppress(Exception), _own_module_copied(function):
        return _captured(function)
    try:
        # Its module may hold something such as a lock, which a worker can make by importing it.
        return _captured(function)
    except Exception as error:
        raise ValueError(
            f"{function!r} cannot be sent to a worker process ({error}); let it open files and "
            "connections itself, or put it in a file and pass 'FILE.py:FUNCTION'"
        ) from error


def _captured(function: Callable[..., Any]) -> FunctionSource:
    load = functools.partial(pickle.loads, CodePickler().dumps(function))
    steady = SteadyPickler()
    code = steady.dumps(function)
    modules = read_modules(steady.modules)
    names = steady.names.union(*(module.names_used for module in modules))
    fingerprint = digest(code, *(module.fingerprint(names) for module in modules))
    return FunctionSource(load, fingerprint, origin=fingerprint, modules=modules)


@contextlib.contextmanager
def _own_module_copied(function: Callable[..., Any]) -> Iterator[None]:
    """Put the code of the function's own module in the pickle, as a worker may lack its file."""
    module = module_of(function)
    with contextlib.ExitStack() as stack:
        if module is not None and _needs_copying(module):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _needs_copying(module: ModuleType) -> bool:
    travels_with_its_files = loader_of(vars(module)) is not None
    is_copied_already = module.__name__ in cloudpickle.list_registry_pickle_by_value()
    return is_users_module(module) and not travels_with_its_files and not is_copied_already
