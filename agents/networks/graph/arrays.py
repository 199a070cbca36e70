"""The few operations that NumPy and torch spell differently.

The graph network is written once, for both. It learns in torch, and decides in NumPy: a decision
is several hundred operations on small arrays, for which torch's overhead would triple the time.
Only a tensor leads to an import of torch, so a stored network acts without it.
"""

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

Array = Any
"""A NumPy array or a tensor, in single precision."""

_LEAST_MEAN_SQUARE = 1e-5  # Keeps a row of zeros from being divided by zero.


def library_of(values: Array) -> ModuleType:
    """Return `numpy` or `torch`. Callers name it `xp`, as the array API standard does."""
    if isinstance(values, np.ndarray):
        return np
    import torch

    return torch


def columns(*values: Array) -> Array:
    """Stack arrays of one shape along a new last axis."""
    return library_of(values[0]).concat([column[..., None] for column in values], axis=-1)


def relu(values: Array) -> Array:
    return np.maximum(values, 0) if isinstance(values, np.ndarray) else values.relu()


def sigmoid(values: Array) -> Array:
    return special.expit(values) if isinstance(values, np.ndarray) else values.sigmoid()


def silu(values: Array) -> Array:
    if isinstance(values, np.ndarray):
        half = values / 2  # This form of x * sigmoid(x) cannot overflow.
        return half + half * np.tanh(half)
    return library_of(values).nn.functional.silu(values)


def normalised(rows: Array) -> Array:
    """Scale each row to a mean square of about 1."""
    squares = np.vecdot(rows, rows) if isinstance(rows, np.ndarray) else (rows * rows).sum(1)
    mean_squares = squares / rows.shape[1]
    scale = (mean_squares + _LEAST_MEAN_SQUARE) ** -0.5
    return rows * scale[:, None]


def largest(values: Array, group: Array, least: Array) -> Array:
    """Return the largest value in each group, or its entry of `least` if that is larger."""
    if not isinstance(values, np.ndarray):
        return least.scatter_reduce(0, group, values, "amax")
    result = least.copy()
    np.maximum.at(result, group, values)
    return result
