"""What a set of users costs on one carrier: their squared unmet demand, after switching costs.

At the carrier's price of time, a served user is given the rate `demand - price * slowness`, as in
`waterfill.py`. It keeps the share `kept` of that rate after the costs of switching. The price and
the cost then follow from five sums over the users, so a move is valued in constant time.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import TINY, FloatArray, IntArray
from sat_env.kernels.intrinsics import either
from sat_env.kernels.jit import inlined, kernel


class BeamLinks(NamedTuple):
    """The users of one beam, on each of its carriers. The tables may be larger than the beam."""

    carriers: int
    demand_mbps: FloatArray
    slowness: FloatArray  # by carrier and user, with that carrier's interference
    kept: FloatArray  # by carrier and user


class BeamSchedule(NamedTuple):
    """One beam's schedule. The users of carrier k are `member[k, :size[k]]`."""

    member: IntArray
    size: IntArray


def new_schedule(users: int, carriers: int) -> BeamSchedule:
    return BeamSchedule(np.empty((carriers, users), np.int64), np.empty(carriers, np.int64))


@inlined
def add_user(schedule: BeamSchedule, user: int, carrier: int) -> None:
    schedule.member[carrier, schedule.size[carrier]] = user
    schedule.size[carrier] += 1


class CarrierSums(NamedTuple):
    """Sums over users. Their cost is `constant + linear * price + quadratic * price²`."""

    wanted: float  # the time that they want
    slope: float  # how fast that falls with the price
    constant: float
    linear: float
    quadratic: float


NOBODY = CarrierSums(0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def plus(first: CarrierSums, second: CarrierSums) -> CarrierSums:
    return CarrierSums(
        first.wanted + second.wanted,
        first.slope + second.slope,
        first.constant + second.constant,
        first.linear + second.linear,
        first.quadratic + second.quadratic,
    )


@inlined
def minus(first: CarrierSums, second: CarrierSums) -> CarrierSums:
    return CarrierSums(
        first.wanted - second.wanted,
        first.slope - second.slope,
        first.constant - second.constant,
        first.linear - second.linear,
        first.quadratic - second.quadratic,
    )


@inlined
def sums_of(links: BeamLinks, user: int, carrier: int, price: float) -> CarrierSums:
    """Return what one user adds to a carrier's sums. If it gets no time, that is its demand²."""
    demand = links.demand_mbps[user]
    slowness = links.slowness[carrier, user]
    served = (slowness > 0) & (price * slowness < demand)
    slowness = either(served, slowness, 0.0)
    kept = either(served, links.kept[carrier, user], 0.0)
    lost = demand * (1 - kept)
    lost_per_price = kept * slowness
    return CarrierSums(
        demand * slowness,
        slowness * slowness,
        lost * lost,
        2 * lost * lost_per_price,
        lost_per_price * lost_per_price,
    )


@inlined
def price_of(sums: CarrierSums) -> float:
    """Return the price at which the users just fill the carrier, or 0 if they fit."""
    return max(sums.wanted - 1, 0.0) / max(sums.slope, TINY)


@inlined
def cost_of(sums: CarrierSums) -> float:
    price = price_of(sums)
    return sums.constant + (sums.linear + sums.quadratic * price) * price


@kernel
def filled(links: BeamLinks, users: IntArray, carrier: int) -> CarrierSums:
    """Return the sums of some users on a carrier, with no time for those whom its price excludes.

    Leaving those out raises the price, which may exclude more.
    """
    price = 0.0
    while True:
        sums = NOBODY
        for user in users:
            sums = plus(sums, sums_of(links, user, carrier, price))
        if not price_of(sums) > price:
            return sums
        price = price_of(sums)


@inlined
def sums_on(links: BeamLinks, schedule: BeamSchedule, carrier: int) -> CarrierSums:
    return filled(links, schedule.member[carrier][: schedule.size[carrier]], carrier)


@kernel
def total_cost(links: BeamLinks, schedule: BeamSchedule) -> float:
    total = 0.0
    for carrier in range(links.carriers):
        total += cost_of(sums_on(links, schedule, carrier))
    return total
