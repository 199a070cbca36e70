"""Choose the cells to light, so that the traffic sent is worth the most, with interference.

A bit is worth its cell's weight times the weight of its age. The search adds the best cell, one at
a time, and then tries once to swap each for a better one. A beam stays dark if every cell would
lower the total.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import HUGE, FloatArray, IntArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays
from sat_env.kernels.hopping.links import interferers_of
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import carrier_rates

_NO_CELL = -1


class ChoiceScratch(NamedTuple):
    """Working memory. Arrays are (K,) unless they say otherwise."""

    chosen: IntArray  # (lit beams,)
    listed: IntArray  # for the caller, to list the lit cells in order
    rise: FloatArray  # (D,) how much more a bit of each age is worth than one a slot younger
    older_mbit: FloatArray  # (D, K) the traffic that has at least each age
    weight: FloatArray  # for the caller, to pass on as `cell_weight`
    noise: FloatArray  # with the lit beams' interference, over the noise alone
    sinr: FloatArray
    capacity_mbit: FloatArray
    worth: FloatArray  # of what each cell sends, or would send if it were lit too
    reduced: FloatArray  # one lit cell's worth, if each of its interferers were lit too
    gain: FloatArray  # what lighting each cell would add to the total


def new_choice_scratch(hopping: HoppingArrays) -> ChoiceScratch:
    cells = len(hopping.entry)
    ages = len(hopping.urgency)
    weight, noise, sinr, capacity_mbit, worth, reduced, gain = np.empty((7, cells))
    return ChoiceScratch(
        chosen=np.empty(hopping.lit_beams, np.int64),
        listed=np.empty(cells, np.int64),
        rise=np.empty(ages),
        older_mbit=np.empty((ages, cells)),
        weight=weight,
        noise=noise,
        sinr=sinr,
        capacity_mbit=capacity_mbit,
        worth=worth,
        reduced=reduced,
        gain=gain,
    )


@inlined
def _subtract_harm(
    hopping: HoppingArrays, cells: CellArrays, cell: int, weight: float, scratch: ChoiceScratch
) -> None:
    """Take off each interferer's gain what lighting it would cost a lit cell."""
    interferers, leak = interferers_of(hopping, cells, cell)
    sinr = scratch.sinr[: len(leak)]
    capacity_mbit = scratch.capacity_mbit
    reduced = scratch.reduced
    snr = cells.snr[cell]
    noise = scratch.noise[cell]
    for j in range(len(leak)):
        sinr[j] = snr / (noise + leak[j])
        reduced[j] = 0.0
    carrier_rates(hopping.link, sinr, 1.0, capacity_mbit)
    for age, rise in enumerate(scratch.rise):
        older_mbit = scratch.older_mbit[age, cell]
        if older_mbit == 0:
            break
        for j in range(len(leak)):
            reduced[j] += rise * min(capacity_mbit[j], older_mbit)
    for j, other in enumerate(interferers):
        scratch.gain[other] -= weight * (scratch.worth[cell] - reduced[j])


@inlined
def _best_addition(
    hopping: HoppingArrays,
    cells: CellArrays,
    weight: FloatArray,
    lit: FloatArray,
    scratch: ChoiceScratch,
) -> int:
    """Return the dark cell that adds the most: its own worth, less what the lit ones lose.

    If even that is negative, return `_NO_CELL`.
    """
    worth = scratch.worth
    gain = scratch.gain
    for cell in range(len(lit)):
        scratch.sinr[cell] = cells.snr[cell] / scratch.noise[cell]
        worth[cell] = 0.0
    carrier_rates(hopping.link, scratch.sinr, 1.0, scratch.capacity_mbit)
    # The oldest is sent first, so of the traffic with at least some age, a cell sends all it can.
    for age, rise in enumerate(scratch.rise):
        older_mbit = scratch.older_mbit[age]
        for cell in range(len(lit)):
            worth[cell] += rise * min(scratch.capacity_mbit[cell], older_mbit[cell])
    for cell in range(len(lit)):
        gain[cell] = weight[cell] * worth[cell] - HUGE * lit[cell]
    for cell in range(len(lit)):
        if lit[cell]:
            _subtract_harm(hopping, cells, cell, weight[cell], scratch)
    best = 0
    for cell in range(len(lit)):
        best = cell if gain[cell] > gain[best] else best
    return best if gain[best] >= 0 else _NO_CELL


@inlined
def _switch(
    hopping: HoppingArrays,
    cells: CellArrays,
    beam: int,
    change: float,
    lit: FloatArray,
    noise: FloatArray,
) -> None:
    """Light a beam, with a `change` of 1, or darken it, with -1."""
    lit[beam] += change
    interferers, _ = interferers_of(hopping, cells, beam)
    for cell in interferers:  # Interference is mutual.
        noise[cell] += change * cells.leak[hopping.entry[cell, beam]]


@kernel
def choose_cells(
    hopping: HoppingArrays,
    cells: CellArrays,
    waiting_mbit: FloatArray,
    cell_weight: FloatArray,
    age_weight: FloatArray,
    lit: FloatArray,
    scratch: ChoiceScratch,
) -> None:
    """Set `lit` to 1 for the cells that the search chooses, at most `lit_beams`, and else to 0."""
    for age in range(len(age_weight)):
        scratch.rise[age] = age_weight[age] - (age_weight[age - 1] if age else 0.0)
    for cell in range(len(lit)):
        lit[cell] = 0.0
        scratch.noise[cell] = 1.0
        older_mbit = 0.0
        for age in range(len(age_weight) - 1, -1, -1):
            older_mbit += waiting_mbit[cell, age]
            scratch.older_mbit[age, cell] = older_mbit
    # The first round over the beams lights cells, and the second tries to swap each of them.
    for turn in range(2 * hopping.lit_beams):
        place = turn % hopping.lit_beams
        if turn >= hopping.lit_beams and scratch.chosen[place] != _NO_CELL:
            _switch(hopping, cells, scratch.chosen[place], -1.0, lit, scratch.noise)
        scratch.chosen[place] = _best_addition(hopping, cells, cell_weight, lit, scratch)
        if scratch.chosen[place] != _NO_CELL:
            _switch(hopping, cells, scratch.chosen[place], 1.0, lit, scratch.noise)
