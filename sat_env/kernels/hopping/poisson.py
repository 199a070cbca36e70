"""A fast sampler of Poisson numbers. A plain one would take half of a time slot's work.

A sum of Poisson numbers is one too. So a small mean is split into a whole number, some 32nds and a
tiny rest, and the first two are looked up in a table of cumulative distributions.
"""

import math

import numpy as np

from sat_env.kernels.arrays import RandomState
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.traffic.random import uniform

_WHOLES = 128
_PARTS = 32
_COUNTS = 256  # At a mean below 128, a greater count has a chance of less than 1e-22.


def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Return each mean's cumulative distribution, and where in it each 256th begins.

    The rows are for the whole means first, and then for the 32nds.
    """
    means = np.concatenate([np.arange(_WHOLES), np.arange(_PARTS) / _PARTS])
    # The chance of a count is that of the count before it, times the mean over the count.
    ratios = np.column_stack([np.ones(len(means)), means[:, None] / np.arange(1, _COUNTS)])
    cumulative = ratios.cumprod(axis=1).cumsum(axis=1)
    cumulative /= cumulative[:, -1:]
    starts = [row.searchsorted(np.arange(_COUNTS) / _COUNTS) for row in cumulative]
    return cumulative, np.array(starts, np.uint8)


_CUMULATIVE, _STARTS = _tables()


@inlined
def _from_table(random: RandomState, row: int) -> float:
    """Sample at the mean that a row of the table is for."""
    chance = uniform(random)
    count = np.int64(_STARTS[row, np.uint32(chance * _COUNTS)])
    while _CUMULATIVE[row, count] < chance:
        count += 1
    return float(count)


@inlined
def _by_inversion(random: RandomState, mean: float) -> float:
    """Sample by adding up the distribution's terms, which is quick for a tiny mean."""
    count = 0.0
    left = uniform(random)
    if left > 1 - mean:  # Otherwise the count is 0, whose chance is at least that.
        term = math.exp(-mean)
        while left > term > 0:
            count += 1
            left -= term
            term *= mean / count
    return count


@kernel
def _by_rejection(random: RandomState, mean: float) -> float:
    """Sample by transformed rejection (Hörmann, 1993), for a mean of at least 10.

    The constants, and the letters a, b, u and v, are those of that paper's algorithm PTRS.
    """
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u = uniform(random) - 0.5
        v = uniform(random)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count


@inlined
def poisson(random: RandomState, mean: float) -> float:
    """Sample a Poisson number with any mean."""
    if mean >= _WHOLES:
        return _by_rejection(random, mean)
    whole, parts = divmod(int(mean * _PARTS), _PARTS)
    count = _from_table(random, whole) + _from_table(random, _WHOLES + parts)
    return count + _by_inversion(random, mean - whole - parts / _PARTS)
