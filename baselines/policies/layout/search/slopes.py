"""The cost of a relaxed solution, and its slopes.

Each beam pools its carriers and puts a price on their time. A link's *priced cost* is its user's
squared unmet demand plus 2 price share. The cost's slopes are those of the priced costs at fixed
prices (the envelope theorem).
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.search.inputs import RelaxedSolution, SearchInput
from baselines.policies.layout.search.leakage import COLUMNS, add_harm, column_powers
from sat_env.seam.kernels import inlined, kernel, log2, waterfill
from sat_env.seam.model import FloatArray

_LEAST_RATE_MBPS = 1e-9

CHEAP = 0.02
"""Time is cheap at a price that leaves a typical user short of less than this share."""


class Slopes(NamedTuple):
    """What `find_slopes` fills in for K beams and L links, and its working memory."""

    by_carriers: FloatArray  # (K,) at fixed gains
    by_log_gain: FloatArray  # (K,)
    gain: FloatArray  # (K,)
    by_weight: FloatArray  # (L,) the priced cost, with any cost of switching
    stiffness: FloatArray  # (L,) about how fast that rises as users like this one join the beam
    quiet: FloatArray  # (L,) the noise over the noise and interference
    signal: FloatArray  # (L,)
    rate_mbps: FloatArray  # (L,)
    slowness: FloatArray  # (L,)
    columns: FloatArray  # (COLUMNS,)


def new_slopes(problem: SearchInput) -> Slopes:
    by_beam, by_link = np.zeros((3, len(problem.amplifier))), np.zeros((6, len(problem.links.snr)))
    return Slopes._make([*by_beam, *by_link, np.zeros(COLUMNS)])


@inlined
def _set_rates(problem: SearchInput, solution: RelaxedSolution, b: int, slopes: Slopes) -> None:
    leakage, start, end = problem.leakage, problem.links.first[b], problem.links.first[b + 1]
    quiet, signal, snr = (
        slopes.quiet[start:end],
        slopes.signal[start:end],
        problem.links.snr[start:end],
    )
    rate_mbps, slowness = slopes.rate_mbps[start:end], slopes.slowness[start:end]
    over_noise, powers = leakage.over_noise[start:end], slopes.columns
    column_powers(leakage, solution.carriers, slopes.gain, b, powers)
    for n in range(len(snr)):
        noise = 1.0
        for column in range(COLUMNS):
            noise += powers[column] * over_noise[n, column]
        quiet[n] = 1 / noise
    scale, symbol_mhz = problem.snr_scale * slopes.gain[b], problem.symbol_mhz
    for n in range(len(snr)):
        signal[n] = scale * snr[n] * quiet[n]
    for n in range(len(snr)):
        rate_mbps[n] = symbol_mhz * log2(1 + signal[n]) + _LEAST_RATE_MBPS
        slowness[n] = 1 / rate_mbps[n]


@kernel
def _time_price(
    demand_mbps: FloatArray,
    rate_mbps: FloatArray,
    slowness: FloatArray,
    weight: FloatArray,
    carriers: float,
    spare: bool,
    price: float,
) -> float:
    """Return the price at which the weighted shares about fill the carriers, from a guess.

    With `spare`, cheap time is partly kept free, and all of it at a price of 0. A beam that meets
    its demand then still values a margin, which rounding and packing will need. It takes Newton's
    steps, and bisects where one would leave the bracket.
    """
    low, high, cheap = -1.0, 0.0, 1e-100
    for n in range(len(weight)):
        high = max(high, demand_mbps[n] * rate_mbps[n])
        cheap += demand_mbps[n] * rate_mbps[n] * (CHEAP / len(weight))
    price = min(price, high)
    for _ in range(30):
        kept = carriers if spare and price < cheap else 0.0
        excess, slope = kept * (1 - price / cheap) - carriers, kept / cheap
        for n in range(len(weight)):
            share = waterfill.share_at(price, demand_mbps[n], slowness[n])
            excess += weight[n] * share
            slope += weight[n] * slowness[n] ** 2 * ((share > 0) & (share < 1))
        low, high = (price, high) if excess > 0 else (low, price)
        step = max(price + excess / slope, 0.0) if slope > 0 else 0.0
        if abs(excess) < 0.02 * carriers and abs(step - price) < 0.3 * price:
            return step
        if not low < step <= high:
            step = (max(low, 0.0) + high) / 2
        if abs(step - price) <= 1e-4 * price:
            break
        price = step
    return price


@inlined
def _beam_slopes(problem: SearchInput, solution: RelaxedSolution, b: int, slopes: Slopes) -> float:
    """Add one beam's part to the slopes, and return its cost."""
    start, end, carriers = problem.links.first[b], problem.links.first[b + 1], solution.carriers[b]
    demand_mbps, weight = problem.links.demand_mbps[start:end], solution.weight[start:end]
    rate_mbps, slowness = slopes.rate_mbps[start:end], slopes.slowness[start:end]
    quiet, signal = slopes.quiet[start:end], slopes.signal[start:end]
    by_weight, stiffness = slopes.by_weight[start:end], slopes.stiffness[start:end]
    over_noise, by_column = problem.leakage.over_noise[start:end], slopes.columns
    handover_cost = problem.switching.handover_cost[start:end]
    price = _time_price(
        demand_mbps,
        rate_mbps,
        slowness,
        weight,
        carriers,
        problem.spare_time,
        solution.time_price[b],
    )
    solution.time_price[b] = price
    new = max(carriers - problem.switching.carriers_in_force[b], 0.0) / max(carriers, 1e-9)
    carrier_cost, per_neper = problem.switching.carrier_cost, problem.symbol_mhz / math.log(2)
    by_column[:] = 0.0
    cost = by_log_gain = load = softness = if_all_new = 0.0
    for n in range(len(weight)):
        share = waterfill.share_at(price, demand_mbps[n], slowness[n]) * (carriers > 0)
        offered = share * rate_mbps[n]
        unmet = demand_mbps[n] - offered * (1 - handover_cost[n])
        if_new = carrier_cost * offered * (2 * unmet + carrier_cost * offered)
        squared = unmet * unmet + new * if_new
        by_weight[n] = squared + 2 * price * share
        stiffness[n] = min(demand_mbps[n] * slowness[n], 1.0)
        cost += weight[n] * squared
        if_all_new += weight[n] * if_new
        load += stiffness[n]
        softness += (weight[n] + 0.1) * slowness[n] ** 2 * (share > 0)
        benefit = 2 * weight[n] * (demand_mbps[n] - offered) * share * per_neper
        benefit *= signal[n] / (1 + signal[n])
        by_log_gain -= benefit
        for column in range(COLUMNS):
            by_column[column] += benefit * quiet[n] * over_noise[n, column]
    for n in range(len(weight)):
        stiffness[n] *= load / softness if softness > 0 else 0.0
    slopes.by_log_gain[b] += by_log_gain
    slopes.by_carriers[b] += (if_all_new / carriers if new > 0 else 0.0) - 2 * price
    add_harm(
        problem.leakage,
        solution.carriers,
        slopes.gain,
        b,
        by_column,
        slopes.by_carriers,
        slopes.by_log_gain,
    )
    return cost


@kernel
def find_slopes(problem: SearchInput, solution: RelaxedSolution, slopes: Slopes) -> float:
    """Set the prices of time and fill in the slopes, at `slopes.gain`. Return the cost."""
    slopes.by_carriers[:] = 0.0
    slopes.by_log_gain[:] = 0.0
    cost = 0.0
    for b in range(len(solution.carriers)):
        _set_rates(problem, solution, b, slopes)
        cost += _beam_slopes(problem, solution, b, slopes)
    return cost
