"""Functions that exist only as objects, such as a function defined in a notebook."""

import contextlib
import functools
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sat_env.imports import module_root
from sat_env.model.plugins.bundle import Bundle, bundle_of, digest
from sat_env.model.plugins.import_state import file_of
from sat_env.model.plugins.libraries import is_users
from sat_env.model.plugins.module_values import ModuleValues
from sat_env.model.plugins.pickling import CodePickler, SteadyPickler, module_of
from sat_env.model.plugins.reach import Reach
from sat_env.model.plugins.scope import place_of
from sat_env.model.plugins.source import FunctionSource


def from_callable(function: Callable[..., Any]) -> FunctionSource:
    """Capture a function, and the values that it uses in the user's modules, as they are now."""
    with contextlib.suppress(Exception), _own_module_copied(function):
        return _capture(function, import_all=False)
    try:
        # The module holds something such as a lock, of which a worker's import makes its own.
        return _capture(function, import_all=True)
    except Exception as error:
        raise ValueError(
            f"{function!r} cannot be sent to a worker process ({_culprit(function)}{error}); let "
            "it open files and connections itself, or put it in a file and pass 'FILE.py:FUNCTION'"
        ) from error


@contextlib.contextmanager
def _own_module_copied(function: Callable[..., Any]) -> Iterator[None]:
    """Put the function's own module in the pickle, as workers may be unable to import it."""
    module = sys.modules.get(str(getattr(function, "__module__", None)))
    with contextlib.ExitStack() as stack:
        # A scope's module travels with its files.
        in_scope = place_of(
            getattr(function, "__globals__", None) or getattr(module, "__dict__", {})
        )
        registered = cloudpickle.list_registry_pickle_by_value()
        if module and is_users(module) and not in_scope and module.__name__ not in registered:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _capture(function: Callable[..., Any], import_all: bool) -> FunctionSource:
    reach = Reach(function, import_all)
    load = functools.partial(pickle.loads, CodePickler(reach.imported).dumps(function))
    values = ModuleValues.read(reach)
    fingerprint = _fingerprint(function, reach, values)
    places = filter(None, (place_of(vars(module)) for module in reach.imported))
    namespace = min((str(place.scope.folder) for place in places), default="")
    return FunctionSource(
        load, fingerprint, namespace, origin=fingerprint, values=values if values.modules else None
    )


def _fingerprint(function: Callable[..., Any], reach: Reach, values: ModuleValues) -> str:
    """Hash the code, the values that it refers to, and the user's modules that it calls into."""
    pickler = SteadyPickler(reach.imported)
    pickled = pickler.dumps(function)
    whole = cloudpickle.list_registry_pickle_by_value()
    bundles = _bundles(module for module in pickler.modules if module.__name__ not in whole)
    covered = {Path(bundle.root, name) for bundle in bundles for name in bundle.files}
    bundles += _bundles(module for module in reach.imported if file_of(module) not in covered)
    return digest(pickled, *(bundle.fingerprint() for bundle in bundles), *values.beyond_files)


def _bundles(modules: Iterable[ModuleType]) -> list[Bundle]:
    roots = []
    for module in modules:
        if (file := file_of(module)) and file.is_file():
            place = place_of(vars(module))
            in_scope = place and file.is_relative_to(place.scope.folder)
            root = place.scope.folder if place and in_scope else module_root(module.__name__, file)
            roots.append((module.__name__, root, file))
    return [bundle_of(root, file) for _, root, file in sorted(roots)]


def _culprit(function: Any) -> str:
    """Name the variable of a script's function that cannot be pickled, if there is one."""
    while isinstance(function, functools.partial):
        function = function.func
    if (code := getattr(function, "__code__", None)) is None:
        return ""
    variables = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    if not is_users(module_of(function)):
        variables |= {name: function.__globals__.get(name) for name in code.co_names}
    for name, value in variables.items():
        try:
            cloudpickle.dumps(value)
        except Exception:
            return f"it uses {name}: "
    return ""
