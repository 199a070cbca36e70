"""Means and paired differences, with 95% intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

# Two routes to one allocation can differ by rounding, which is no win.
TIE_NQU = 1e-9


@dataclass(frozen=True)
class Estimate:
    """`ci95` is half the width of the interval; one value alone gives none."""

    mean: float
    ci95: float | None


def estimate(values: np.ndarray) -> Estimate:
    """Return the mean of independent values, with Student's interval."""
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]), None)
    error = values.std(ddof=1) / np.sqrt(count)
    return Estimate(float(values.mean()), float(stdtrit(count - 1, 0.975) * error))


def paired(nqu: np.ndarray, other_nqu: np.ndarray) -> tuple[Estimate, float, float]:
    """Return the mean difference on shared draws, and the shares of them won and tied."""
    difference = nqu - other_nqu
    won, tied = difference < -TIE_NQU, np.abs(difference) <= TIE_NQU
    return estimate(difference), float(won.mean()), float(tied.mean())
