"""Turn dataclasses into JSON values, and parse stored JSON within limits of size and depth."""

import dataclasses
import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sat_env.files.reading import LimitError
from sat_env.model.checks import STORED_INFINITY, is_unused

# A million terminals, the most that a system has, are five million values in a million lists.
MAX_VALUES = 10_000_000
MAX_CONTAINERS = 2_000_000
MAX_DEPTH = 32


def parse(text: bytes | str) -> Any:
    """Return the value of a JSON text, or raise `LimitError`."""
    data = text.encode() if isinstance(text, str) else text
    # These counts include what stands inside strings, which the limits leave room for.
    value_count = data.count(b",")
    container_count = data.count(b"[") + data.count(b"{")
    if value_count > MAX_VALUES or container_count > MAX_CONTAINERS:
        raise LimitError(
            f"its JSON is beyond the limit of {MAX_VALUES:,} values in {MAX_CONTAINERS:,} lists "
            "and objects"
        )
    too_deep = LimitError(f"its JSON is nested beyond the limit of {MAX_DEPTH} levels")
    try:
        value = json.loads(data)
    except RecursionError:
        raise too_deep from None
    # Go down one level of nesting at a time, until no list or object is left.
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        containers = [member for member in level if isinstance(member, list | dict)]
        if not containers:
            return value
        level = [member for container in containers for member in _members(container)]
    raise too_deep


def _members(container: list[object] | dict[str, object]) -> Iterable[object]:
    return container.values() if isinstance(container, dict) else container


def plain_fields(instance: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, and of those within it, as values that JSON can hold."""
    return {field.name: _plain(getattr(instance, field.name)) for field in _stored_fields(instance)}


def generation_of(*values: object) -> int:
    """Return the newest generation of `later_field` that the values or their parts use, or 0."""
    generation = 0
    for value in filter(dataclasses.is_dataclass, values):
        for field in _stored_fields(value):
            within = generation_of(getattr(value, field.name))
            generation = max(generation, field.metadata.get("later", 0), within)
    return generation


def _stored_fields(instance: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(instance) if not is_unused(instance, field)]


def _plain(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return plain_fields(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, float) and value == math.inf:
        return STORED_INFINITY
    return list(value) if isinstance(value, tuple) else value
