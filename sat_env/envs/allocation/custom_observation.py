"""Observations that a user's function makes."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sat_env.kernels.arrays import SingleArray
from sat_env.model.plugins.user_function import UserFunction
from sat_env.model.rewards import numbers_in
from sat_env.model.snapshot import Snapshot

MAX_FEATURES = 10_000_000
_LARGEST = np.finfo(np.float32).max


def observed(
    function: UserFunction, snapshot: Snapshot, shape: tuple[int, ...] | None = None
) -> SingleArray:
    """Return a function's value as a new float32 array, which must have `shape` if one is given."""
    if (values := numbers_in(value := function(snapshot))) is None:
        raise function.wrong_type(value, "an array of real numbers")
    values = np.atleast_1d(values)
    if shape is not None and values.shape != shape:
        raise function.fault(
            f"returned shape {values.shape}, where it had returned {shape}; an observation keeps "
            "one shape, however many users there are"
        )
    if not 0 < values.size <= MAX_FEATURES:
        raise function.fault(f"returned {values.size:,} numbers, not from 1 to {MAX_FEATURES:,}")
    if not (fits := np.abs(values, dtype=np.float64) <= _LARGEST).all():
        index = np.argwhere(~fits)[0].tolist()
        found = "NaN" if np.isnan(bad := values[tuple(index)]) else bad
        raise function.fault(f"returned {found} at {index}, not a finite float32 number")
    return values.astype(np.float32)


def space_of(shape: tuple[int, ...]) -> "spaces.Box[Any]":
    """Return the space of all finite observations. Gymnasium's checker warns of infinite bounds."""
    return spaces.Box(-_LARGEST, _LARGEST, shape, np.float32)
