"""The values of beam hopping in the form that kernels take.

Shapes are for K cells and a deadline of D time slots. Traffic is in Mbit, and a cell's *capacity*
is what it can send in one time slot. A *power* without a unit is a beam's power over the even
power. In a batch, the arrays of `CellArrays` and `QueueArrays` have one more leading axis.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import BoolArray, FloatArray, IndexArray, LinkArrays, record_type

MOST_POWER = 2.0
"""With flexible power, a beam may have this many times the even power."""

SLOT_METRICS = ("arrived_mbit", "served_mbit", "expired_mbit", "power_w")
"""What a time slot adds to an episode's totals."""

ARRIVED, SERVED, EXPIRED, POWER = range(len(SLOT_METRICS))  # Their places in `QueueArrays.totals`.

NEARLY_ZERO = 1e-300
"""The least divisor, so that no demand or no traffic gives 0 and not NaN."""

HOPPING_METRICS_TYPE = record_type(
    *SLOT_METRICS, *(f"episode_{name}" for name in SLOT_METRICS), "episode_loss"
)
"""The environment's `info`: this time slot, and the episode so far."""


class Control(NamedTuple):
    """What an action means."""

    by_weights: bool  # whether it weights the cells in a rule, and does not score them
    flexible_power: bool
    even_power_w: float


class BurstArrays(NamedTuple):
    """A two-state Markov chain, and the factor on a cell's mean arrivals in each state."""

    share: float
    begin_probability: float
    end_probability: float
    gain: float
    quiet_gain: float


class HoppingArrays(NamedTuple):
    """A `Hopping` on one system.

    The interferers of cell c are `interferer[first_interferer[c]:first_interferer[c + 1]]`.
    `CellArrays.leak` has the same order, and ends in a zero. `entry[c, b]` is the place there of
    beam b in cell c, or that of the zero if b does not interfere in c.
    """

    lit_beams: int
    load: float
    packet_mbit: float
    peak_mbit: float  # the capacity at a beam's centre, by Shannon's formula
    bursts: BurstArrays
    link: LinkArrays  # for the whole band and one time slot, so that its rates are capacities
    urgency: FloatArray  # (D,) the weight of a bit of each age in the `deadline` rule
    first_interferer: IndexArray
    interferer: IndexArray
    entry: IndexArray  # (K, K)


class CellArrays(NamedTuple):
    """What the users of an episode make of each cell."""

    snr: FloatArray  # (K,) from the beam that lights the cell
    leak: FloatArray  # the SNR from each of its interferers
    alone_mbit: FloatArray  # (K,) the capacity without interference
    mean_mbit: FloatArray  # (K,) the mean arrivals in a time slot


class QueueArrays(NamedTuple):
    """What changes during an episode."""

    waiting_mbit: FloatArray  # (K, D) newest first
    bursting: BoolArray  # (K,)
    lit: FloatArray  # (K,) each cell's power in the last time slot, which is 0 if it was dark
    sent_mbit: FloatArray  # (K,) in the episode so far
    totals: FloatArray  # the sum of each of `SLOT_METRICS` so far; only an environment adds them up


def new_cells(hopping: HoppingArrays, *batch: int) -> CellArrays:
    snr, alone_mbit, mean_mbit = np.zeros((3, *batch, len(hopping.entry)))
    leak = np.zeros((*batch, len(hopping.interferer) + 1))
    return CellArrays(snr, leak, alone_mbit, mean_mbit)


def new_queues(hopping: HoppingArrays, *batch: int) -> QueueArrays:
    shape = (*batch, len(hopping.entry))
    return QueueArrays(
        waiting_mbit=np.zeros((*shape, len(hopping.urgency))),
        bursting=np.zeros(shape, np.bool_),
        lit=np.zeros(shape),
        sent_mbit=np.zeros(shape),
        totals=np.zeros((*batch, len(SLOT_METRICS))),
    )
