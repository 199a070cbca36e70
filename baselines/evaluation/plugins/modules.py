"""Policies named as `file.py:function` or `package.module:function`."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from baselines.evaluation.plugins.bundle import Bundle, bundle_of, digest, is_installed
from baselines.evaluation.plugins.source import PolicySource
from sat_env.seam.model import unknown
from sat_env.seam.packages import module_root


def from_file(file: str, function: str) -> PolicySource:
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"no policy file {file!r}: looked for {path}")
    bundle = bundle_of(path.parent, path)
    fingerprint = digest(bundle.fingerprint(), function)
    loader = _FileLoader(bundle, path.name, function)
    return PolicySource(loader, fingerprint, namespace=bundle.root, origin=str(path))


def from_module(module: str, function: str) -> PolicySource:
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
    installed = is_installed(path)
    return PolicySource(
        _ModuleLoader(bundle, module, function, installed),
        digest(bundle.fingerprint(), module, function),
        namespace="" if installed else bundle.root,
        origin=str(path),
    )


@dataclass(frozen=True)
class _FileLoader:
    bundle: Bundle
    file: str
    function: str

    def __call__(self) -> Callable[..., Any]:
        path = _on_path(self.bundle) / self.file
        # A name of its own: the file may be called random.py, or change within one session.
        name = f"_policy_{digest(str(path), self.bundle.fingerprint())}"
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            try:
                exec(compile(self.bundle.files[self.file], path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return _function_of(sys.modules[name], self.function)


@dataclass(frozen=True)
class _ModuleLoader:
    bundle: Bundle
    module: str
    function: str
    installed: bool

    def __call__(self) -> Callable[..., Any]:
        if not self.installed:
            _on_path(self.bundle)
        module = importlib.import_module(self.module)
        if not self.bundle.matches(module_root(self.module, Path(str(module.__file__)))):
            raise ValueError(
                f"{module.__file__} is not the {self.module} that the run began with; "
                "install the same version everywhere"
            )
        return _function_of(module, self.function)


def _on_path(bundle: Bundle) -> Path:
    folder = bundle.folder()
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    return folder


def _function_of(module: ModuleType, function: str) -> Callable[..., Any]:
    found: Any = module
    for part in function.split("."):
        if not hasattr(found, part):
            public = [name for name, value in vars(found).items() if callable(value)]
            raise unknown("function", part, [name for name in public if name[0] != "_"])
        found = getattr(found, part)
    if not callable(found):
        raise ValueError(f"{function} is a {type(found).__name__}, not a function of a Snapshot")
    return found
