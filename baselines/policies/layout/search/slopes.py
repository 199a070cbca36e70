"""The cost of a relaxed solution, and its gradient (its *slopes*).

Each beam pools its carriers, and gives its links the shares of a carrier's time that

    minimise sum(weight (demand - share rate)²)  subject to  sum(weight share) <= carriers.

The Lagrange multiplier of that limit is twice the beam's *price* of time. A link's *priced cost* is
its user's squared unmet demand plus 2 price share. By the envelope theorem, the cost's slopes are
those of the priced costs at fixed prices, so one pass over the links finds them all.

Throughout, b is a beam and n a link. `by_x` is the cost's slope in x.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.search.inputs import RelaxedSolution, SearchInput
from baselines.policies.layout.search.leakage import COLUMNS, NO_CARRIERS, add_harm, column_powers
from sat_env.seam.kernels import TINY, inlined, kernel, log2, waterfill
from sat_env.seam.model import FloatArray

_LEAST_RATE_MBPS = 1e-9
_MOST_NEWTON_STEPS = 30
# The descent corrects a price again at its next step, so a rough one will do. It is good enough
# if the time is within this share of the carriers, and Newton's step within that of the price.
_ROUGH_TIME = 0.02
_ROUGH_STEP = 0.3
_NEGLIGIBLE_STEP = 1e-4  # as a share of the price
_LEAST_SOFTNESS = 0.1  # the weight added to each link, so that a beam without users is not rigid

CHEAP = 0.02
"""Time is cheap at a price that leaves a typical user short of less than this share."""


class Slopes(NamedTuple):
    """What `find_slopes` fills in for K beams and L links, and its working memory."""

    by_carriers: FloatArray  # (K,) at fixed gains
    by_log_gain: FloatArray  # (K,)
    gain: FloatArray  # (K,) which the caller sets
    by_weight: FloatArray  # (L,) the priced cost, with any cost of switching
    stiffness: FloatArray  # (L,) about how fast that rises as users like this one join the beam
    noise_share: FloatArray  # (L,) the noise over the noise and interference
    sinr: FloatArray  # (L,) times `snr_scale`
    rate_mbps: FloatArray  # (L,)
    slowness: FloatArray  # (L,) one over the rate
    columns: FloatArray  # (COLUMNS,)


def new_slopes(inputs: SearchInput) -> Slopes:
    """Return slopes of the right sizes, all 0."""
    beams = len(inputs.amplifier)
    links = len(inputs.links.snr)
    return Slopes(
        by_carriers=np.zeros(beams),
        by_log_gain=np.zeros(beams),
        gain=np.zeros(beams),
        by_weight=np.zeros(links),
        stiffness=np.zeros(links),
        noise_share=np.zeros(links),
        sinr=np.zeros(links),
        rate_mbps=np.zeros(links),
        slowness=np.zeros(links),
        columns=np.zeros(COLUMNS),
    )


@inlined
def _set_rates(inputs: SearchInput, solution: RelaxedSolution, b: int, slopes: Slopes) -> None:
    """Fill in the SINRs and rates of one beam's links."""
    start, end = inputs.links.first[b], inputs.links.first[b + 1]
    snr = inputs.links.snr[start:end]
    over_noise = inputs.leakage.over_noise[start:end]
    noise_share = slopes.noise_share[start:end]
    sinr = slopes.sinr[start:end]
    rate_mbps = slopes.rate_mbps[start:end]
    slowness = slopes.slowness[start:end]

    powers = slopes.columns
    column_powers(inputs.leakage, solution.carriers, slopes.gain, b, powers)
    # The loops are separate so that the compiler can vectorise each.
    for n in range(len(snr)):
        noise_and_interference = 1.0
        for column in range(COLUMNS):
            noise_and_interference += powers[column] * over_noise[n, column]
        noise_share[n] = 1 / noise_and_interference
    scale = inputs.snr_scale * slopes.gain[b]
    for n in range(len(snr)):
        sinr[n] = scale * snr[n] * noise_share[n]
    symbol_mhz = inputs.symbol_mhz
    for n in range(len(snr)):
        rate_mbps[n] = symbol_mhz * log2(1 + sinr[n]) + _LEAST_RATE_MBPS
        slowness[n] = 1 / rate_mbps[n]


@kernel
def _time_price(
    demand_mbps: FloatArray,
    rate_mbps: FloatArray,
    slowness: FloatArray,
    weight: FloatArray,
    carriers: float,
    spare_time: bool,
    guess: float,
) -> float:
    """Return the price at which the weighted shares about fill the carriers.

    With `spare_time`, cheap time is partly kept free, and all of it at a price of 0. A beam that
    meets its demand then still values a margin, which rounding and packing will need.

    It takes Newton's steps from the guess, and bisects where one would leave the bracket.
    """
    low = -1.0  # Below 0, so that a price of 0 is inside the bracket.
    high = 0.0
    cheap_price = TINY
    for n in range(len(weight)):
        high = max(high, demand_mbps[n] * rate_mbps[n])
        cheap_price += demand_mbps[n] * rate_mbps[n] * (CHEAP / len(weight))
    price = min(guess, high)
    for _ in range(_MOST_NEWTON_STEPS):
        # `excess` is the time wanted beyond the carriers, and `slope` how fast the price cuts it.
        reserve = carriers if spare_time and price < cheap_price else 0.0
        excess = reserve * (1 - price / cheap_price) - carriers
        slope = reserve / cheap_price
        for n in range(len(weight)):
            share = waterfill.share_at(price, demand_mbps[n], slowness[n])
            excess += weight[n] * share
            slope += weight[n] * slowness[n] ** 2 * ((share > 0) & (share < 1))
        if excess > 0:
            low = price
        else:
            high = price
        next_price = max(price + excess / slope, 0.0) if slope > 0 else 0.0
        if abs(excess) < _ROUGH_TIME * carriers and abs(next_price - price) < _ROUGH_STEP * price:
            return next_price
        if not low < next_price <= high:
            next_price = (max(low, 0.0) + high) / 2
        if abs(next_price - price) <= _NEGLIGIBLE_STEP * price:
            break
        price = next_price
    return price


@inlined
def _beam_slopes(inputs: SearchInput, solution: RelaxedSolution, b: int, slopes: Slopes) -> float:
    """Set one beam's price of time, add its part to the slopes, and return its cost."""
    start, end = inputs.links.first[b], inputs.links.first[b + 1]
    demand_mbps = inputs.links.demand_mbps[start:end]
    over_noise = inputs.leakage.over_noise[start:end]
    handover_cost = inputs.switching.handover_cost[start:end]
    weight = solution.weight[start:end]
    rate_mbps = slopes.rate_mbps[start:end]
    slowness = slopes.slowness[start:end]
    noise_share = slopes.noise_share[start:end]
    sinr = slopes.sinr[start:end]
    by_weight = slopes.by_weight[start:end]
    stiffness = slopes.stiffness[start:end]

    carriers = solution.carriers[b]
    guess = solution.time_price[b]
    price = _time_price(
        demand_mbps, rate_mbps, slowness, weight, carriers, inputs.spare_time, guess
    )
    solution.time_price[b] = price

    new_share = max(carriers - inputs.switching.carriers_in_force[b], 0.0) / max(
        carriers, NO_CARRIERS
    )
    carrier_cost = inputs.switching.carrier_cost
    mbps_per_neper = inputs.symbol_mhz / math.log(2)
    by_column = slopes.columns
    by_column[:] = 0.0
    by_log_gain = 0.0
    cost = 0.0
    extra_if_all_new = 0.0  # what the cost would gain if every carrier were new
    load = 0.0  # the time that all the links would take to meet their demand
    softness = 0.0  # about how much time the links give up for each unit of the price
    for n in range(len(weight)):
        share = waterfill.share_at(price, demand_mbps[n], slowness[n]) * (carriers > 0)
        offered = share * rate_mbps[n]
        unmet = demand_mbps[n] - offered * (1 - handover_cost[n])
        extra_if_new = carrier_cost * offered * (2 * unmet + carrier_cost * offered)
        link_cost = unmet * unmet + new_share * extra_if_new
        by_weight[n] = link_cost + 2 * price * share
        stiffness[n] = min(demand_mbps[n] * slowness[n], 1.0)
        cost += weight[n] * link_cost
        extra_if_all_new += weight[n] * extra_if_new
        load += stiffness[n]
        softness += (weight[n] + _LEAST_SOFTNESS) * slowness[n] ** 2 * (share > 0)

        # How fast the cost falls with the logarithm of this link's SINR.
        benefit = 2 * weight[n] * (demand_mbps[n] - offered) * share * mbps_per_neper
        benefit *= sinr[n] / (1 + sinr[n])
        by_log_gain -= benefit
        for column in range(COLUMNS):
            by_column[column] += benefit * noise_share[n] * over_noise[n, column]

    for n in range(len(weight)):
        stiffness[n] *= load / softness if softness > 0 else 0.0
    switching_slope = extra_if_all_new / carriers if new_share > 0 else 0.0
    slopes.by_log_gain[b] += by_log_gain
    slopes.by_carriers[b] += switching_slope - 2 * price
    add_harm(
        inputs.leakage,
        solution.carriers,
        slopes.gain,
        b,
        by_column,
        slopes.by_carriers,
        slopes.by_log_gain,
    )
    return cost


@kernel
def find_slopes(inputs: SearchInput, solution: RelaxedSolution, slopes: Slopes) -> float:
    """Set the prices of time and fill in the slopes, at `slopes.gain`. Return the cost."""
    slopes.by_carriers[:] = 0.0
    slopes.by_log_gain[:] = 0.0
    cost = 0.0
    for b in range(len(solution.carriers)):
        _set_rates(inputs, solution, b, slopes)
        cost += _beam_slopes(inputs, solution, b, slopes)
    return cost
