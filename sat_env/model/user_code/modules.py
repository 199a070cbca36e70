"""Functions named as `file.py:function` or `package.module:function`."""

import functools
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from sat_env.imports import module_root
from sat_env.model import checks
from sat_env.model.user_code.bundle import Bundle, bundle_of, digest
from sat_env.model.user_code.folders import folder_of
from sat_env.model.user_code.libraries import is_installed
from sat_env.model.user_code.source import FunctionSource


def from_reference(text: str, role: str, example: str) -> FunctionSource | None:
    """Find a function without running its code. Return None if the text has neither form.

    For the messages, `role` says what the function is for, and `example` is a name for it.
    """
    place, _, function = text.rpartition(":")
    is_file_alone = text.endswith((".py", ".py:")) and not place.endswith(".py")
    ends_at_colon = bool(place) and not function
    if is_file_alone or ends_at_colon:
        raise ValueError(f"name the function too, as in {text.rstrip(':')}:{example}")
    if place.endswith(".ipynb"):
        raise ValueError("for a function in a notebook, call baselines.compare(function) there")
    if not place or not _is_dotted_name(function):
        return None
    if _is_dotted_name(place) and not place.endswith(".py"):
        return from_module(place, function)
    return _from_file(place, function, role)


def _is_dotted_name(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _from_file(file: str, function: str, role: str) -> FunctionSource:
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"no {role} file {file!r}: looked for {path}")
    bundle = bundle_of(path.parent, path)
    fingerprint = digest(bundle.fingerprint(), function)
    loader = functools.partial(_load_file, bundle, path.name, function)
    return FunctionSource(loader, fingerprint, namespace=bundle.root, origin=str(path))


def from_module(module: str, function: str) -> FunctionSource:
    try:
        spec = importlib.util.find_spec(module)
    except Exception as error:  # Finding a submodule runs the user's __init__.py.
        raise ValueError(f"cannot import {module!r}: {type(error).__name__}: {error}") from error
    if spec is None or not spec.has_location or spec.origin is None:
        raise ValueError(
            f"cannot find module {module!r}; install it, or give its file as FILE.py:{function}"
        )
    path = Path(spec.origin).absolute()
    bundle = bundle_of(module_root(module, path), path)
    fingerprint = digest(bundle.fingerprint(), module, function)
    namespace = "" if is_installed(path) else bundle.root
    loader = functools.partial(_load_module, bundle, module, function, is_installed(path))
    return FunctionSource(loader, fingerprint, namespace=namespace, origin=str(path))


def _load_file(bundle: Bundle, file: str, function: str) -> Callable[..., Any]:
    folder = folder_of(bundle)
    module = folder.load_file(file)
    # Earlier releases gave the module this name, which users' pickles and numba's cache may hold.
    old_name = f"_policy_{digest(str(folder.path / file), bundle.fingerprint())}"
    sys.modules[old_name] = module
    return _function_of(module, function)


def _load_module(bundle: Bundle, name: str, function: str, installed: bool) -> Callable[..., Any]:
    module = importlib.import_module(name) if installed else folder_of(bundle).load_module(name)
    if not bundle.matches(module_root(name, Path(str(module.__file__)))):
        raise ValueError(
            f"{module.__file__} is not the {name} that the run began with; "
            "install the same version everywhere"
        )
    return _function_of(module, function)


def _function_of(module: ModuleType, function: str) -> Callable[..., Any]:
    found: Any = module
    for part in function.split("."):
        if not hasattr(found, part):
            callables = [name for name, value in vars(found).items() if callable(value)]
            public = [name for name in callables if not name.startswith("_")]
            raise checks.unknown("function", part, public)
        found = getattr(found, part)
    if not callable(found):
        raise ValueError(f"{function} is a {type(found).__name__}, not a function")
    return found
