"""Pack the pooled time shares onto carriers as evenly as possible."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import HUGE, NONE, FloatArray, IndexArray, IntArray
from sat_env.kernels.intrinsics import either
from sat_env.kernels.jit import any_int, inlined, kernel
from sat_env.kernels.sorting import group_by

_FULL_ENOUGH = 1.002
"""A load that needs no more levelling: it leaves about 0.002² of the squared demand unmet."""

_HAS_SPARE_TIME = 0.99  # A carrier with a load of at most this does.
_LEAST_TRANSFER = 1e-5  # An exchange must bring two loads this much closer to their mean.
_ALIKE = 1e-12  # Shares that differ by no more than this are not put in order.
_MOST_ROUNDS = 200
_MOST_TRIED = 64  # of a carrier's users for a swap: those with the largest shares


class PackingScratch(NamedTuple):
    """Working memory for one beam. `deal` leaves the users in `order` for `level`."""

    order: IndexArray
    bucket: IndexArray
    bucket_start: IndexArray
    givers: IndexArray
    takers: IndexArray
    load: FloatArray


def new_packing_scratch(users: int, carriers: int) -> PackingScratch:
    order, bucket, bucket_start, givers, takers = np.empty((5, users + 1), np.uint32)
    return PackingScratch(
        order=order,
        bucket=bucket,
        bucket_start=bucket_start,
        givers=givers,
        takers=takers,
        load=np.empty(carriers),
    )


@inlined
def _order_by_share(share: FloatArray, scratch: PackingScratch) -> int:
    """Order the users by rising share, roughly and in linear time; return how many have none."""
    users = len(share)
    least = 1.0
    most = 0.0
    idle = 0
    for value in share:
        least = min(least, value if value > 0 else 1.0)
        most = max(most, value)
        idle += value == 0
    scale = (users - 2) / (most - least) if most - least > _ALIKE else 0.0
    bucket = scratch.bucket[:users]
    for n in range(users):  # Bucket 0 is for the users without a share.
        bucket[n] = 1 + int((share[n] - least) * scale) if share[n] > 0 else 0
    group_by(bucket, scratch.bucket_start[: users + 1], scratch.order)
    return idle


@inlined
def _snake(users: IndexArray, dealt: int, first: int, carriers: int, carrier: IntArray) -> None:
    """Deal users to the carriers from `first` on, forwards and then backwards, and so on.

    It carries on from a deal in which `dealt` users have been placed already.
    """
    if len(users) == 0:
        return
    turn = dealt % (2 * carriers)
    for n in users:
        carrier[n] = first + min(turn, 2 * carriers - 1 - turn)
        turn = turn + 1 if turn + 1 < 2 * carriers else 0


@kernel
def deal(share: FloatArray, carriers: int, carrier: IntArray, scratch: PackingScratch) -> None:
    """Make a first assignment, which is nearly even when the shares are alike.

    Unless the users divide evenly, some *crowded* carriers must take one more than the rest. With
    the users in order of share, those carriers get the stretch whose total is nearest their fair
    part. The stretch is dealt to them, and the other users to the other carriers.
    """
    zero = any_int(0)
    idle = _order_by_share(share, scratch)
    _snake(scratch.order[:idle], zero, zero, carriers, carrier)
    order = scratch.order[idle : len(share)]
    crowded = len(order) % carriers
    width = crowded * (len(order) // carriers + 1)
    total = run = 0.0
    for i, n in enumerate(order):
        total += share[n]
        run += share[n] if i < width else 0.0
    target = total * crowded / carriers
    start = zero
    while run < target and start + width < len(order):
        step = share[order[start + width]] - share[order[start]]
        if run + step / 2 > target:
            break
        run += step
        start += 1
    _snake(order[start : start + width], zero, zero, crowded, carrier)
    _snake(order[:start], zero, crowded, carriers - crowded, carrier)
    _snake(order[start + width :], start, crowded, carriers - crowded, carrier)


@inlined
def _best_exchange(
    share: FloatArray, givers: IndexArray, takers: IndexArray, difference: float
) -> tuple[int, int]:
    """Return the swap, or the move (no taker), that brings two loads closest together."""
    half = difference / 2
    takers = takers[-_MOST_TRIED:]
    best = half - _LEAST_TRANSFER
    giver = NONE
    taker = NONE
    for a in givers:
        miss = abs(share[a] - half)
        giver = either(miss < best, a, giver)
        best = min(best, miss)
    best_move = best
    for a in givers[-_MOST_TRIED:]:
        ideal = share[a] - half
        miss = HUGE
        for b in takers:
            miss = min(miss, abs(share[b] - ideal))
        giver = either(miss < best, a, giver)
        best = min(best, miss)
    if best < best_move:
        ideal = share[giver] - half
        for b in takers[::-1]:  # Going backwards, the first of equally good takers wins.
            taker = either(abs(share[b] - ideal) == best, b, taker)
    return giver, taker


@kernel
def level(share: FloatArray, carriers: int, carrier: IntArray, scratch: PackingScratch) -> None:
    """Move and swap users between the fullest and the emptiest carrier while that helps."""
    load = scratch.load[:carriers]
    load[:] = 0.0
    for n in range(len(share)):
        load[np.uint32(carrier[n])] += share[n]
    for _ in range(_MOST_ROUNDS):
        full = empty = 0
        most = least = load[0]
        for k in range(carriers):
            full = either(load[k] > most, k, full)
            most = max(most, load[k])
            empty = either(load[k] < least, k, empty)
            least = min(least, load[k])
        # Where there is time to spare, every user should get all that it asks.
        acceptable_load = _FULL_ENOUGH if load[empty] > _HAS_SPARE_TIME else 1.0
        if load[full] <= acceptable_load:
            return
        # List both carriers' users. The next user overwrites one who is on another carrier.
        givers = takers = 0
        for n in scratch.order[: len(share)]:
            scratch.givers[np.uint32(givers)] = n
            scratch.takers[np.uint32(takers)] = n
            givers += carrier[n] == full
            takers += carrier[n] == empty
        giver, taker = _best_exchange(
            share, scratch.givers[:givers], scratch.takers[:takers], load[full] - load[empty]
        )
        if giver == NONE:
            return
        moved = share[giver]
        carrier[giver] = empty
        if taker != NONE:
            moved -= share[taker]
            carrier[taker] = full
        load[full] -= moved
        load[empty] += moved
