"""Search for a better assignment of a beam's users to carriers, where even packing falls short."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import TINY, FloatArray, IndexArray, IntArray, RecordArray, record_type
from sat_env.kernels.intrinsics import either
from sat_env.kernels.jit import any_int, inlined, kernel
from sat_env.kernels.scheduling.waterfill import BeamUsers, cost_at, pooled_price
from sat_env.kernels.sorting import sort_descending

EXACT_USERS = 10
"""Beams with at most this many users are scheduled exactly."""

_MOST_MOVERS = 40
_MOST_PASSES = 10
_LEAST_SAVING = 1e-9  # An exchange must save this share of its two carriers' cost.
_SUM_ROUNDING = 1e-12  # the relative error to allow for in a sum

# For one carrier: its cost, and the sums of its users' demand × slowness and slowness².
_SUMS_TYPE = record_type("cost", "wanted", "slope")


class SearchScratch(NamedTuple):
    """Working memory for one beam. A subset of its users is a mask of bits."""

    demand_mbps: FloatArray  # this and the next hold the users of one carrier
    slowness: FloatArray
    order: IndexArray
    per_carrier: RecordArray
    alone: FloatArray  # each subset's cost on one carrier
    best: FloatArray  # its least cost on the carriers tried so far
    choice: IntArray  # for each carrier and subset, the part of it that goes on that carrier


def new_search_scratch(users: int, carriers: int) -> SearchScratch:
    subsets = 2**EXACT_USERS
    return SearchScratch(
        demand_mbps=np.empty(users + 1),
        slowness=np.empty(users + 1),
        order=np.empty(users, np.uint32),
        per_carrier=np.empty(carriers, _SUMS_TYPE),
        alone=np.empty(subsets),
        best=np.empty(subsets),
        choice=np.empty((EXACT_USERS, subsets), np.int64),
    )


@kernel
def _gathered_cost(scratch: SearchScratch, users: int) -> float:
    """Return the cost on one carrier of the users that have been gathered in `scratch`."""
    demand = scratch.demand_mbps[:users]
    slowness = scratch.slowness[:users]
    return cost_at(pooled_price(demand, slowness, any_int(1)), demand, slowness)


@kernel
def assign_exactly(beam: BeamUsers, carriers: int, scratch: SearchScratch) -> None:
    """Find the best assignment by dynamic programming over subsets of the users (as bit masks)."""
    users = len(beam.carrier)
    everyone = (1 << users) - 1
    alone = scratch.alone
    best = scratch.best
    choice = scratch.choice
    for subset in range(everyone + 1):
        size = any_int(0)
        for n in range(users):
            scratch.demand_mbps[size] = beam.demand_mbps[n]
            scratch.slowness[size] = beam.slowness[n]
            size += subset >> n & 1
        alone[subset] = best[subset] = _gathered_cost(scratch, size)
        choice[0, subset] = subset
    carriers = min(carriers, EXACT_USERS)
    for k in range(1, carriers):
        smallest_needed = everyone if k == carriers - 1 else 0
        # Larger subsets go first, so the smaller ones still hold their cost on one carrier fewer.
        for subset in range(everyone, smallest_needed - 1, -1):
            others = subset & (subset - 1)  # All but the first user, who stays behind.
            part = others
            least = best[subset]
            chosen = 0
            while part:
                cost = alone[np.uint64(part)] + best[np.uint64(subset ^ part)]
                chosen = either(cost < least, part, chosen)
                least = min(least, cost)
                part = (part - 1) & others  # The next smaller part.
            best[subset] = least
            choice[k, subset] = chosen
    left = everyone
    for k in range(carriers - 1, -1, -1):
        part = choice[k, left]
        left ^= part
        for n in range(users):
            if part >> n & 1:
                beam.carrier[n] = k


@inlined
def _carrier_cost(beam: BeamUsers, carrier: int, scratch: SearchScratch) -> float:
    """Return the cost of the users on one carrier."""
    size = any_int(0)
    for n in range(len(beam.carrier)):
        scratch.demand_mbps[size] = beam.demand_mbps[n]
        scratch.slowness[size] = beam.slowness[n]
        size += beam.carrier[n] == carrier
    return _gathered_cost(scratch, size)


@inlined
def _record(beam: BeamUsers, carrier: int, cost: float, scratch: SearchScratch) -> None:
    """Note a carrier's cost, and the sums that `_may_help` reads."""
    sums = scratch.per_carrier[carrier]
    sums.cost = cost
    sums.wanted = 0.0
    sums.slope = 0.0
    for n in range(len(beam.carrier)):
        slowness = beam.slowness[n] * (beam.carrier[n] == carrier)
        sums.wanted += beam.demand_mbps[n] * slowness
        sums.slope += slowness * slowness


@inlined
def _may_help(beam: BeamUsers, user: int, target: int, partner: int, sums: RecordArray) -> bool:
    """Rule out most exchanges at once, by the least cost if shares were allowed to be negative."""
    here = sums[beam.carrier[user]]
    there = sums[target]
    leaving = beam.slowness[user]
    coming = beam.slowness[partner] * (partner != user)
    wanted = beam.demand_mbps[user] * leaving - beam.demand_mbps[partner] * coming
    slope = leaving * leaving - coming * coming
    # The slack keeps the bound low where a very weak link swamps the sums.
    slack = _SUM_ROUNDING * (here.slope + there.slope) + TINY
    least = max(here.wanted - wanted - 1, 0.0) ** 2 / (here.slope - slope + slack)
    least += max(there.wanted + wanted - 1, 0.0) ** 2 / (there.slope + slope + slack)
    return bool(least < here.cost + there.cost)


@inlined
def _try_exchange(
    beam: BeamUsers, user: int, target: int, partner: int, scratch: SearchScratch
) -> bool:
    """Swap a user with a partner on carrier `target`, if that lowers the cost.

    A user that is its own partner simply moves there.
    """
    sums = scratch.per_carrier
    home = beam.carrier[user]
    if home == target or not _may_help(beam, user, target, partner, sums):
        return False
    beam.carrier[partner] = home
    beam.carrier[user] = target
    at_home = _carrier_cost(beam, home, scratch)
    at_target = _carrier_cost(beam, target, scratch)
    if at_home + at_target < (sums[home].cost + sums[target].cost) * (1 - _LEAST_SAVING):
        _record(beam, home, at_home, scratch)
        _record(beam, target, at_target, scratch)
        return True
    beam.carrier[partner] = target
    beam.carrier[user] = home
    return False


@kernel
def improve_locally(beam: BeamUsers, carriers: int, scratch: SearchScratch) -> None:
    """Move and swap the users with the largest shares while the cost falls."""
    order = scratch.order[: len(beam.carrier)]
    for n in range(len(order)):
        order[n] = n
    sort_descending(order, beam.share)
    movers = order[:_MOST_MOVERS]
    for k in range(carriers):
        _record(beam, k, _carrier_cost(beam, k, scratch), scratch)
    for _ in range(_MOST_PASSES):
        improved = False
        for i, user in enumerate(movers):
            for k in range(carriers):
                improved |= _try_exchange(beam, user, k, user, scratch)
            for partner in movers[:i]:
                improved |= _try_exchange(beam, user, beam.carrier[partner], partner, scratch)
        if not improved:
            return
