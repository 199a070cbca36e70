"""The best schedule of a small beam, by dynamic programming over subsets of its users.

A subset is a mask, in which bit n stands for user n. Carriers differ here, so unlike the native
scheduler's exact search, this one tries each subset on each carrier.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.scheduling.search import EXACT_USERS
from sat_env.kernels.scheduling.sinr import costs
from sat_env.kernels.scheduling.sinr.costs import BeamLinks, BeamSchedule


class ExactScratch(NamedTuple):
    """Working memory for one beam."""

    users: IntArray  # those of one subset
    alone: FloatArray  # each subset's cost on one carrier
    best: FloatArray  # its least cost on the carriers tried so far
    choice: IntArray  # for each carrier and subset, the part of it that goes on that carrier


def new_exact_scratch(carriers: int) -> ExactScratch:
    subsets = 2**EXACT_USERS
    return ExactScratch(
        users=np.empty(EXACT_USERS, np.int64),
        alone=np.empty(subsets),
        best=np.empty(subsets),
        choice=np.empty((carriers, subsets), np.int64),
    )


@inlined
def _list_users(subset: int, users: IntArray) -> int:
    """Write a subset's users at the start of `users`, and return how many they are."""
    size = 0
    for user in range(EXACT_USERS):
        users[size] = user  # The next user overwrites one who is not in the subset.
        size += subset >> user & 1
    return size


@inlined
def _best_part(subset: int, tolerance: float, scratch: ExactScratch) -> tuple[int, float]:
    """Return the part of a subset to put on a further carrier, and the subset's cost with that."""
    chosen = 0
    least = scratch.best[subset]
    part = subset
    while part:
        cost = scratch.alone[np.uint64(part)] + scratch.best[np.uint64(subset ^ part)]
        if cost < least - tolerance:
            chosen = part
            least = cost
        part = (part - 1) & subset  # The next smaller part.
    return chosen, least


@kernel
def schedule_exactly(
    links: BeamLinks, tolerance: float, schedule: BeamSchedule, scratch: ExactScratch
) -> None:
    """Fill in the cheapest schedule of at most `EXACT_USERS` users."""
    everyone = (1 << len(links.demand_mbps)) - 1
    for carrier in range(links.carriers):
        for subset in range(everyone + 1):
            size = _list_users(subset, scratch.users)
            sums = costs.filled(links, scratch.users[:size], carrier)
            scratch.alone[subset] = costs.cost_of(sums)
        smallest_needed = everyone if carrier == links.carriers - 1 else 0
        # Larger subsets go first, so the smaller ones still hold their cost on one carrier fewer.
        for subset in range(everyone, smallest_needed - 1, -1):
            if carrier == 0:
                part, cost = subset, scratch.alone[subset]
            else:
                part, cost = _best_part(subset, tolerance, scratch)
            scratch.choice[carrier, subset] = part
            scratch.best[subset] = cost
    left = everyone
    for carrier in range(links.carriers - 1, -1, -1):
        part = scratch.choice[carrier, left]
        left ^= part
        schedule.size[carrier] = _list_users(part, schedule.member[carrier])
