"""Share the power among the lit cells, so that the traffic sent is worth the most.

Each lit beam starts with the even power, and a reserve holds the rest of the budget. They take
turns as the *giver*, which offers one step of power to each of the others. The best *taker* gets
it, if that raises the total worth. The search ends when no such move is left.

Arrays here are indexed by a beam's place among the L lit ones. The reserve has the place L.

To a lit cell, all takers that do not interfere in it are alike. So a move has only a few *cases*
for each cell: such a taker, the cell itself, and each beam that does interfere. Those are rated.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray
from sat_env.kernels.hopping.arrays import MOST_POWER, CellArrays, HoppingArrays
from sat_env.kernels.hopping.gains import ChoiceScratch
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
    noise: FloatArray  # (L,) with the interference, over the noise alone
    worth: FloatArray  # (L + 1,) the total after the move to each taker
    case: IndexArray  # (L, L + 1) which case each taker is to each lit cell
    first_case: IndexArray  # (L + 1,) where each lit cell's cases begin
    leak: FloatArray  # by case, the cell's SNR from the taker at the even power, or else 0
    sinr: FloatArray  # by case, after the move
    capacity_mbit: FloatArray  # by case
    case_worth: FloatArray  # by case, of what the cell sends


def new_power_scratch(lit_beams: int) -> PowerScratch:
    holders = lit_beams + 1
    leak, sinr, capacity_mbit, case_worth = np.empty((4, lit_beams * holders))
    return PowerScratch(
        cell=np.empty(lit_beams, np.int64),
        ages=np.empty(lit_beams, np.int64),
        power=np.empty(holders),
        noise=np.empty(lit_beams),
        worth=np.empty(holders),
        case=np.empty((lit_beams, holders), np.uint32),
        first_case=np.empty(holders, np.uint32),
        leak=leak,
        sinr=sinr,
        capacity_mbit=capacity_mbit,
        case_worth=case_worth,
    )


@inlined
def _list_cases(
    hopping: HoppingArrays, cells: CellArrays, count: int, scratch: PowerScratch
) -> None:
    """List each lit cell's cases, and add up its interference at the even power."""
    cases = 0
    for i in range(count):
        entry = hopping.entry[scratch.cell[i]]
        scratch.first_case[i] = cases
        scratch.case[i, :] = cases  # The first case is that of a taker that does not interfere.
        scratch.leak[cases] = 0.0
        cases += 1
        scratch.noise[i] = 1.0
        for taker in range(count):
            leak = cells.leak[entry[scratch.cell[taker]]]
            scratch.noise[i] += leak
            if leak > 0 or taker == i:
                scratch.case[i, taker] = cases
                scratch.leak[cases] = leak
                cases += 1
    scratch.first_case[count] = cases


@inlined
def _begin(
    hopping: HoppingArrays, power: FloatArray, choice: ChoiceScratch, scratch: PowerScratch
) -> int:
    """List the lit cells at the even power, and return their number."""
    count = 0
    for cell in range(len(power)):
        if power[cell]:
            scratch.cell[count] = cell
            count += 1
    for i in range(count):
        scratch.power[i] = 1.0
        scratch.ages[i] = 0
        for older_mbit in choice.older_mbit[:, scratch.cell[i]]:
            scratch.ages[i] += older_mbit > 0
    scratch.power[count] = hopping.lit_beams - count
    return count


@inlined
def _rate_moves(
    hopping: HoppingArrays, cells: CellArrays, count: int, giver: int, scratch: PowerScratch
) -> None:
    """Fill in each case's capacity after a move from the giver, which may be the taker too."""
    for i in range(count):
        snr = cells.snr[scratch.cell[i]]
        power = scratch.power[i] - POWER_STEP * (i == giver)
        noise = scratch.noise[i] - POWER_STEP * scratch.leak[scratch.case[i, giver]]
        for case in range(scratch.first_case[i], scratch.first_case[i + 1]):
            scratch.sinr[case] = snr * power / (noise + POWER_STEP * scratch.leak[case])
        scratch.sinr[scratch.case[i, i]] = snr * (power + POWER_STEP) / noise
    cases = scratch.first_case[count]
    carrier_rates(hopping.link, scratch.sinr[:cases], 1.0, scratch.capacity_mbit)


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
        for case in range(scratch.first_case[i], scratch.first_case[i + 1]):
            worth = 0.0
            for age in range(scratch.ages[i]):
                worth += choice.rise[age] * min(scratch.capacity_mbit[case], older_mbit[age])
            scratch.case_worth[case] = cell_weight[cell] * worth
        case_of = scratch.case[i]
        for taker in range(holders):
            scratch.worth[taker] += scratch.case_worth[case_of[taker]]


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
    count = _begin(hopping, power, choice, scratch)
    _list_cases(hopping, cells, count, scratch)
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
            from_taker = scratch.leak[scratch.case[i, taker]]
            from_giver = scratch.leak[scratch.case[i, giver]]
            scratch.noise[i] += POWER_STEP * (from_taker - from_giver)
    for i in range(count):
        power[scratch.cell[i]] = scratch.power[i]
