"""A local search that moves and swaps users between two carriers at a time."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import NONE, BoolArray, FloatArray, IntArray
from sat_env.kernels.jit import any_int, inlined, kernel
from sat_env.kernels.scheduling.sinr import costs
from sat_env.kernels.scheduling.sinr.costs import BeamLinks, BeamSchedule, CarrierSums

# An exchange must save this share of its carriers' cost, so that rounding does not decide on it.
_LEAST_SAVING = 1e-5
# These two keep the time in proportion to the users, however many a beam has.
_MOST_OFFERED = 32
_MOST_ROUNDS = 100


class Offers(NamedTuple):
    """The users that one carrier may hand to another. The first offer is `NONE`: nobody."""

    user: IntArray
    remaining: FloatArray  # the `CarrierSums` of the carrier without that user
    brought: FloatArray  # what the user adds to the `CarrierSums` of the other carrier


class ExchangeScratch(NamedTuple):
    """Working memory for one beam. A table of `CarrierSums` has one in each row."""

    sums: FloatArray  # of each carrier
    given: Offers
    taken: Offers
    settled: BoolArray  # for two carriers, whether no exchange between them is left to try


def new_exchange_scratch(carriers: int) -> ExchangeScratch:
    offers = 1 + _MOST_OFFERED
    shape = (offers, len(CarrierSums._fields))
    return ExchangeScratch(
        sums=np.empty((carriers, len(CarrierSums._fields))),
        given=Offers(np.empty(offers, np.int64), np.empty(shape), np.empty(shape)),
        taken=Offers(np.empty(offers, np.int64), np.empty(shape), np.empty(shape)),
        settled=np.empty((carriers, carriers), np.bool_),
    )


@inlined
def _load(table: FloatArray, row: int) -> CarrierSums:
    values = table[np.uint64(row)]
    return CarrierSums(values[0], values[1], values[2], values[3], values[4])


@inlined
def _store(table: FloatArray, row: int, sums: CarrierSums) -> None:
    values = table[np.uint64(row)]
    values[0], values[1], values[2], values[3], values[4] = sums


@kernel
def _move(schedule: BeamSchedule, user: int, source: int, target: int) -> None:
    if user == NONE:
        return
    users = schedule.member[source][: schedule.size[source]]
    place = len(users) - 1
    while users[place] != user:
        place -= 1
    users[place] = users[-1]
    schedule.size[source] -= 1
    costs.add_user(schedule, user, target)


@inlined
def _offer(
    links: BeamLinks,
    schedule: BeamSchedule,
    sums: FloatArray,
    source: int,
    target: int,
    offers: Offers,
) -> int:
    """List what one carrier may hand to another, and return the number of offers.

    A crowded carrier offers the users that it took last, which suit it least.
    """
    here = _load(sums, source)
    price_here = costs.price_of(here)
    price_there = costs.price_of(_load(sums, target))
    offers.user[0] = NONE
    _store(offers.remaining, any_int(0), here)
    _store(offers.brought, any_int(0), costs.NOBODY)
    count = 1
    users = schedule.member[source][: schedule.size[source]]
    for user in users[-_MOST_OFFERED:]:
        leaving = costs.sums_of(links, user, source, price_here)
        offers.user[count] = user
        _store(offers.remaining, count, costs.minus(here, leaving))
        _store(offers.brought, count, costs.sums_of(links, user, target, price_there))
        count += 1
    return count


@inlined
def _best_exchange(
    given: Offers, givers: int, taken: Offers, takers: int, cost: float, margin: float
) -> tuple[int, int]:
    """Return the users to give and to take, or `NONE` for both if no exchange beats `cost`.

    The costs are estimates: they suppose that the same users get time at the new prices.
    """
    giver = NONE
    taker = NONE
    to_beat = cost - margin
    for i in range(givers):
        remaining = _load(given.remaining, i)
        brought = _load(given.brought, i)
        for j in range(takers):
            on_first = costs.plus(remaining, _load(taken.brought, j))
            on_second = costs.plus(brought, _load(taken.remaining, j))
            estimate = costs.cost_of(on_first) + costs.cost_of(on_second)
            if estimate < to_beat:
                to_beat = estimate - margin
                giver = given.user[i]
                taker = taken.user[j]
    return giver, taker


@kernel
def _exchange(
    links: BeamLinks,
    schedule: BeamSchedule,
    first: int,
    second: int,
    tolerance: float,
    scratch: ExchangeScratch,
) -> bool:
    """Make the best move or swap between two carriers. Return whether one lowered the cost."""
    sums = scratch.sums
    before = costs.cost_of(_load(sums, first)) + costs.cost_of(_load(sums, second))
    margin = _LEAST_SAVING * before + tolerance
    givers = _offer(links, schedule, sums, first, second, scratch.given)
    takers = _offer(links, schedule, sums, second, first, scratch.taken)
    giver, taker = _best_exchange(scratch.given, givers, scratch.taken, takers, before, margin)
    if giver == NONE and taker == NONE:
        return False
    _move(schedule, giver, first, second)
    _move(schedule, taker, second, first)
    on_first = costs.sums_on(links, schedule, first)
    on_second = costs.sums_on(links, schedule, second)
    if costs.cost_of(on_first) + costs.cost_of(on_second) < before - margin:
        _store(sums, first, on_first)
        _store(sums, second, on_second)
        return True
    _move(schedule, giver, second, first)
    _move(schedule, taker, first, second)
    return False


@kernel
def improve(
    links: BeamLinks, tolerance: float, schedule: BeamSchedule, scratch: ExchangeScratch
) -> None:
    """Exchange users between pairs of carriers, for as long as the cost falls."""
    settled = scratch.settled
    settled[:] = False
    for carrier in range(links.carriers):
        _store(scratch.sums, carrier, costs.sums_on(links, schedule, carrier))
    for _ in range(_MOST_ROUNDS):
        improved = False
        for first in range(links.carriers):
            for second in range(first + 1, links.carriers):
                if settled[first, second]:
                    continue
                settled[first, second] = True
                if _exchange(links, schedule, first, second, tolerance, scratch):
                    improved = True
                    for changed in (first, second):
                        settled[changed, :] = False
                        settled[:, changed] = False
        if not improved:
            return
