"""Random numbers from SplitMix64.

The stream is ours, not NumPy's, because NumPy may change its distributions between releases and
an environment id must not. A state is one integer, so a batch of states is one array.
"""

import math

import numpy as np

from sat_env.kernels.arrays import FloatArray, RandomState
from sat_env.kernels.jit import inlined, kernel

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""What each draw adds to a state."""

_FEW_TRIALS = 12
"""So few trials of a binomial are quicker to draw one by one."""


@inlined
def scramble(state: np.uint64) -> np.uint64:
    """Turn a state into 64 random bits."""
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(z ^ (z >> np.uint64(31)))


@inlined
def bits(random: RandomState) -> np.uint64:
    """Advance the stream, and return 64 random bits."""
    random[0] += STRIDE
    return scramble(random[0])


@inlined
def uniform(random: RandomState) -> float:
    """Return a number strictly between 0 and 1."""
    top_52_bits = np.int64(bits(random) >> np.uint64(12))
    return float((top_52_bits + 0.5) * 2.0**-52)


@inlined
def random_below(random: RandomState, count: int) -> int:
    """Return a whole number from 0 to `count - 1`."""
    return int(uniform(random) * count)


@inlined
def in_square(word: np.uint64) -> tuple[float, float]:
    """Turn random bits into a point with both coordinates strictly between -1 and 1."""
    high = np.int32(word >> np.uint64(32))
    low = np.int32(word)
    return float((high + 0.5) * 2.0**-31), float((low + 0.5) * 2.0**-31)


@inlined
def in_disc(random: RandomState) -> tuple[float, float]:
    """Return a uniform point in the unit disc."""
    x, y = in_square(bits(random))
    while x * x + y * y >= 1:
        x, y = in_square(bits(random))
    return x, y


@kernel
def normal(random: RandomState) -> float:
    """Sample a standard normal number (Marsaglia's polar method)."""
    x, y = in_disc(random)
    square = x * x + y * y
    return x * math.sqrt(-2 * math.log(square) / square)


@kernel
def gamma(random: RandomState, shape: float) -> float:
    """Sample Gamma(shape), for a shape of at least 1, as Marsaglia and Tsang (2000) write it."""
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        z = normal(random)
        v = (1 + c * z) ** 3
        if v > 0:
            u = uniform(random)
            passes_squeeze = u < 1 - 0.0331 * z**4  # This mostly saves the logarithms.
            if passes_squeeze or math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                return d * v


@kernel
def dirichlet(random: RandomState, alphas: FloatArray, shares: FloatArray) -> None:
    """Sample Dirichlet(alphas), through logarithms because small alphas underflow."""
    largest = -math.inf
    for b, alpha in enumerate(alphas):
        if alpha >= 1:
            shares[b] = math.log(gamma(random, alpha))
        else:
            shares[b] = math.log(gamma(random, alpha + 1)) + math.log(uniform(random)) / alpha
        largest = max(largest, shares[b])
    total = 0.0
    for b in range(len(shares)):
        shares[b] = math.exp(shares[b] - largest)
        total += shares[b]
    for b in range(len(shares)):
        shares[b] /= total


@kernel
def binomial(random: RandomState, trials: int, probability: float) -> int:
    """Sample a binomial: how many of `trials` uniform numbers lie below `probability`.

    Each round draws the one that is expected to lie nearest (an order statistic, so a beta
    variate). That settles all those on one side of it.
    """
    successes = 0
    while trials > _FEW_TRIALS and 0 < probability < 1:
        rank = min(int(trials * probability) + 1, trials)
        below = gamma(random, float(rank))
        value = below / (below + gamma(random, float(trials + 1 - rank)))
        if value < probability:
            successes += rank
            trials -= rank
            probability = (probability - value) / (1 - value)
        else:
            trials = rank - 1
            probability /= value
    if not 0 < probability < 1:
        return successes + (trials if probability >= 1 else 0)
    for _ in range(trials):
        successes += uniform(random) < probability
    return successes


@inlined
def choose(random: RandomState, cumulative: FloatArray) -> int:
    """Return an index, given the running sum of probabilities."""
    low = 0
    high = len(cumulative) - 1
    if high == 0:
        return 0
    target = uniform(random) * cumulative[high]
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low
