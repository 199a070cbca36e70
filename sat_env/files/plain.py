"""Dataclasses as values that JSON can hold."""

import dataclasses
from typing import Any

import numpy as np


def plain_fields(values: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, and of those within it, as values that JSON can hold."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return plain_fields(value)
        if isinstance(value, np.ndarray):
            return value.tolist()
        return list(value) if isinstance(value, tuple) else value

    return {field.name: plain(getattr(values, field.name)) for field in dataclasses.fields(values)}
