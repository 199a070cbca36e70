"""A researcher's own traffic, reward or observation, whose faults are traced to file and line."""

import dataclasses
import functools
import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sat_env.model.user_code.functions import from_callable
from sat_env.model.user_code.libraries import is_installed
from sat_env.model.user_code.modules import from_reference
from sat_env.model.user_code.source import FunctionSource


class FunctionError(ValueError):
    """A user's function could not be loaded, raised an exception or returned an unusable value."""


class UserFunction:
    """A function in a `role`: "traffic", "reward" or "observation".

    It is given as a callable, or as `FILE.py:FUNCTION` or `MODULE:FUNCTION`, which is kept as its
    `reference`. A file's code runs at the first call, not before. A pickle holds that code, so it
    can be sent to another machine.
    """

    def __init__(self, role: str, function: Callable[..., Any] | str) -> None:
        self.role = role
        self.reference = function if isinstance(function, str) else None
        if isinstance(function, str):
            _, _, self.name = function.rpartition(":")
            source = from_reference(function, role, example=role)
            if source is None:
                raise ValueError(f"{role} {function!r} is not of the form FILE.py:FUNCTION")
            self.source = source
        elif callable(function):
            self.function = function
            self.name = getattr(_unwrapped(function), "__name__", type(function).__name__)
        else:
            kind = type(function).__name__
            raise TypeError(f"{role} must be a function or 'FILE.py:FUNCTION', not of type {kind}")

    @classmethod
    def of(cls, role: str, function: Callable[..., Any] | str) -> "UserFunction":
        return function if isinstance(function, cls) else cls(role, function)

    @functools.cached_property
    def source(self) -> FunctionSource:
        return from_callable(self.function)

    @property
    def fingerprint(self) -> str:
        """Changes with the function's code, and with that of the user's files that it imports."""
        return self.source.fingerprint

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        try:
            return self.source.load()
        except (Exception, SystemExit) as error:
            line = _users_line(error)
            cause = f"{type(error).__name__}: {error} ({line})" if line else str(error)
            name = self.reference or self.name
            raise FunctionError(f"cannot load the {self.role} function {name}: {cause}") from error

    def __call__(self, *arguments: Any) -> Any:
        function = self.function
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            cause = f"raised {type(error).__name__}: {error}".rstrip(": ")
            if isinstance(error, TypeError) and not _accepts(function, arguments):
                cause = f"must take ({_PARAMETERS[self.role]}): {error}"
            raise self.fault(cause, _users_line(error)) from error

    def fault(self, cause: str, line: str | None = None) -> FunctionError:
        """Return the error for a `cause` that completes the sentence "the function ..."."""
        line = line or _first_line(self.function)
        place = f" ({line})" if line else ""
        return FunctionError(f"the {self.role} function {self.name}{place} {cause}")

    def wrong_type(self, value: object, wanted: str) -> FunctionError:
        found = "None" if value is None else f"a value of type {type(value).__name__}"
        if shape := getattr(value, "shape", None):
            found += f" and shape {tuple(shape)}"
        return self.fault(f"returned {found}, not {wanted}")

    def __getstate__(self) -> dict[str, Any]:
        # Only a worker sets the variables of the user's modules, and it is sent them separately.
        source = dataclasses.replace(self.source, modules=())
        return {"role": self.role, "name": self.name, "reference": self.reference, "source": source}

    def __repr__(self) -> str:
        return f"<{self.role} function {self.reference or self.name}>"


_PARAMETERS = {
    "traffic": "random, system",
    "reward": "snapshot, allocation, outcome",
    "observation": "snapshot",
}


def is_reference(value: object) -> bool:
    """Say whether a value is text that is meant to name a function. No built-in name is."""
    return isinstance(value, str) and (":" in value or value.endswith(".py"))


def _accepts(function: Callable[..., Any], arguments: tuple[Any, ...]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # It has no signature to go by.
        pass
    return True


def _unwrapped(function: Any) -> Any:
    while isinstance(function, functools.partial):
        function = function.func
    return inspect.unwrap(function)


def _first_line(function: Any) -> str | None:
    function = _unwrapped(function)
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    return None if code is None else f"{code.co_filename}, line {code.co_firstlineno}"


def _users_line(error: BaseException) -> str | None:
    """Return the innermost line of an error's stack that is not in a library."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith("<frozen") and not is_installed(Path(frame.filename)):
            return f"{frame.filename}, line {frame.lineno}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}"
    return None
