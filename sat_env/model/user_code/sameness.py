"""Decide whether a user's function still gives the values that it gave before.

The earlier values may come from another processor or another version of a library, so they need
not match in every digit. Two calls in one process have no such excuse: compare those exactly.
"""

import numpy as np
from numpy.typing import ArrayLike

TOLERANCE = 1e-5
"""The largest relative change that counts as rounding.

A user's network or observation usually computes in single precision, which has seven digits, and a
processor that adds in another order can change the last two. The tolerance is relative, so that a
reward of the order of 1e-20 is checked as closely as one of the order of 1.
"""


def unchanged(before: ArrayLike, now: ArrayLike, scale: ArrayLike = 0.0) -> bool:
    """Say whether two numbers or arrays have the same shape, and values that differ by rounding.

    Args:
        before: The earlier values.
        now: The present values.
        scale: The usual size of such values, which is broadcast against them. A value near zero
            may be the difference of two large ones, so it may change by `TOLERANCE` times this.
    """
    return np.shape(before) == np.shape(now) and first_change(before, now, scale) is None


def first_change(
    before: ArrayLike, now: ArrayLike, scale: ArrayLike = 0.0
) -> tuple[int, ...] | None:
    """Return the index of the first value that `unchanged` would reject, or None if there is none.

    The two arrays must have the same shape.
    """
    old = np.asarray(before, dtype=np.float64)
    new = np.asarray(now, dtype=np.float64)
    allowed = TOLERANCE * np.maximum(np.abs(old), scale)
    with np.errstate(invalid="ignore"):  # The difference of two infinities is NaN.
        close = np.isfinite(old) & (np.abs(new - old) <= allowed)
    changed = np.argwhere(~close & (new != old))  # Two equal infinities are not a change.
    return tuple(changed[0].tolist()) if len(changed) else None
