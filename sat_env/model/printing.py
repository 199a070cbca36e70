"""How values print. Each shows only those of its fields that are not at their defaults."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_DIGITS = 4
_LONGEST_ARRAY = 8
_ENTRIES_AT_EACH_END = 3


def changed_fields(
    value: "DataclassInstance", defaults: Mapping[str, object] | None = None
) -> dict[str, object]:
    """Return the printed fields that differ from `defaults`, or else from the class's defaults."""
    changed = {}
    for field in dataclasses.fields(value):
        given = getattr(value, field.name)
        default = (defaults or {}).get(field.name, field.default)
        if field.repr and (isinstance(given, np.ndarray) or given != default):
            changed[field.name] = given
    return changed


def call(function: str, *arguments: object, **keywords: object) -> str:
    """Write a call as Python."""
    words = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in keywords.items())]
    return f"{function}({', '.join(words)})"


def as_call(settings: "DataclassInstance") -> str:
    """Write settings exactly, as the call that makes them: `Hopping(load=0.9)`."""
    return call(type(settings).__name__, **changed_fields(settings))


def as_summary(value: "DataclassInstance") -> str:
    """Write a value in angle brackets, with its numbers rounded and its long arrays cut short."""
    fields = changed_fields(value).items()
    words = [f"{name}={_brief(given)}" for name, given in fields if given is not None]
    return f"<{type(value).__name__}: {', '.join(words)}>"


def _brief(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.{_DIGITS}g}"
    if not isinstance(value, np.ndarray):
        return repr(value)
    if len(value) <= _LONGEST_ARRAY:
        return f"[{_entries(value)}]"
    first = _entries(value[:_ENTRIES_AT_EACH_END])
    last = _entries(value[-_ENTRIES_AT_EACH_END:])
    return f"[{first}, ..., {last}]"


def _entries(array: np.ndarray) -> str:
    return ", ".join(map(_brief, array.tolist()))
