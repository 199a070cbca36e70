"""The cells' queues: bursts of Poisson arrivals, service of the oldest first, and deadlines."""

import math

import numpy as np

from sat_env.kernels.arrays import FloatArray, RandomState
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, QueueArrays
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.traffic.random import bits, uniform


@inlined
def poisson(random: RandomState, mean: float) -> float:
    """Sample a Poisson number: by inversion, or from 10 on by rejection (Hörmann, 1993)."""
    if mean < 10:
        count, term = 0.0, math.exp(-mean)
        left = uniform(random) - term
        while left > 0 and term > 0:
            count += 1
            term *= mean / count
            left -= term
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = uniform(random) - 0.5, uniform(random)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count


@kernel
def arrive(
    hopping: HoppingArrays, cells: CellArrays, random: RandomState, queues: QueueArrays
) -> None:
    """Begin a time slot: all that waits grows older, the bursts move on, and traffic arrives."""
    bursts, waiting_mbit = hopping.bursts, queues.waiting_mbit
    for cell in range(len(waiting_mbit)):
        if queues.bursting[cell]:
            queues.bursting[cell] = uniform(random) >= bursts.end_probability
        else:
            queues.bursting[cell] = uniform(random) < bursts.begin_probability
        gain = bursts.gain if queues.bursting[cell] else bursts.quiet_gain
        packets = poisson(random, gain * cells.mean_mbit[cell] / hopping.packet_mbit)
        newer_mbit = packets * hopping.packet_mbit
        for age in range(waiting_mbit.shape[1]):
            waiting_mbit[cell, age], newer_mbit = newer_mbit, waiting_mbit[cell, age]


@kernel
def begin_queues(
    hopping: HoppingArrays, cells: CellArrays, random: RandomState, queues: QueueArrays
) -> None:
    """Begin an episode's first time slot, with empty queues and the bursts in a steady state.

    `random` holds the episode's seed. That seed's first stream draws the users, and its second
    the arrivals.
    """
    bits(random)
    random[0] = bits(random)
    for cell in range(len(queues.bursting)):
        queues.bursting[cell], queues.lit[cell] = uniform(random) < hopping.bursts.share, 0.0
        for age in range(queues.waiting_mbit.shape[1]):
            queues.waiting_mbit[cell, age] = 0.0
    arrive(hopping, cells, random, queues)


@kernel
def send(capacity_mbit: FloatArray, waiting_mbit: FloatArray) -> float:
    """Take each cell's capacity off its queue, oldest first, and return the total sent.

    What is left at the greatest age has expired: `arrive` drops it.
    """
    sent_mbit = 0.0
    for cell, left_mbit in enumerate(capacity_mbit):
        if left_mbit > 0:
            for age in range(waiting_mbit.shape[1] - 1, -1, -1):
                part_mbit = min(left_mbit, waiting_mbit[cell, age])
                waiting_mbit[cell, age] -= part_mbit
                left_mbit -= part_mbit
                sent_mbit += part_mbit
    return sent_mbit
