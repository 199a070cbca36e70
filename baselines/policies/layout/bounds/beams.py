"""A lower bound on one beam's part of the Lagrangian, for given carriers and gain.

A beam picks freely among its links, and pays each picked user's priced cost less the user's
multiplier. At a price of time, that is

    sum(min((demand - share rate)² + 2 price share - multiplier, 0)) - 2 price carriers,

with the best share for each link. Every price that is not negative gives a lower bound. The best
is the one at which the picked links fill the carriers, and Newton's method looks for it.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable
from sat_env.seam.kernels import HUGE, TINY, LinkArrays, carrier_rates, compiled, waterfill
from sat_env.seam.model import FloatArray, IntArray

_MOST_NEWTON_STEPS = 40
# Any price gives a valid bound, so these two decide only how tight it is.
_TIME_TOLERANCE = 1e-3  # in carriers
_PRICE_TOLERANCE = 1e-6  # as a share of the price


class BeamCases(NamedTuple):
    """The cases to bound, side by side. Each is a beam with some carriers and a gain."""

    beam: IntArray
    carriers: IntArray
    gain: FloatArray
    price: FloatArray  # of time: a guess, which `beam_bounds` improves


@compiled
def beam_bounds(
    link: LinkArrays,
    links: LinkTable,
    multipliers: FloatArray,
    blur: float,
    cases: BeamCases,
    weight: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each case's bound, and how often each link is picked if cases count by `weight`.

    `multipliers` has each link's user's, which is at most the squared demand. A link whose priced
    cost is within the share `blur` of that counts as partly picked. This steers the price; the
    bound is not blurred.
    """
    count = len(multipliers)
    bounds = np.zeros(len(weight))
    times_picked = np.zeros(count)
    rate_scratch = np.empty(count)
    slowness_scratch = np.empty(count)
    picked_scratch = np.empty(count)
    sharpnesses = np.empty(count)
    for n in range(count):
        sharpnesses[n] = 1 / (2 * blur * multipliers[n] + TINY)

    for case, carriers in enumerate(cases.carriers):
        if carriers == 0:
            continue
        b = cases.beam[case]
        start, end = links.first[b], links.first[b + 1]
        demand = links.demand_mbps[start:end]
        multiplier = multipliers[start:end]
        sharpness = sharpnesses[start:end]
        rate = rate_scratch[: len(demand)]
        slowness = slowness_scratch[: len(demand)]
        picked = picked_scratch[: len(demand)]
        carrier_rates(link, links.snr[start:end], cases.gain[case], rate)

        low = -1.0  # Below 0, so that a price of 0 is inside the bracket.
        high = 0.0
        for n in range(len(demand)):
            slowness[n] = waterfill.slowness_of(rate[n])
            high = max(high, demand[n] * rate[n])
        price = min(cases.price[case], high)
        best = -HUGE
        for _ in range(_MOST_NEWTON_STEPS):
            bound = -2 * price * carriers
            excess = -float(carriers)  # the time that the picked links want beyond the carriers
            slope = 0.0  # how fast a higher price cuts the excess
            for n in range(len(demand)):
                share = waterfill.share_at(price, demand[n], slowness[n])
                loss = (demand[n] - share * rate[n]) ** 2 + 2 * price * share - multiplier[n]
                part = 0.5 - loss * sharpness[n]
                picked[n] = min(max(part, 0.0), 1.0)
                bound += min(loss, 0.0)
                excess += picked[n] * share
                through_share = picked[n] * slowness[n] ** 2 * ((share > 0) & (share < 1))
                through_picking = 2 * share * share * sharpness[n] * ((part > 0) & (part < 1))
                slope += through_share + through_picking
            best = max(best, bound)
            if excess > 0:
                low = price
            else:
                high = price
            if abs(excess) < _TIME_TOLERANCE or high - max(low, 0.0) <= _PRICE_TOLERANCE * high:
                break
            price = max(price + excess / slope, 0.0) if slope > 0 else 0.0
            if not low < price < high:  # Bisect where Newton's step would leave the bracket.
                price = (max(low, 0.0) + high) / 2

        bounds[case] = best
        cases.price[case] = price
        for n in range(len(demand)):
            times_picked[start + n] += weight[case] * picked[n]
    return bounds, times_picked
