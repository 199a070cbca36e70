"""The rules for beam hopping, which choose the cells to light from the queues alone.

Each takes `Queues` and returns the cells' indices. The first three ignore interference. The last
two call `best_cells`, which searches for the pattern that sends the most weighted traffic.
"""

import zlib

import numpy as np

from sat_env import Queues
from sat_env.seam.hopping import best_cells, compiled_form
from sat_env.seam.model import IntArray


def random(queues: Queues) -> IntArray:
    """Light any cells, all equally likely. The users, the queues and the slot seed the choice."""
    state = queues.mean_arrivals_mbit.tobytes() + queues.waiting_mbit.tobytes()
    seed = zlib.crc32(state), queues.slot
    order = np.random.default_rng(seed).permutation(len(queues.waiting_mbit))
    return np.sort(order[: queues.lit_beams])


def round_robin(queues: Queues) -> IntArray:
    """Light cells whose numbers are evenly spaced, and move on by one in each slot."""
    cells = len(queues.waiting_mbit)
    lit_beams = queues.lit_beams
    in_first_slot = (np.arange(lit_beams) * cells + lit_beams - 1) // lit_beams  # rounded up
    return np.sort((in_first_slot + queues.slot) % cells)


def longest_queue(queues: Queues) -> IntArray:
    """Light the cells where the most traffic waits, whatever their interference."""
    order = np.argsort(-queues.waiting_mbit.sum(axis=1), kind="stable")
    return np.sort(order[: queues.lit_beams])


def max_weight(queues: Queues) -> IntArray:
    """Search for the greatest sum of backlog times traffic sent, with interference."""
    backlog_mbit = queues.waiting_mbit.sum(axis=1)
    age_weights = np.ones(queues.hopping.deadline_slots)
    return best_cells(queues, backlog_mbit, age_weights)


def deadline(queues: Queues) -> IntArray:
    """Search for the most traffic sent, with interference, where an older bit counts for more."""
    hopping, _ = compiled_form(queues)
    cell_weights = np.ones(len(queues.waiting_mbit))
    return best_cells(queues, cell_weights, hopping.urgency)
