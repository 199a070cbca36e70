"""A yardstick that knows every arrival: simulated annealing on an episode's whole schedule.

It minimises the traffic that expires, starting from the `deadline` rule's schedule. No real policy
could do this, and it proves nothing, since a better schedule may exist.

A queue sends and drops its oldest traffic first, so one number describes it: how much of all its
arrivals is gone. After a change in one time slot, later slots are recomputed only until that number
matches its old value.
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
from sat_env.seam.kernels import RandomState, kernel, random_below, uniform
from sat_env.seam.model import FloatArray, IntArray

MOVES_A_CHOICE = 200
"""How many changes are tried for each lit cell of each time slot."""

MAX_CELL_SLOTS = 10_000_000

_MOST_WORK = 400_000_000
"""A move costs about the square of the lit beams, so a large system gets fewer moves."""

_FIXED_WORK = 50  # What a move costs besides, in the same unit.
_SEED_MASK = 0x5DEECE66D  # An arbitrary mask, so that moves and episode use different streams.

# The first and last temperatures, as shares of what a beam can send in a time slot.
_HOT = 0.05
_COLD = 0.003

_EXCHANGE_REACH = 4
"""How many time slots apart two cells may be, to be exchanged."""


class Schedule(NamedTuple):
    """T time slots of K cells, and what they lead to. All traffic is in Mbit."""

    chosen: IntArray  # (T, lit beams) each beam's cell, or K if it is dark
    lit: FloatArray  # (T, K + 1) 1 or 0, and always 0 in the last column
    arrived: FloatArray  # (K, T) up to and including each slot
    due: FloatArray  # (K, T) what must be gone after each slot
    gone: FloatArray  # (K, T + 1) sent or expired, before each slot
    capacity: FloatArray  # (K, T)
    expired: FloatArray  # (K, T) in each slot
    listed: IntArray  # (lit beams,) working memory: one slot's lit cells
    sinr: FloatArray  # (lit beams,) the SINRs of those cells
    rates: FloatArray  # (lit beams,) the capacities of those cells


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
    most = MAX_CELL_SLOTS // episode.snapshot.system.beams
    if slots > most:
        raise ValueError(f"hindsight plans at most {most:,} slots of this system, not {slots:,}")
    replay = HoppingEpisode(episode.snapshot, episode.hopping, episode.seed)
    by_rule = []
    arrivals = []
    for _ in range(slots):
        lit_cells = deadline(replay.queues)
        by_rule.append(lit_cells)
        newest_mbit = replay.step(lit_cells).before_mbit[:, 0]
        arrivals.append(newest_mbit.copy())

    lit_beams = replay.queues.lit_beams
    schedule = _new_schedule(by_rule, arrivals, lit_beams, episode.hopping.deadline_slots)
    work_per_move = lit_beams**2 + _FIXED_WORK
    moves = min(moves_a_choice * slots * lit_beams, _MOST_WORK // work_per_move)
    random = np.array([episode.seed ^ _SEED_MASK], np.uint64)
    hopping, cells = compiled_form(replay.queues)
    change_mbit = _anneal(hopping, cells, schedule, moves, random)
    return [lit.nonzero()[0] for lit in schedule.lit] if change_mbit < 0 else by_rule


def _new_schedule(
    lit_cells: list[IntArray], arrivals: list[FloatArray], lit_beams: int, deadline_slots: int
) -> Schedule:
    """Return a schedule of these cells. It sends nothing until `_anneal` sets the capacities."""
    arrived = np.cumsum(arrivals, axis=0).T.copy()
    cells, slots = arrived.shape
    chosen = np.full((slots, lit_beams), cells, np.int64)
    lit = np.zeros((slots, cells + 1))
    for slot, in_slot in enumerate(lit_cells):
        chosen[slot, : len(in_slot)] = in_slot
        lit[slot, in_slot] = 1
    # What is due after a slot is what had arrived `deadline_slots - 1` slots before it.
    due = np.pad(arrived, [(0, 0), (deadline_slots - 1, 0)])[:, :slots].copy()
    gone = np.pad(due, [(0, 0), (1, 0)])
    return Schedule(
        chosen=chosen,
        lit=lit,
        arrived=arrived,
        due=due,
        gone=gone,
        capacity=np.zeros_like(due),
        expired=np.diff(gone),
        listed=np.empty(lit_beams, np.int64),
        sinr=np.empty(lit_beams),
        rates=np.empty(lit_beams),
    )


@kernel
def _set_capacity(schedule: Schedule, cell: int, slot: int, capacity: float) -> float:
    """Give a cell another capacity in one slot, and return how much more expires."""
    gone = schedule.gone[cell]
    expired = schedule.expired[cell]
    schedule.capacity[cell, slot] = capacity
    change = 0.0
    for t in range(slot, len(expired)):
        after_sending = min(gone[t] + schedule.capacity[cell, t], schedule.arrived[cell, t])
        after_expiry = max(after_sending, schedule.due[cell, t])
        change += after_expiry - after_sending - expired[t]
        expired[t] = after_expiry - after_sending
        if after_expiry == gone[t + 1]:
            break
        gone[t + 1] = after_expiry
    return change


@kernel
def _replace(
    hopping: HoppingArrays, cells: CellArrays, schedule: Schedule, slot: int, beam: int, new: int
) -> float:
    """Give one of a slot's beams another cell, or none, and return how much more expires."""
    chosen = schedule.chosen[slot]
    lit = schedule.lit[slot]
    dark = len(schedule.arrived)  # The index after the last cell stands for a dark beam.
    change = 0.0
    if chosen[beam] != dark:
        change += _set_capacity(schedule, chosen[beam], slot, 0.0)
    lit[chosen[beam]] = 0.0
    chosen[beam] = new
    lit[new] = 1.0 if new != dark else 0.0

    # Interference changes the capacity of every cell that is lit.
    count = 0
    for cell in chosen:
        schedule.listed[count] = cell  # The next cell overwrites a dark beam's entry.
        count += cell != dark
    capacities(hopping, cells, schedule.listed[:count], lit, schedule.sinr, schedule.rates)
    for i, cell in enumerate(schedule.listed[:count]):
        change += _set_capacity(schedule, cell, slot, schedule.rates[i])
    return change


@kernel
def _anneal(
    hopping: HoppingArrays, cells: CellArrays, schedule: Schedule, moves: int, random: RandomState
) -> float:
    """Improve the schedule, and return how much more expires than at first.

    A move lights another cell in a slot. Half of the moves take it from a slot nearby, in exchange.
    A beam that draws the cell that it already lights goes dark.
    """
    chosen = schedule.chosen
    lit = schedule.lit
    slots, lit_beams = chosen.shape
    cell_count = len(schedule.arrived)
    dark = cell_count
    for slot in range(slots):  # Replacing any beam's cell by itself sets the slot's capacities.
        beam = slot % lit_beams
        _replace(hopping, cells, schedule, slot, beam, chosen[slot, beam])

    total_change = 0.0
    temperature = _HOT * hopping.peak_mbit
    cooling = (_COLD / _HOT) ** (1 / max(moves, 1))
    for _ in range(moves):
        temperature *= cooling
        slot = random_below(random, slots)
        beam = random_below(random, lit_beams)
        other_slot = slot + random_below(random, 2 * _EXCHANGE_REACH + 1) - _EXCHANGE_REACH
        other_beam = random_below(random, lit_beams)
        exchange = uniform(random) < 0.5 and 0 <= other_slot < slots
        old = chosen[slot, beam]
        new = chosen[other_slot, other_beam] if exchange else random_below(random, cell_count)
        if new == old and not exchange:
            new = dark
        lights_a_cell_twice = lit[slot, new] > 0 or (exchange and lit[other_slot, old] > 0)
        if new == old or lights_a_cell_twice:
            continue

        change = _replace(hopping, cells, schedule, slot, beam, new)
        if exchange:
            change += _replace(hopping, cells, schedule, other_slot, other_beam, old)
        if change <= -temperature * math.log(uniform(random)):  # Metropolis's rule
            total_change += change
        else:
            _replace(hopping, cells, schedule, slot, beam, old)
            if exchange:
                _replace(hopping, cells, schedule, other_slot, other_beam, new)
    return total_change
