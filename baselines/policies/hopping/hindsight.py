"""A yardstick that knows every arrival: simulated annealing on an episode's whole schedule.

No real policy could do this, and it proves nothing, since a better schedule may exist.

A queue sends and drops its oldest traffic first, so one number describes it: how much of all its
arrivals is gone. A change in one time slot is followed only until that number is as it was.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.hopping.rules import deadline
from sat_env import Queues
from sat_env.seam.hopping import (
    CellArrays,
    HoppingArrays,
    HoppingEpisode,
    capacities,
    compiled_form,
)
from sat_env.seam.kernels import RandomState, inlined, kernel, uniform
from sat_env.seam.model import FloatArray, IntArray

MOVES_A_CHOICE = 200
"""How many changes are tried for each lit cell of each time slot."""

MAX_CELL_SLOTS = 10_000_000
# A move costs about the square of the lit beams, so a large system gets fewer: some seconds' worth.
_MOST_WORK = 400_000_000
# The temperatures, as shares of what a beam can send in a time slot.
_HOT, _COLD = 0.05, 0.003


class Schedule(NamedTuple):
    """T time slots of K cells, and what they lead to. All traffic is in Mbit."""

    chosen: IntArray  # (T, lit beams) each beam's cell, or K if it is dark
    lit: FloatArray  # (T, K + 1) 1 or 0, and always 0 in the last column
    arrived: FloatArray  # (K, T) up to and including each slot
    due: FloatArray  # (K, T) what must be gone after each slot
    gone: FloatArray  # (K, T + 1) sent or expired, before each slot
    capacity: FloatArray  # (K, T)
    expired: FloatArray  # (K, T) in each slot
    sinr: FloatArray  # (lit beams,) This and the rest are working memory.
    rates: FloatArray
    listed: IntArray


def hindsight(queues: Queues) -> IntArray:
    """Stand for the yardstick among the policies. An evaluation calls `plan` instead."""
    raise ValueError(
        "hindsight must know every arrival, and Queues hold only those so far; it runs in "
        "baselines.compare and in python -m baselines.evaluate --problem hopping"
    )


def plan(
    episode: HoppingEpisode, slots: int, moves_a_choice: int = MOVES_A_CHOICE
) -> list[IntArray]:
    """Return the cells to light in each slot, starting from those of the `deadline` rule.

    It plays a copy of the episode, whose arrivals never depend on the cells that are lit.
    """
    if slots > (most := MAX_CELL_SLOTS // episode.snapshot.system.beams):
        raise ValueError(f"hindsight plans at most {most:,} slots of this system, not {slots:,}")
    copy, chosen, arrivals = HoppingEpisode(episode.snapshot, episode.hopping, episode.seed), [], []
    for _ in range(slots):
        chosen.append(deadline(copy.queues))
        arrivals.append(copy.step(chosen[-1]).before_mbit[:, 0].copy())
    arrived = np.cumsum(arrivals, axis=0).T.copy()
    cells, lit_beams = len(arrived), copy.queues.lit_beams
    due = np.pad(arrived, [(0, 0), (episode.hopping.deadline_slots - 1, 0)])[:, :slots].copy()
    start, lit = np.full((slots, lit_beams), cells, np.int64), np.zeros((slots, cells + 1))
    for slot, own in enumerate(chosen):
        start[slot, : len(own)], lit[slot, own] = own, 1
    gone = np.pad(due, [(0, 0), (1, 0)])  # The schedule begins as one that sends nothing.
    effects = gone, np.zeros_like(due), np.diff(gone)
    scratch = np.empty(lit_beams), np.empty(lit_beams), np.empty(lit_beams, np.int64)
    schedule = Schedule(start, lit, arrived, due, *effects, *scratch)
    moves = min(moves_a_choice * start.size, _MOST_WORK // (lit_beams**2 + 50))
    random = np.array([episode.seed ^ 0x5DEECE66D], np.uint64)
    change_mbit = _anneal(*compiled_form(copy.queues), schedule, moves, random)
    return [row.nonzero()[0] for row in schedule.lit] if change_mbit < 0 else chosen


@kernel
def _set_capacity(schedule: Schedule, cell: int, slot: int, capacity: float) -> float:
    """Give a cell another capacity in one slot, and return how much more expires."""
    gone, expired, change = schedule.gone[cell], schedule.expired[cell], 0.0
    schedule.capacity[cell, slot] = capacity
    for t in range(slot, len(expired)):
        sent = min(gone[t] + schedule.capacity[cell, t], schedule.arrived[cell, t])
        after = max(sent, schedule.due[cell, t])
        change += after - sent - expired[t]
        expired[t] = after - sent
        if after == gone[t + 1]:
            break
        gone[t + 1] = after
    return change


@kernel
def _replace(
    hopping: HoppingArrays, cells: CellArrays, schedule: Schedule, slot: int, place: int, new: int
) -> float:
    """Give one of a slot's beams another cell, or none, and return how much more expires."""
    chosen, lit = schedule.chosen[slot], schedule.lit[slot]
    dark, change, count = len(schedule.arrived), 0.0, 0
    if chosen[place] != dark:
        change += _set_capacity(schedule, chosen[place], slot, 0.0)
    lit[chosen[place]] = 0.0
    chosen[place], lit[new] = new, 1.0 if new != dark else 0.0
    for cell in chosen:
        schedule.listed[count] = cell
        count += cell != dark
    capacities(hopping, cells, schedule.listed[:count], schedule.sinr, schedule.rates)
    for i, cell in enumerate(schedule.listed[:count]):
        change += _set_capacity(schedule, cell, slot, schedule.rates[i])
    return change


@inlined
def _below(random: RandomState, count: int) -> int:
    return int(uniform(random) * count)


@kernel
def _anneal(
    hopping: HoppingArrays, cells: CellArrays, schedule: Schedule, moves: int, random: RandomState
) -> float:
    """Improve the schedule, and return how much more expires than at first.

    A move lights another cell in a slot. Half of the moves take it from a slot nearby, in exchange.
    A beam that draws its own cell goes dark.
    """
    chosen, lit, total = schedule.chosen, schedule.lit, 0.0
    (slots, lit_beams), dark = chosen.shape, len(schedule.arrived)
    for slot in range(slots):
        _replace(hopping, cells, schedule, slot, slot % lit_beams, chosen[slot, slot % lit_beams])
    temperature, cooling = _HOT * hopping.peak_mbit, (_COLD / _HOT) ** (1 / max(moves, 1))
    for _ in range(moves):
        temperature *= cooling
        slot, place = _below(random, slots), _below(random, lit_beams)
        other, other_place = slot + _below(random, 9) - 4, _below(random, lit_beams)
        exchange = uniform(random) < 0.5 and 0 <= other < slots
        old = chosen[slot, place]
        new = chosen[other, other_place] if exchange else _below(random, dark)
        if new == old and not exchange:
            new = dark
        if new == old or lit[slot, new] or (exchange and lit[other, old]):
            continue
        change = _replace(hopping, cells, schedule, slot, place, new)
        if exchange:
            change += _replace(hopping, cells, schedule, other, other_place, old)
        if change <= -temperature * math.log(uniform(random)):
            total += change
            continue
        _replace(hopping, cells, schedule, slot, place, old)
        if exchange:
            _replace(hopping, cells, schedule, other, other_place, new)
    return total
