"""Gradient steps on carriers, powers and the users' weights, all at once."""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.search.inputs import RelaxedSolution, SearchInput
from baselines.policies.layout.search.slopes import Slopes, find_slopes, new_slopes
from sat_env.seam.kernels import inlined, kernel
from sat_env.seam.model import FloatArray

_FEWEST_CARRIERS = 0.02
"""Until a beam's carriers are rounded. With none, its slopes would say nothing."""

# These were tuned on draws from seed 1000 on.
_SLOPE_MEMORY, _SQUARE_MEMORY = 0.75, 0.95  # Adam's, for carriers and powers
_PENALTY, _PRICE_STEP = 16.0, 0.1  # for breaking a limit on carriers
_PULL, _MOMENTUM, _TOP_SPEED = 2.0, 0.8, 0.3  # for the users' weights


class Descent(NamedTuple):
    """What one step hands to the next, for K beams, A amplifiers and L links."""

    slopes: Slopes
    carrier_moments: FloatArray  # (K, 3) see `_adam`
    power_moments: FloatArray  # (A, 3)
    velocity: FloatArray  # (L,) of the weights
    fed: FloatArray  # (A,) each amplifier's carriers
    by_log_power: FloatArray  # (A,)


def new_descent(problem: SearchInput, solution: RelaxedSolution) -> Descent:
    beams, amplifiers = len(solution.carriers), len(solution.power)
    return Descent(
        new_slopes(problem),
        np.zeros((beams, 3)),
        np.zeros((amplifiers, 3)),
        np.zeros(len(solution.weight)),
        np.zeros(amplifiers),
        np.zeros(amplifiers),
    )


@inlined
def _adam(moments: FloatArray, slope: float) -> float:
    """Return a step of about 1 at most, from running means of the slope, of its square and of 1."""
    moments[0] += (1 - _SLOPE_MEMORY) * (slope - moments[0])
    moments[1] += (1 - _SQUARE_MEMORY) * (slope * slope - moments[1])
    moments[2] += (1 - _SQUARE_MEMORY) * (1 - moments[2])
    return float(-moments[0] / math.sqrt(moments[1] / moments[2] + 1e-200))


@inlined
def _set_gains(problem: SearchInput, solution: RelaxedSolution, descent: Descent) -> None:
    descent.fed[:] = 1e-9
    for b, j in enumerate(problem.amplifier):
        descent.fed[j] += solution.carriers[b]
    for b, j in enumerate(problem.amplifier):
        gain = solution.power[j] / descent.fed[j] if problem.flexible_power else 1.0
        descent.slopes.gain[b] = gain * (solution.carriers[b] > 0)


@kernel
def spend_budget(problem: SearchInput, power: FloatArray) -> None:
    """Scale the powers so that they add up to the budget, or all are at the amplifiers' limit."""
    limit, clipped = problem.amplifier_limit, True
    for j in range(len(power)):
        power[j] = min(power[j], limit)
    while clipped:
        total = free = 0.0
        for value in power:
            total += value
            free += value * (value < limit)
        over, clipped = total > problem.budget, False
        scale = problem.budget / total if over else 1 + (problem.budget - total) / (free + 1e-100)
        for j in range(len(power)):
            clipped |= power[j] < limit < power[j] * scale
            power[j] = min(power[j] * scale, limit)


@inlined
def _step_power(
    problem: SearchInput, solution: RelaxedSolution, descent: Descent, size: float
) -> None:
    """Move power to the amplifiers that gain more from it than the average one."""
    power, by_log_power, slopes = solution.power, descent.by_log_power, descent.slopes
    by_log_power[:] = 0.0
    for b, j in enumerate(problem.amplifier):
        by_log_power[j] += slopes.by_log_gain[b]
    for b, j in enumerate(problem.amplifier):  # More carriers spread the same power more thinly.
        slopes.by_carriers[b] -= by_log_power[j] / descent.fed[j]
    worth, spent = 0.0, 1e-100
    for j in range(len(power)):
        if power[j] < 0.99 * problem.amplifier_limit:
            worth -= by_log_power[j]
            spent += power[j]
    for j in range(len(power)):
        slope = by_log_power[j] + power[j] * worth / spent
        power[j] *= math.exp(size * _adam(descent.power_moments[j], slope))
        power[j] = max(power[j], 1e-6)
    spend_budget(problem, power)


@inlined
def _charge(prices: FloatArray, c: int, penalty: float) -> float:
    """Return the slope that a limit adds, and adjust its price (the method of multipliers)."""
    charge = max(prices[c] + penalty, 0.0)
    prices[c] += _PRICE_STEP * (charge - prices[c])
    return float(charge)


@inlined
def _step_carriers(
    problem: SearchInput, solution: RelaxedSolution, descent: Descent, size: float
) -> None:
    carriers, by_carriers = solution.carriers, descent.slopes.by_carriers
    prices, stiffness, total = solution.conflict_price, 0.0, 0.0
    for b in range(len(carriers)):
        stiffness += _PENALTY * (abs(by_carriers[b]) + 2 * solution.time_price[b]) / len(carriers)
        total += carriers[b]
    stiffness /= problem.band
    for c in range(len(problem.conflicts)):
        one, other = problem.conflicts[c, 0], problem.conflicts[c, 1]
        charge = _charge(prices, c, stiffness * (carriers[one] + carriers[other] - problem.band))
        by_carriers[one] += charge
        by_carriers[other] += charge
    excess = 0.0 if problem.flexible_power else (total - problem.budget) / len(carriers)
    charge = _charge(prices, len(prices) - 1, stiffness * excess)
    for b in range(len(carriers)):
        moved = carriers[b] + size * _adam(descent.carrier_moments[b], by_carriers[b] + charge)
        carriers[b] = min(max(moved, solution.least[b], _FEWEST_CARRIERS), solution.most[b])


@inlined
def _step_weights(problem: SearchInput, solution: RelaxedSolution, descent: Descent) -> None:
    """Move each user towards the link with the lower priced cost, with momentum."""
    weight, cost, stiffness = solution.weight, descent.slopes.by_weight, descent.slopes.stiffness
    for n, twin in enumerate(problem.links.twin):
        if twin > n:
            pull = _PULL * (cost[twin] - cost[n]) / (stiffness[n] + stiffness[twin] + 1e-100)
            velocity = min(max(_MOMENTUM * descent.velocity[n] + pull, -_TOP_SPEED), _TOP_SPEED)
            moved = min(max(weight[n] + velocity, 0.0), 1.0)
            descent.velocity[n] = moved - weight[n]
            weight[n], weight[twin] = moved, 1 - moved


@kernel
def descend(
    problem: SearchInput,
    solution: RelaxedSolution,
    descent: Descent,
    steps: int,
    first_size: float,
    last_size: float,
) -> float:
    """Improve a solution in place, and return its cost before the last step.

    A size is about the most by which one step changes a power, as a share of it.
    """
    cost = 0.0
    for step in range(steps):
        size = first_size + (last_size - first_size) * step / steps
        _set_gains(problem, solution, descent)
        cost = find_slopes(problem, solution, descent.slopes)
        if problem.flexible_power:
            _step_power(problem, solution, descent, size)
        _step_carriers(problem, solution, descent, size * problem.band / 2)
        _step_weights(problem, solution, descent)
    return cost
