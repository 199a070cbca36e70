"""A sweep: the same comparison at several values of one key of the configuration."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

MAX_POINTS = 100

Point = TypeVar("Point")
ShownValue = bool | int | float | str
"""A key's value as the tables show it. A list, a table or infinity is text."""


@dataclass(frozen=True)
class Sweep(Generic[Point]):
    """The `Study`, or else the `Results`, at each value of a key, in the user's order."""

    key: str
    points: dict[ShownValue, Point]

    def assignment(self, value: ShownValue) -> str:
        """Return a point as `--set` takes it, such as "users=136"."""
        return f"{self.key}={as_text(value)}"


def checked_values(key: str, values: Iterable[Any]) -> dict[ShownValue, Any]:
    """Return the values of a sweep, each under the form in which it is shown."""
    checked: dict[ShownValue, Any] = {}
    for given in values:
        value = given.tolist() if isinstance(given, np.ndarray | np.generic) else given
        shown = _shown(key, value)
        if shown in checked:
            raise ValueError(f"the sweep has {key}={as_text(shown)} twice; give each value once")
        if len(checked) == MAX_POINTS:
            raise ValueError(f"a sweep takes at most {MAX_POINTS} values; give fewer")
        checked[shown] = value
    if not checked:
        raise ValueError(f"the sweep has no values of {key}; give some, such as 136, 272 and 408")
    return checked


def as_text(value: object) -> str:
    """Return a value as it is typed after `--set KEY=`."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    if isinstance(value, dict):
        pairs = (f"{key}={as_text(member)}" for key, member in value.items())
        return f"{{{','.join(pairs)}}}"
    return json.dumps(value)


def _shown(key: str, value: object) -> ShownValue:
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if not isinstance(value, float | list | tuple | dict):
        raise TypeError(
            f"a value of {key} in a sweep is a number, a word, a list or a dict, as in a "
            f"configuration file, not {type(value).__name__}"
        )
    return as_text(value)
