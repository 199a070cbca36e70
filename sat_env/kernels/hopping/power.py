"""Share the power among the lit cells, so that the traffic sent is worth the most.

Each lit beam starts with the even power, and a reserve holds the rest of the budget. They take
turns as the *giver*, which offers one step of power to each of the others. The best *taker* gets
it, if that raises the total worth. The search ends when no such move is left.

Arrays here are indexed by a beam's place among the L lit ones. The reserve has the place L.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.hopping.arrays import MOST_POWER, CellArrays, HoppingArrays
from sat_env.kernels.hopping.search import ChoiceScratch
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import carrier_rates

POWER_STEP = 0.25

# A move must raise the worth by more than rounding could.
_LEAST_RISE = 1 + 1e-10


class PowerScratch(NamedTuple):
    """Working memory, with room for the most beams that can be lit."""

    cell: IntArray  # (L,)
    power: FloatArray  # (L + 1,)
    leak: FloatArray  # (L, L + 1) the SNR in each lit cell from each other beam at the even power
    noise: FloatArray  # (L,) with the interference, over the noise alone
    sinr: FloatArray  # (L * (L + 1),) for each taker in turn, that of each lit cell after the move
    capacity_mbit: FloatArray  # laid out as `sinr`
    worth: FloatArray  # (L + 1,) the total after the move to each taker


def new_power_scratch(lit_beams: int) -> PowerScratch:
    holders = lit_beams + 1
    return PowerScratch(
        cell=np.empty(lit_beams, np.int64),
        power=np.empty(holders),
        leak=np.empty((lit_beams, holders)),
        noise=np.empty(lit_beams),
        sinr=np.empty(lit_beams * holders),
        capacity_mbit=np.empty(lit_beams * holders),
        worth=np.empty(holders),
    )


@inlined
def _begin(
    hopping: HoppingArrays, cells: CellArrays, power: FloatArray, scratch: PowerScratch
) -> int:
    """List the lit cells with their interference at the even power, and return their number."""
    count = 0
    for cell in range(len(power)):
        if power[cell]:
            scratch.cell[count] = cell
            count += 1
    for i in range(count):
        entry = hopping.entry[scratch.cell[i]]
        scratch.power[i] = 1.0
        scratch.noise[i] = 1.0
        for beam in range(count):
            scratch.leak[i, beam] = cells.leak[entry[scratch.cell[beam]]]
            scratch.noise[i] += scratch.leak[i, beam]
        scratch.leak[i, count] = 0.0
    scratch.power[count] = hopping.lit_beams - count
    return count


@inlined
def _weigh_moves(
    hopping: HoppingArrays,
    cells: CellArrays,
    cell_weight: FloatArray,
    count: int,
    giver: int,
    choice: ChoiceScratch,
    scratch: PowerScratch,
) -> None:
    """Fill in the `worth` after a move from the giver to each taker. Its own is that of no move."""
    holders = count + 1
    for i in range(count):
        snr = cells.snr[scratch.cell[i]]
        power = scratch.power[i] - POWER_STEP * (i == giver)
        noise = scratch.noise[i] - POWER_STEP * scratch.leak[i, giver]
        for taker in range(holders):
            signal = snr * (power + POWER_STEP * (i == taker))
            scratch.sinr[taker * count + i] = signal / (noise + POWER_STEP * scratch.leak[i, taker])
    carrier_rates(hopping.link, scratch.sinr[: holders * count], 1.0, scratch.capacity_mbit)
    for taker in range(holders):
        total = 0.0
        for i in range(count):
            cell = scratch.cell[i]
            capacity_mbit = scratch.capacity_mbit[taker * count + i]
            worth = 0.0
            for age, rise in enumerate(choice.rise):
                worth += rise * min(capacity_mbit, choice.older_mbit[age, cell])
            total += cell_weight[cell] * worth
        scratch.worth[taker] = total


@inlined
def _best_taker(count: int, giver: int, scratch: PowerScratch) -> int:
    """Return who should get the step. That is the giver itself if no move raises the worth."""
    best = giver
    to_beat = scratch.worth[giver] * _LEAST_RISE
    for taker in range(count + 1):
        has_room = taker == count or scratch.power[taker] < MOST_POWER
        if has_room and scratch.worth[taker] > to_beat:
            best = taker
            to_beat = scratch.worth[taker]
    return best


@kernel
def share_power(
    hopping: HoppingArrays,
    cells: CellArrays,
    cell_weight: FloatArray,
    power: FloatArray,
    choice: ChoiceScratch,
    scratch: PowerScratch,
) -> None:
    """Replace the even `power` of the cells that `choose_cells` lit. `choice` is as it left it."""
    count = _begin(hopping, cells, power, scratch)
    giver = 0
    turns_without_move = 0
    while turns_without_move <= count:
        taker = giver
        if scratch.power[giver] > 0:
            _weigh_moves(hopping, cells, cell_weight, count, giver, choice, scratch)
            taker = _best_taker(count, giver, scratch)
        if taker == giver:
            turns_without_move += 1
            giver = giver + 1 if giver < count else 0
            continue
        turns_without_move = 0
        scratch.power[giver] -= POWER_STEP
        scratch.power[taker] += POWER_STEP
        for i in range(count):
            scratch.noise[i] += POWER_STEP * (scratch.leak[i, taker] - scratch.leak[i, giver])
    for i in range(count):
        power[scratch.cell[i]] = scratch.power[i]
