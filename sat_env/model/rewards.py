"""What an agent gets for an outcome: a built-in reward, or the value of a user's function."""

import math
from collections.abc import Callable

import numpy as np

from sat_env.kernels.step import RewardWeights, weighted_reward
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.user_code.user_function import UserFunction, is_reference

REWARDS = {
    "nqu": RewardWeights(nqu=-1.0),
    "nu": RewardWeights(nu=-1.0),
    "min-rate": RewardWeights(min_rate_mbps=1.0),
    "proportional-fair": RewardWeights(log_rate=1.0),
    "nqu-power": RewardWeights(nqu=-1.0, power_share=-0.2),
}

Reward = str | Callable[[Snapshot, Allocation, Outcome], float]


def checked_reward(reward: Reward) -> str | UserFunction:
    """Return the name of a built-in reward, or the user's function."""
    if not isinstance(reward, str) or is_reference(reward):
        return UserFunction.of("reward", reward)
    if reward not in REWARDS:
        raise checks.unknown("reward", reward, [*REWARDS, "FILE.py:FUNCTION"])
    return reward


def reward_of(
    reward: str | UserFunction, snapshot: Snapshot, allocation: Allocation, outcome: Outcome
) -> float:
    """Return a checked reward's value. A function sees the allocation's defaults filled in."""
    if isinstance(reward, str):
        power_share = outcome.power_w / snapshot.system.total_power_w
        return weighted_reward(
            REWARDS[reward],
            outcome.nqu,
            outcome.nu,
            outcome.min_rate_mbps,
            power_share,
            outcome.rate_mbps.copy(),
        )
    if allocation.amplifier_power_w is None or allocation.serving_beam is None:
        allocation = Allocation(
            outcome.carriers, outcome.amplifier_power_w, outcome.serving_beam, allocation.carrier
        )
    value = reward(snapshot, allocation, outcome)
    if not isinstance(value, float):
        number = numbers_in(value)
        if number is None or number.ndim:
            raise reward.wrong_type(value, "one number")
    value = float(value)
    if not math.isfinite(value):
        shown = "NaN" if math.isnan(value) else value
        raise reward.fault(f"returned {shown}, not a finite number")
    return value


def numbers_in(value: object) -> np.ndarray | None:
    """Return what a function returned as an array of real numbers, or None if it is not one."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        return None
    return array if array.dtype.kind in "biuf" else None
