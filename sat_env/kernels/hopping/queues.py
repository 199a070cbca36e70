"""The cells' queues: bursts of Poisson arrivals, service of the oldest first, and deadlines."""

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray, RandomState
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, QueueArrays
from sat_env.kernels.hopping.poisson import poisson
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.traffic.random import bits, uniform


@inlined
def _grow_older(waiting_mbit: FloatArray) -> None:
    """Move all traffic to the next age. The caller must then overwrite the newest.

    One shift of the flattened array is quicker than one for each queue. It leaves each cell's
    expired traffic in the place of the next cell's newest.
    """
    entries = waiting_mbit.reshape(waiting_mbit.size)
    last = np.uint64(len(entries) - 1)  # An unsigned index skips the check for negatives.
    for from_end in range(last):
        place = last - from_end
        entries[place] = entries[place - np.uint64(1)]


@inlined
def arrive(
    hopping: HoppingArrays, cells: CellArrays, random: RandomState, queues: QueueArrays
) -> None:
    """Begin a time slot: all that waits grows older, the bursts move on, and traffic arrives."""
    bursts = hopping.bursts
    waiting_mbit = queues.waiting_mbit
    _grow_older(waiting_mbit)
    packets_per_mbit = 1 / hopping.packet_mbit
    for cell in range(len(waiting_mbit)):
        was_bursting = queues.bursting[cell]
        change_probability = bursts.end_probability if was_bursting else bursts.begin_probability
        changes = uniform(random) < change_probability
        bursting = was_bursting != changes
        mean_mbit = cells.mean_mbit[cell] * (bursts.gain if bursting else bursts.quiet_gain)
        packets = poisson(random, mean_mbit * packets_per_mbit)
        queues.bursting[cell] = bursting
        waiting_mbit[cell, 0] = packets * hopping.packet_mbit


@kernel
def begin_queues(
    hopping: HoppingArrays, cells: CellArrays, random: RandomState, queues: QueueArrays
) -> None:
    """Begin an episode's first time slot, with empty queues and the bursts in a steady state.

    `random` holds the episode's seed. That seed's first stream draws the users, and its second
    the arrivals.
    """
    bits(random)  # Skips the first stream.
    random[0] = bits(random)  # Moves to the start of the second stream.
    for n in range(len(queues.totals)):
        queues.totals[n] = 0.0
    for cell in range(len(queues.bursting)):
        queues.bursting[cell] = uniform(random) < hopping.bursts.share
        queues.lit[cell] = 0.0
        queues.sent_mbit[cell] = 0.0
        for age in range(queues.waiting_mbit.shape[1]):
            queues.waiting_mbit[cell, age] = 0.0
    arrive(hopping, cells, random, queues)


@inlined
def send(
    lit: IntArray, capacity_mbit: FloatArray, waiting_mbit: FloatArray, sent_mbit: FloatArray
) -> float:
    """Move each lit cell's capacity from its queue to `sent_mbit`, and return the total moved.

    The oldest goes first. What is left at the greatest age has expired: `arrive` drops it.
    """
    total_mbit = 0.0
    for i, cell in enumerate(lit):
        queue = waiting_mbit[cell]
        left_mbit = capacity_mbit[i]
        for age in range(len(queue) - 1, -1, -1):
            part_mbit = min(left_mbit, queue[age])
            queue[age] -= part_mbit
            left_mbit -= part_mbit
            total_mbit += part_mbit
        sent_mbit[cell] += capacity_mbit[i] - left_mbit
    return total_mbit
