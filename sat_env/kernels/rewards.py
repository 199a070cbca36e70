"""The built-in rewards. Each is a weighted sum of the same few terms."""

import math
from typing import NamedTuple

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.jit import kernel


class RewardWeights(NamedTuple):
    """The weight of each term in a reward."""

    nqu: float = 0.0
    nu: float = 0.0
    min_rate_mbps: float = 0.0
    power_share: float = 0.0  # the power used, over the budget
    log_rate: float = 0.0  # the users' mean of ln(1 + rate in Mbps)


@kernel
def weighted_reward(
    weights: RewardWeights,
    nqu: float,
    nu: float,
    min_rate_mbps: float,
    power_share: float,
    rate_mbps: FloatArray,
) -> float:
    reward = weights.nqu * nqu + weights.nu * nu + weights.min_rate_mbps * min_rate_mbps
    reward += weights.power_share * power_share
    if weights.log_rate:
        total = 0.0
        for rate in rate_mbps:
            total += math.log1p(rate)
        reward += weights.log_rate * total / len(rate_mbps)
    return reward
