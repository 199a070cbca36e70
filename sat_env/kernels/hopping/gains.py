"""What lighting one more cell would add to the worth of the traffic sent.

A bit is worth its cell's weight times the weight of its age. A dark cell's *gain* is its own worth,
less the *harm* that its beam would do to each lit cell. Its *victims* are the few lit cells that it
harmed most, when its gain was last worked out.
"""

import math
from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays
from sat_env.kernels.hopping.links import interferers_of
from sat_env.kernels.jit import inlined
from sat_env.kernels.link import carrier_rates

_MOST_VICTIMS = 3
_LIT_BEAMS_PER_VICTIM = 5
"""With fewer lit beams an exact gain costs little, so further victims would save no time."""


class ChoiceScratch(NamedTuple):
    """Working memory. Arrays are (K,) unless they say otherwise."""

    chosen: IntArray  # (lit beams,)
    listed: IntArray  # a list of cells, which the caller may use too
    rise: FloatArray  # (D,) how much more a bit of each age is worth than one a slot younger
    older_mbit: FloatArray  # (D, K) the traffic that has at least each age
    weight: FloatArray  # for the caller, to pass on as `cell_weight`
    noise: FloatArray  # with the lit beams' interference, over the noise alone
    sinr: FloatArray
    capacity_mbit: FloatArray
    worth: FloatArray  # unweighted, of what each cell sends, or would send if it were lit too
    gain: FloatArray  # or an upper bound on it
    victims: IndexArray  # (K, ranks) the worst hit first, padded with the cell itself
    victim_harm: FloatArray  # (K, ranks) the harm to each victim, as last worked out
    victim_noise: FloatArray  # (K, ranks) the victim's noise at that time
    rivals: IndexArray  # a list of the dark cells that may have the most gain
    harmed: IndexArray  # a list of lit cells
    harm: FloatArray  # to each cell of that list


def new_choice_scratch(hopping: HoppingArrays) -> ChoiceScratch:
    cells = len(hopping.entry)
    ages = len(hopping.urgency)
    ranks = min(math.ceil(hopping.lit_beams / _LIT_BEAMS_PER_VICTIM), _MOST_VICTIMS)
    weight, noise, sinr, capacity_mbit, worth, gain, harm = np.empty((7, cells))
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
        gain=gain,
        victims=np.empty((cells, ranks), np.uint32),
        victim_harm=np.zeros((cells, ranks)),
        victim_noise=np.zeros((cells, ranks)),
        rivals=np.empty(cells, np.uint32),
        harmed=np.empty(cells, np.uint32),
        harm=harm,
    )


@inlined
def update_worths(hopping: HoppingArrays, cells: CellArrays, scratch: ChoiceScratch) -> None:
    """Fill in every cell's `worth`, under the interference of the cells that are lit."""
    worth = scratch.worth
    for cell in range(len(worth)):
        scratch.sinr[cell] = cells.snr[cell] / scratch.noise[cell]
        worth[cell] = 0.0
    carrier_rates(hopping.link, scratch.sinr, 1.0, scratch.capacity_mbit)
    # The oldest is sent first, so of the traffic with at least some age, a cell sends all it can.
    for age, rise in enumerate(scratch.rise):
        older_mbit = scratch.older_mbit[age]
        for cell in range(len(worth)):
            worth[cell] += rise * min(scratch.capacity_mbit[cell], older_mbit[cell])


@inlined
def _sinr_under(
    hopping: HoppingArrays, cells: CellArrays, cell: int, beam: int, scratch: ChoiceScratch
) -> float:
    """Return a lit cell's SINR, if a dark beam were lit too."""
    noise = scratch.noise[cell] + cells.leak[hopping.entry[cell, beam]]
    return float(cells.snr[cell] / noise)


@inlined
def _rate_harms(
    hopping: HoppingArrays, weight: FloatArray, count: int, scratch: ChoiceScratch
) -> None:
    """Fill in the `harm` to the first `count` cells of `harmed`, if they had those of `sinr`."""
    carrier_rates(hopping.link, scratch.sinr[:count], 1.0, scratch.capacity_mbit)
    for n in range(count):
        cell = scratch.harmed[n]
        worth = 0.0
        for age in range(len(scratch.rise)):
            sent_mbit = min(scratch.capacity_mbit[n], scratch.older_mbit[age, cell])
            worth += scratch.rise[age] * sent_mbit
        scratch.harm[n] = weight[cell] * (scratch.worth[cell] - worth)


@inlined
def _note_victims(beam: int, count: int, scratch: ChoiceScratch) -> None:
    """Keep the cells with the most `harm` as a beam's victims. It overwrites their harms."""
    harm = scratch.harm
    for rank in range(scratch.victims.shape[1]):
        worst = 0
        most_harm = 0.0
        for n in range(count):
            worst = n if harm[n] > most_harm else worst
            most_harm = max(most_harm, harm[n])
        victim = scratch.harmed[worst] if most_harm > 0 else beam
        scratch.victims[beam, rank] = victim
        scratch.victim_harm[beam, rank] = most_harm
        scratch.victim_noise[beam, rank] = scratch.noise[victim]
        harm[worst] = 0.0


@inlined
def update_gain(
    hopping: HoppingArrays,
    cells: CellArrays,
    weight: FloatArray,
    lit: FloatArray,
    beam: int,
    scratch: ChoiceScratch,
) -> None:
    """Work out one dark cell's exact gain, and its victims."""
    interferers, _ = interferers_of(hopping, cells, beam)  # Interference is mutual.
    count = 0
    for j in range(len(interferers)):  # Without a branch, which the processor could not predict.
        scratch.harmed[np.uint64(count)] = interferers[j]
        count += lit[interferers[j]] > 0
    for n in range(count):
        scratch.sinr[n] = _sinr_under(hopping, cells, scratch.harmed[n], beam, scratch)
    _rate_harms(hopping, weight, count, scratch)
    gain = weight[beam] * scratch.worth[beam]
    for n in range(count):
        gain -= scratch.harm[n]
    scratch.gain[beam] = gain
    _note_victims(beam, count, scratch)


@inlined
def tighten_bounds(
    hopping: HoppingArrays,
    cells: CellArrays,
    weight: FloatArray,
    lit: FloatArray,
    beams: IndexArray,
    rank: int,
    scratch: ChoiceScratch,
) -> None:
    """Take off each of these beams' `gain` the harm to one of its victims, if that is still lit.

    A harm is worked out again only if the victim's noise has changed.
    """
    victims = scratch.victims[:, rank]
    victim_harm = scratch.victim_harm[:, rank]
    victim_noise = scratch.victim_noise[:, rank]
    outdated = scratch.listed
    count = 0
    for n in range(len(beams)):
        beam = beams[n]
        victim = victims[beam]
        outdated[np.uint64(count)] = beam
        count += (lit[victim] > 0) & (scratch.noise[victim] != victim_noise[beam])
    for n in range(count):
        beam = outdated[n]
        victim = victims[beam]
        scratch.harmed[n] = victim
        scratch.sinr[n] = _sinr_under(hopping, cells, victim, beam, scratch)
        victim_noise[beam] = scratch.noise[victim]
    _rate_harms(hopping, weight, count, scratch)
    for n in range(count):
        victim_harm[outdated[n]] = scratch.harm[n]
    for n in range(len(beams)):
        beam = beams[n]
        scratch.gain[beam] -= lit[victims[beam]] * victim_harm[beam]
