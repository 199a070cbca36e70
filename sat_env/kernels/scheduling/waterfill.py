"""Time shares that leave the least squared unmet demand.

Minimises sum((demand - share * link)²) subject to sum(share) <= carriers and 0 <= share <= 1.
At the optimum every served user lacks `price / link`, so weak links give up most. The price is
the Lagrange multiplier of the limit on time. A user's *slowness* is 1 / link.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import NONE, TINY, FloatArray, IntArray, RecordArray, record_type
from sat_env.kernels.jit import inlined, kernel

_DEAD_LINK_MBPS = 1e-6
_MOST_NEWTON_STEPS = 200
_EXACT_ENOUGH = 1e-11  # of a carrier's time: how far the pooled shares may miss the carriers
_OVERFULL = 1 + 1e-13  # a carrier's load that needs correcting

CARRIER_TYPE = record_type("wanted", "slope", "price", "load")
"""For one carrier: the time that its users want, its fall with the price, and the time given."""


class BeamUsers(NamedTuple):
    """The users of one beam, side by side."""

    demand_mbps: FloatArray
    link_mbps: FloatArray
    slowness: FloatArray
    share: FloatArray
    carrier: IntArray


@inlined
def slowness_of(link_mbps: float) -> float:
    """Return the time share that one Mbps takes, or 0 for a link that carries nothing."""
    return 1 / link_mbps if link_mbps > _DEAD_LINK_MBPS else 0.0


@inlined
def share_at(price: float, demand_mbps: float, slowness: float) -> float:
    return min(max((demand_mbps - price * slowness) * slowness, 0.0), 1.0)


@inlined
def pooled_price(demand_mbps: FloatArray, slowness: FloatArray, carriers: int) -> float:
    """Return the price at which the users' shares just fill the carriers, or 0 if they fit.

    The total share is piecewise linear in the price, so Newton's method ends on the exact answer.
    Users that fill a whole carrier make it non-convex, so bisection backs Newton's steps up.
    """
    price = 0.0
    low = 0.0
    high = -1.0  # It is negative until a price is known to be too high.
    for _ in range(_MOST_NEWTON_STEPS):
        excess = -float(carriers)
        slope = 0.0
        for n in range(len(slowness)):
            share = share_at(price, demand_mbps[n], slowness[n])
            excess += share
            slope += slowness[n] * slowness[n] if 0 < share < 1 else 0.0
        if abs(excess) <= _EXACT_ENOUGH or (excess < 0 and price == 0):
            break
        if excess > 0:
            low = price
        else:
            high = price
        price = price + excess / slope if slope > 0 else low
        if price <= low or 0 <= high <= price:
            if high < 0:
                for n in range(len(slowness)):
                    high = max(high, demand_mbps[n] / slowness[n] if slowness[n] else 0.0)
            price = (low + high) / 2
            if not low < price < high:
                break
    return price


@inlined
def cost_at(price: float, demand_mbps: FloatArray, slowness: FloatArray) -> float:
    """Return the squared unmet demand at a price."""
    cost = 0.0
    for n in range(len(slowness)):
        demand = demand_mbps[n]
        unmet = min(price * slowness[n], demand)
        if slowness[n] == 0:
            unmet = demand
        elif (demand - unmet) * slowness[n] > 1:
            unmet = demand - 1 / slowness[n]
        cost += unmet * unmet
    return cost


@kernel
def fill_carriers(beam: BeamUsers, per_carrier: RecordArray) -> float:
    """Share each carrier's time among the users on it, and return the beam's squared unmet demand.

    Each round finds the price for the users still served, and drops those who get no time at it.
    Prices only rise, so this ends. A carrier's shares sum to at most 1, so none needs a cap.
    """
    demand = beam.demand_mbps
    slowness = beam.slowness
    share = beam.share
    carrier = beam.carrier
    for n in range(len(share)):
        share[n] = carrier[n] != NONE
    dropped = True
    cost = 0.0
    fullest = 0.0
    while dropped:
        for sums in per_carrier:
            sums.wanted = sums.slope = sums.load = 0.0
        for n in range(len(share)):
            if share[n] > 0:
                sums = per_carrier[np.uint32(carrier[n])]
                sums.wanted += demand[n] * slowness[n]
                sums.slope += slowness[n] * slowness[n]
        for sums in per_carrier:
            sums.price = max(sums.wanted - 1, 0.0) / max(sums.slope, TINY)
        dropped = False
        cost = 0.0
        for n in range(len(share)):
            if share[n] > 0:
                sums = per_carrier[np.uint32(carrier[n])]
                unclipped = (demand[n] - sums.price * slowness[n]) * slowness[n]
                dropped |= unclipped < 0
                share[n] = max(unclipped, 0.0)
                sums.load += share[n]
            cost += (demand[n] - share[n] * beam.link_mbps[n]) ** 2
    for sums in per_carrier:
        fullest = max(fullest, sums.load)
    if fullest > _OVERFULL:  # This comes from rounding, on links far too weak for the demand.
        for n in range(len(share)):
            share[n] /= max(per_carrier[carrier[n]].load, 1.0)
    return cost
