"""The rules for beam hopping, which choose the cells to light from the queues alone.

Each takes `Queues` and returns the cells' indices. The first five ignore interference. The others
search for the pattern that sends the most weighted traffic, and the last also chooses its powers.
"""

import zlib

import numpy as np

from sat_env import Illumination, Queues
from sat_env.seam.hopping import NEEDS_FLEXIBLE_POWER, best_cells, best_illumination, compiled_form
from sat_env.seam.model import FloatArray, IntArray


def random(queues: Queues) -> IntArray:
    """Light any cells, all equally likely. The users, the queues and the slot seed the choice."""
    order = np.random.default_rng(seed_of(queues)).permutation(len(queues.waiting_mbit))
    return np.sort(order[: queues.lit_beams])


def round_robin(queues: Queues) -> IntArray:
    """Light cells whose numbers are evenly spaced, and move on by one in each slot."""
    cells = len(queues.waiting_mbit)
    lit_beams = queues.lit_beams
    in_first_slot = np.ceil(np.arange(lit_beams) * cells / lit_beams).astype(np.int64)
    return np.sort((in_first_slot + queues.slot) % cells)


def longest_queue(queues: Queues) -> IntArray:
    """Light the cells where the most traffic waits, whatever their interference."""
    return _highest(queues.waiting_mbit.sum(axis=1), queues.lit_beams)


def max_rate(queues: Queues) -> IntArray:
    """Light the cells that can send the most in this slot, whatever its age or the interference."""
    return _highest(_sendable_mbit(queues), queues.lit_beams)


def proportional_fair(queues: Queues) -> IntArray:
    """Light the cells with the highest ratio of what they can send to the mean of what they sent.

    The mean is over the episode so far. It counts one more packet, so that it is never 0.
    """
    hopping, _ = compiled_form(queues)
    mean_sent_mbit = (queues.sent_mbit + hopping.packet_mbit) / (queues.slot + 1)
    return _highest(_sendable_mbit(queues) / mean_sent_mbit, queues.lit_beams)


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


def deadline_power(queues: Queues) -> Illumination:
    """Take the cells of `deadline`, and move power between them while that raises its objective."""
    if not queues.hopping.flexible_power:
        raise ValueError(f"deadline-power {NEEDS_FLEXIBLE_POWER}")
    hopping, _ = compiled_form(queues)
    cell_weights = np.ones(len(queues.waiting_mbit))
    return best_illumination(queues, cell_weights, hopping.urgency)


def seed_of(queues: Queues) -> tuple[int, int]:
    """Return a seed that depends only on the users, the queues and the slot."""
    state = queues.mean_arrivals_mbit.tobytes() + queues.waiting_mbit.tobytes()
    return zlib.crc32(state), queues.slot


def _sendable_mbit(queues: Queues) -> FloatArray:
    """Return what each cell would send in this slot if no other were lit."""
    _, cells = compiled_form(queues)
    return np.minimum(queues.waiting_mbit.sum(axis=1), cells.alone_mbit)


def _highest(scores: FloatArray, count: int) -> IntArray:
    """Return the cells with the highest scores. Of equal ones, the first goes first."""
    return np.sort(np.argsort(-scores, kind="stable")[:count])
