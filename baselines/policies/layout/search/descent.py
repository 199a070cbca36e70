"""Gradient descent on the relaxed cost of `slopes.py`, in carriers, powers and weights at once.

Each variable keeps to its limits in its own way:

- Powers take Adam's steps in their logarithm, and are then scaled back to the budget.
- Carriers take Adam's steps too. A conflict has a price, which rises for as long as its two beams
  hold more than the band (the method of multipliers).
- A shared user's weight drifts, with momentum, to the link that serves it more cheaply.

Throughout, b is a beam, j an amplifier, c a conflict and n a link.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.search.inputs import RelaxedSolution, SearchInput
from baselines.policies.layout.search.leakage import NO_CARRIERS
from baselines.policies.layout.search.slopes import Slopes, find_slopes, new_slopes
from sat_env.seam.kernels import TINY, inlined, kernel
from sat_env.seam.model import FloatArray

_FEWEST_CARRIERS = 0.02
"""What a beam keeps until its carriers are rounded. With none, its slopes would say nothing."""

NEAR_LIMIT = 0.99
"""An amplifier with this share of its limit can take no more power."""

_TINY_SQUARE = 1e-200  # It does for a squared slope what TINY does for a slope.
_LEAST_POWER = 1e-6  # Steps multiply a power, so it must not reach 0.

# The constants below were tuned on draws from seed 1000 on.

# Adam's decay rates, for carriers and powers.
_SLOPE_MEMORY = 0.75
_SQUARE_MEMORY = 0.95

# How hard a broken limit on carriers pushes back, and how fast its price follows.
_PENALTY = 16.0
_PRICE_STEP = 0.1

# How the users' weights move.
_PULL = 2.0
_MOMENTUM = 0.8
_TOP_SPEED = 0.3

# The columns of Adam's moments: running means of the slope, of its square, and of 1. The last
# corrects the second for having started at 0.
_MEAN_SLOPE, _MEAN_SQUARE, _MEAN_OF_ONE = range(3)


class Descent(NamedTuple):
    """What one step hands to the next, for K beams, A amplifiers and L links."""

    slopes: Slopes
    carrier_moments: FloatArray  # (K, 3)
    power_moments: FloatArray  # (A, 3)
    velocity: FloatArray  # (L,) of the weights
    fed: FloatArray  # (A,) each amplifier's carriers
    by_log_power: FloatArray  # (A,) the cost's slope in the logarithm of each power


def new_descent(inputs: SearchInput, solution: RelaxedSolution) -> Descent:
    """Return the state of a descent that has taken no step."""
    amplifiers = len(solution.power)
    return Descent(
        slopes=new_slopes(inputs),
        carrier_moments=np.zeros((len(solution.carriers), 3)),
        power_moments=np.zeros((amplifiers, 3)),
        velocity=np.zeros(len(solution.weight)),
        fed=np.zeros(amplifiers),
        by_log_power=np.zeros(amplifiers),
    )


@inlined
def _adam(moments: FloatArray, slope: float) -> float:
    """Update one variable's moments, and return a step downhill of about 1 at most."""
    moments[_MEAN_SLOPE] += (1 - _SLOPE_MEMORY) * (slope - moments[_MEAN_SLOPE])
    moments[_MEAN_SQUARE] += (1 - _SQUARE_MEMORY) * (slope * slope - moments[_MEAN_SQUARE])
    moments[_MEAN_OF_ONE] += (1 - _SQUARE_MEMORY) * (1 - moments[_MEAN_OF_ONE])
    typical_slope = math.sqrt(moments[_MEAN_SQUARE] / moments[_MEAN_OF_ONE] + _TINY_SQUARE)
    return float(-moments[_MEAN_SLOPE] / typical_slope)


@inlined
def _set_gains(inputs: SearchInput, solution: RelaxedSolution, descent: Descent) -> None:
    """Spread each amplifier's power evenly over the carriers that it feeds."""
    descent.fed[:] = NO_CARRIERS
    for b, j in enumerate(inputs.amplifier):
        descent.fed[j] += solution.carriers[b]
    for b, j in enumerate(inputs.amplifier):
        gain = solution.power[j] / descent.fed[j] if inputs.flexible_power else 1.0
        descent.slopes.gain[b] = gain * (solution.carriers[b] > 0)


@kernel
def spend_budget(inputs: SearchInput, power: FloatArray) -> None:
    """Scale the powers so that they add up to the budget, or all are at the amplifiers' limit."""
    limit = inputs.amplifier_limit
    for j in range(len(power)):
        power[j] = min(power[j], limit)
    clipped = True
    while clipped:  # What one amplifier cannot take goes to the others in the next round.
        total = 0.0
        below_limit = 0.0
        for value in power:
            total += value
            below_limit += value * (value < limit)
        if total > inputs.budget:
            scale = inputs.budget / total
        else:
            scale = 1 + (inputs.budget - total) / (below_limit + TINY)
        clipped = False
        for j in range(len(power)):
            clipped |= power[j] < limit < power[j] * scale
            power[j] = min(power[j] * scale, limit)


@inlined
def _step_power(
    inputs: SearchInput, solution: RelaxedSolution, descent: Descent, size: float
) -> None:
    """Move power to the amplifiers that gain more from it than the average one."""
    power = solution.power
    slopes = descent.slopes
    by_log_power = descent.by_log_power
    by_log_power[:] = 0.0
    for b, j in enumerate(inputs.amplifier):
        by_log_power[j] += slopes.by_log_gain[b]
    for b, j in enumerate(inputs.amplifier):  # More carriers spread the same power more thinly.
        slopes.by_carriers[b] -= by_log_power[j] / descent.fed[j]

    # `worth / spent` is the mean value of power to the amplifiers that could take more.
    worth = 0.0
    spent = TINY
    for j in range(len(power)):
        if power[j] < NEAR_LIMIT * inputs.amplifier_limit:
            worth -= by_log_power[j]
            spent += power[j]
    for j in range(len(power)):
        slope = by_log_power[j] + power[j] * worth / spent
        power[j] *= math.exp(size * _adam(descent.power_moments[j], slope))
        power[j] = max(power[j], _LEAST_POWER)
    spend_budget(inputs, power)


@inlined
def _charge(prices: FloatArray, c: int, penalty: float) -> float:
    """Return the slope that limit c adds, and move its price towards that."""
    charge = max(prices[c] + penalty, 0.0)
    prices[c] += _PRICE_STEP * (charge - prices[c])
    return float(charge)


@inlined
def _step_carriers(
    inputs: SearchInput, solution: RelaxedSolution, descent: Descent, size: float
) -> None:
    """Move carriers to the beams that gain more from them than their conflicts charge."""
    carriers = solution.carriers
    prices = solution.conflict_price
    by_carriers = descent.slopes.by_carriers
    beams = len(carriers)

    # The penalty per carrier over a limit, in scale with what carriers are worth at present.
    stiffness = 0.0
    total = 0.0
    for b in range(beams):
        stiffness += _PENALTY * (abs(by_carriers[b]) + 2 * solution.time_price[b]) / beams
        total += carriers[b]
    stiffness /= inputs.band

    for c in range(len(inputs.conflicts)):
        beam = inputs.conflicts[c, 0]
        rival = inputs.conflicts[c, 1]
        overlap = carriers[beam] + carriers[rival] - inputs.band
        charge = _charge(prices, c, stiffness * overlap)
        by_carriers[beam] += charge
        by_carriers[rival] += charge

    # At uniform carrier power, the budget limits the number of carriers.
    excess = 0.0 if inputs.flexible_power else (total - inputs.budget) / beams
    budget_limit = len(inputs.conflicts)  # Its price follows those of the conflicts.
    budget_charge = _charge(prices, budget_limit, stiffness * excess)
    for b in range(beams):
        slope = by_carriers[b] + budget_charge
        moved = carriers[b] + size * _adam(descent.carrier_moments[b], slope)
        carriers[b] = min(max(moved, solution.least[b], _FEWEST_CARRIERS), solution.most[b])


@inlined
def _step_weights(inputs: SearchInput, solution: RelaxedSolution, descent: Descent) -> None:
    """Move each user towards the link with the lower priced cost, with momentum."""
    weight = solution.weight
    cost = descent.slopes.by_weight
    stiffness = descent.slopes.stiffness
    for n, twin in enumerate(inputs.links.twin):
        if twin > n:  # Each shared user is met once, at its first link.
            pull = _PULL * (cost[twin] - cost[n]) / (stiffness[n] + stiffness[twin] + TINY)
            velocity = min(max(_MOMENTUM * descent.velocity[n] + pull, -_TOP_SPEED), _TOP_SPEED)
            moved = min(max(weight[n] + velocity, 0.0), 1.0)
            descent.velocity[n] = moved - weight[n]
            weight[n] = moved
            weight[twin] = 1 - moved


@kernel
def descend(
    inputs: SearchInput,
    solution: RelaxedSolution,
    descent: Descent,
    steps: int,
    first_size: float,
    last_size: float,
) -> float:
    """Improve a solution in place, and return its cost before the last step.

    A step's size is about the largest share by which it changes a power. The size falls linearly
    from `first_size` to `last_size`.
    """
    cost = 0.0
    for step in range(steps):
        size = first_size + (last_size - first_size) * step / steps
        _set_gains(inputs, solution, descent)
        cost = find_slopes(inputs, solution, descent.slopes)
        if inputs.flexible_power:
            _step_power(inputs, solution, descent, size)
        _step_carriers(inputs, solution, descent, size * inputs.band / 2)
        _step_weights(inputs, solution, descent)
    return cost
