"""Means and paired differences, with 95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

# Two policies can reach the same allocation and still differ by rounding. That counts as a tie.
TIE = 1e-9


class Estimate(NamedTuple):
    """A mean, and half the width of its 95% interval. A single value has no interval."""

    mean: float
    ci95: float | None


def estimate(values: np.ndarray) -> Estimate:
    """Return the mean of independent values, with Student's interval."""
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]), None)
    error = values.std(ddof=1) / np.sqrt(count)
    return Estimate(float(values.mean()), float(stdtrit(count - 1, 0.975) * error))


def paired(
    ours: np.ndarray, theirs: np.ndarray, lower_wins: bool = True
) -> tuple[Estimate, float, float]:
    """Return the mean of `ours - theirs` on shared draws, and the shares that we won and tied."""
    difference = ours - theirs
    won = (-difference if lower_wins else difference) > TIE
    return estimate(difference), float(won.mean()), float((np.abs(difference) <= TIE).mean())
