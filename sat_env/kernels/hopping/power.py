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
    ages: IntArray  # (L,) how many ages there are up to that of the oldest traffic
    power: FloatArray  # (L + 1,)
    leak: FloatArray  # (L, L + 1) the SNR in each lit cell from each other beam at the even power
    noise: FloatArray  # (L,) with the interference, over the noise alone
    sinr: FloatArray  # (L * (L + 1),) for each lit cell in turn, that after the move to each taker
    capacity_mbit: FloatArray  # laid out as `sinr`
    worth: FloatArray  # (L + 1,) the total after the move to each taker


def new_power_scratch(lit_beams: int) -> PowerScratch:
    holders = lit_beams + 1
    return PowerScratch(
        cell=np.empty(lit_beams, np.int64),
        ages=np.empty(lit_beams, np.int64),
        power=np.empty(holders),
        leak=np.empty((lit_beams, holders)),
        noise=np.empty(lit_beams),
        sinr=np.empty(lit_beams * holders),
        capacity_mbit=np.empty(lit_beams * holders),
        worth=np.empty(holders),
    )


@inlined
def _begin(
    hopping: HoppingArrays,
    cells: CellArrays,
    power: FloatArray,
    choice: ChoiceScratch,
    scratch: PowerScratch,
) -> int:
    """List the lit cells with their interference at the even power, and return their number."""
    count = 0
    for cell in range(len(power)):
        if power[cell]:
            scratch.cell[count] = cell
            count += 1
    for i in range(count):
        scratch.ages[i] = 0
        for older_mbit in choice.older_mbit[:, scratch.cell[i]]:
            scratch.ages[i] += older_mbit > 0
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
def _rate_moves(
    hopping: HoppingArrays, cells: CellArrays, count: int, giver: int, scratch: PowerScratch
) -> None:
    """Fill in the capacities after a move from the giver to each taker, itself included."""
    holders = count + 1
    for i in range(count):
        snr = cells.snr[scratch.cell[i]]
        leak = scratch.leak[i]
        sinr = scratch.sinr[i * holders :]
        power = scratch.power[i] - POWER_STEP * (i == giver)
        noise = scratch.noise[i] - POWER_STEP * leak[giver]
        for taker in range(holders):
            sinr[taker] = snr * power / (noise + POWER_STEP * leak[taker])
        sinr[i] = snr * (power + POWER_STEP) / noise
    carrier_rates(hopping.link, scratch.sinr[: count * holders], 1.0, scratch.capacity_mbit)


@inlined
def _weigh_moves(
    cell_weight: FloatArray, count: int, choice: ChoiceScratch, scratch: PowerScratch
) -> None:
    """Fill in the `worth` of what those capacities send, as the search for the cells counts it."""
    holders = count + 1
    for taker in range(holders):
        scratch.worth[taker] = 0.0
    for i in range(count):
        cell = scratch.cell[i]
        older_mbit = choice.older_mbit[:, cell]
        capacity_mbit = scratch.capacity_mbit[i * holders :]
        for taker in range(holders):
            worth = 0.0
            for age in range(scratch.ages[i]):
                worth += choice.rise[age] * min(capacity_mbit[taker], older_mbit[age])
            scratch.worth[taker] += cell_weight[cell] * worth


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
    count = _begin(hopping, cells, power, choice, scratch)
    giver = 0
    turns_without_move = 0
    while turns_without_move <= count:
        taker = giver
        if scratch.power[giver] > 0:
            _rate_moves(hopping, cells, count, giver, scratch)
            _weigh_moves(cell_weight, count, choice, scratch)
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
