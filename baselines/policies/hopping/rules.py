"""Rules that choose the cells to light from the queues alone."""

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
    cells, lit_beams = len(queues.waiting_mbit), queues.lit_beams
    first = -(-np.arange(lit_beams) * cells // lit_beams)
    return np.sort((first + queues.slot) % cells)


def longest_queue(queues: Queues) -> IntArray:
    """Light the cells where the most traffic waits, whatever their interference."""
    order = np.argsort(-queues.waiting_mbit.sum(axis=1), kind="stable")
    return np.sort(order[: queues.lit_beams])


def max_weight(queues: Queues) -> IntArray:
    """Search for the greatest sum of backlog times traffic sent, with interference."""
    backlog_mbit = queues.waiting_mbit.sum(axis=1)
    return best_cells(queues, backlog_mbit, np.ones(queues.hopping.deadline_slots))


def deadline(queues: Queues) -> IntArray:
    """Search for the most traffic sent, with interference, where an older bit counts for more."""
    return best_cells(queues, np.ones(len(queues.waiting_mbit)), compiled_form(queues)[0].urgency)
