"""Choose the cells to light, so that the traffic sent is worth the most, with interference.

The search adds the cell with the most gain, one at a time, and then tries once to swap each for a
better one. A beam stays dark if every cell would lower the total. `gains.py` defines the terms.

No harm is negative, so leaving some out gives an upper bound on a gain. The search works out one
likely cell's gain, and then rules out nearly all others by such bounds: first their own worth, and
then that less the harm to their victims. It chooses the cell that working out every gain would.
"""

import numpy as np

from sat_env.kernels.arrays import HUGE, FloatArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays
from sat_env.kernels.hopping.gains import ChoiceScratch, tighten_bounds, update_gain, update_worths
from sat_env.kernels.hopping.links import interferers_of
from sat_env.kernels.jit import any_int, inlined, kernel

_NO_CELL = -1

_ROUNDING_MARGIN = 1 + 1e-12
"""Raises each bound, which takes the harms off in another order and so may round differently."""


@inlined
def _likely_best(weight: FloatArray, lit: FloatArray, scratch: ChoiceScratch) -> int:
    """Guess the dark cell with the most gain, from the gains of the last turn."""
    best = 0
    best_guess = -HUGE
    for cell in range(len(lit)):
        guess = min(scratch.gain[cell], weight[cell] * scratch.worth[cell]) - HUGE * lit[cell]
        if guess > best_guess:
            best = cell
            best_guess = guess
    return best


@inlined
def _shortlist(
    hopping: HoppingArrays,
    cells: CellArrays,
    weight: FloatArray,
    lit: FloatArray,
    favourite: int,
    scratch: ChoiceScratch,
) -> int:
    """List as `rivals` the dark cells that may match the favourite's gain, and return their number.

    Their bounds are left in `gain`. Each filter writes every cell and advances only past those that
    pass, which avoids a branch.
    """
    gain = scratch.gain
    rivals = scratch.rivals
    to_beat = gain[favourite]
    for cell in range(len(lit)):
        gain[cell] = weight[cell] * scratch.worth[cell] * _ROUNDING_MARGIN - HUGE * lit[cell]
    gain[favourite] = -HUGE
    count = 0
    for cell in range(len(lit)):
        rivals[np.uint64(count)] = cell
        count += gain[cell] >= to_beat
    gain[favourite] = to_beat
    for rank in range(scratch.victims.shape[1]):
        if count == 0:
            break
        tightened = rivals[:count]
        tighten_bounds(hopping, cells, weight, lit, tightened, rank, scratch)
        count = 0
        for n in range(len(tightened)):
            cell = tightened[n]
            rivals[np.uint64(count)] = cell
            count += gain[cell] >= to_beat
    return count


@inlined
def _is_ahead(cell: int, other: int, gain: FloatArray) -> bool:
    """Say whether a cell has more gain than another. Of equal ones, the first goes first."""
    return bool(gain[cell] > gain[other] or (gain[cell] == gain[other] and cell < other))


@inlined
def _best_addition(
    hopping: HoppingArrays,
    cells: CellArrays,
    weight: FloatArray,
    lit: FloatArray,
    darkened: int,
    scratch: ChoiceScratch,
) -> int:
    """Return the dark cell with the most gain, or `_NO_CELL` if even that is negative.

    `darkened` is the cell that has just been darkened for a swap, if any. It is mostly the best.
    """
    update_worths(hopping, cells, scratch)
    best = _likely_best(weight, lit, scratch) if darkened == _NO_CELL else darkened
    update_gain(hopping, cells, weight, lit, best, scratch)
    count = _shortlist(hopping, cells, weight, lit, best, scratch)
    for cell in scratch.rivals[:count]:
        if _is_ahead(cell, best, scratch.gain):  # So far, that is by its bound.
            update_gain(hopping, cells, weight, lit, any_int(cell), scratch)
            best = cell if _is_ahead(cell, best, scratch.gain) else best
    return best if scratch.gain[best] >= 0 else _NO_CELL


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
        scratch.gain[cell] = HUGE
        scratch.victims[cell, :] = cell
        older_mbit = 0.0
        for age in range(len(age_weight) - 1, -1, -1):
            older_mbit += waiting_mbit[cell, age]
            scratch.older_mbit[age, cell] = older_mbit
    # The first round over the beams lights cells, and the second tries to swap each of them.
    scratch.chosen[:] = _NO_CELL
    for _ in range(2):
        for place, previous in enumerate(scratch.chosen):
            if previous != _NO_CELL:
                _switch(hopping, cells, previous, -1.0, lit, scratch.noise)
            best = _best_addition(hopping, cells, cell_weight, lit, previous, scratch)
            if best != _NO_CELL:
                _switch(hopping, cells, best, 1.0, lit, scratch.noise)
            scratch.chosen[place] = best
