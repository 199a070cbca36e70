"""Bound one beam's part of the Lagrangian, for given carriers and gain.

A beam picks freely among its links, and pays each picked user's priced cost less the user's
multiplier. Every price of time that is not negative gives a lower bound.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable
from sat_env.seam.kernels import HUGE, LinkArrays, carrier_rates, compiled, waterfill
from sat_env.seam.model import FloatArray, IntArray


class BeamCases(NamedTuple):
    """Beams, each with some carriers and a gain."""

    beam: IntArray
    carriers: IntArray
    gain: FloatArray
    price: FloatArray  # of time: a guess, which `beam_bounds` improves


@compiled
def beam_bounds(
    link: LinkArrays,
    links: LinkTable,
    multiplier: FloatArray,
    blur: float,
    cases: BeamCases,
    weight: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each case's bound, and how often each link is picked if cases count by `weight`.

    Each link has its user's `multiplier`, which is at most the squared demand. A link within the
    share `blur` of that counts as partly picked. This steers the price; the bound is not blurred.
    """
    bounds, picked = np.zeros(len(weight)), np.zeros(len(multiplier))
    rates, slownesses = np.empty(len(multiplier)), np.empty(len(multiplier))
    picks, sharpness = np.empty(len(multiplier)), np.empty(len(multiplier))
    for n in range(len(multiplier)):
        sharpness[n] = 1 / (2 * blur * multiplier[n] + 1e-100)
    for case, carriers in enumerate(cases.carriers):
        if carriers == 0:
            continue
        start, end = links.first[cases.beam[case]], links.first[cases.beam[case] + 1]
        demand, own, sharp = (
            links.demand_mbps[start:end],
            multiplier[start:end],
            sharpness[start:end],
        )
        rate, slowness, pick = rates[: len(own)], slownesses[: len(own)], picks[: len(own)]
        carrier_rates(link, links.snr[start:end], cases.gain[case], rate)
        low, high = -1.0, 0.0
        for n in range(len(own)):
            slowness[n] = waterfill.slowness_of(rate[n])
            high = max(high, demand[n] * rate[n])
        price, best = min(cases.price[case], high), -HUGE
        for _ in range(40):  # Newton's steps, with bisection where one would leave the bracket.
            bound, excess, slope = -2 * price * carriers, -float(carriers), 0.0
            for n in range(len(own)):
                share = waterfill.share_at(price, demand[n], slowness[n])
                loss = (demand[n] - share * rate[n]) ** 2 + 2 * price * share - own[n]
                part = 0.5 - loss * sharp[n]
                pick[n] = min(max(part, 0.0), 1.0)
                bound += min(loss, 0.0)
                excess += pick[n] * share
                slope += pick[n] * slowness[n] ** 2 * ((share > 0) & (share < 1)) + (
                    2 * share * share * sharp[n] * ((part > 0) & (part < 1))
                )
            best = max(best, bound)
            low, high = (price, high) if excess > 0 else (low, price)
            if abs(excess) < 1e-3 or high - max(low, 0.0) <= 1e-6 * high:
                break
            price = max(price + excess / slope, 0.0) if slope > 0 else 0.0
            if not low < price < high:
                price = (max(low, 0.0) + high) / 2
        bounds[case], cases.price[case] = best, price
        for n in range(len(own)):
            picked[start + n] += weight[case] * pick[n]
    return bounds, picked
