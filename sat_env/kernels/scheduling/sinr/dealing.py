"""A first schedule, which gives each carrier the users that do best on it."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import HUGE, FloatArray, IndexArray
from sat_env.kernels.jit import any_int, inlined, kernel
from sat_env.kernels.scheduling.sinr.costs import BeamLinks, BeamSchedule, add_user
from sat_env.kernels.sorting import sort_descending

# A carrier takes a user if over half of its time fits. Equal users would tie at exactly a half.
_PART_THAT_MUST_FIT = 0.5 + 1e-6


class DealingScratch(NamedTuple):
    """Working memory for one beam."""

    waiting: IndexArray
    drawback: FloatArray


def new_dealing_scratch(users: int) -> DealingScratch:
    return DealingScratch(waiting=np.empty(users, np.uint32), drawback=np.empty(users))


@inlined
def _drawback(links: BeamLinks, user: int, carrier: int) -> float:
    """Return the sum of a user's rates on the later carriers, over its rate on this one.

    It is a sum of ratios so that, on carriers that are alike, all users tie without rounding.
    """
    slowness = links.slowness[carrier, user]
    if slowness == 0:
        return HUGE
    total = 0.0
    for later in range(carrier + 1, links.carriers):
        if links.slowness[later, user] > 0:
            total += slowness / links.slowness[later, user]
    return total


@inlined
def _time_wanted(links: BeamLinks, user: int, carrier: int) -> float:
    return float(min(links.demand_mbps[user] * links.slowness[carrier, user], 1.0))


@inlined
def _least_time_wanted(links: BeamLinks, user: int, first_carrier: int) -> float:
    """Return the time that a user wants on the best of the carriers from `first_carrier` on."""
    least = HUGE
    for carrier in range(first_carrier, links.carriers):
        if links.slowness[carrier, user] > 0:
            least = min(least, _time_wanted(links, user, carrier))
    return least if least < HUGE else 0.0


@kernel
def deal(links: BeamLinks, schedule: BeamSchedule, scratch: DealingScratch) -> None:
    """Let each carrier in turn take its even part of the load, from the users that suit it best."""
    waiting = scratch.waiting[: len(links.demand_mbps)]
    for user in range(len(waiting)):
        waiting[user] = user
    schedule.size[:] = 0
    last = links.carriers - 1
    for carrier in range(last):
        load = 0.0
        for user in waiting:
            scratch.drawback[user] = _drawback(links, any_int(user), carrier)
            load += _least_time_wanted(links, any_int(user), carrier)
        sort_descending(waiting, scratch.drawback)
        room = load / (links.carriers - carrier)
        while len(waiting):
            suited = any_int(waiting[-1])
            time = _time_wanted(links, suited, carrier)
            if room <= _PART_THAT_MUST_FIT * time:
                break
            add_user(schedule, suited, carrier)
            room -= time
            waiting = waiting[:-1]
    for user in waiting:
        add_user(schedule, any_int(user), last)
