"""Actions, observations, and one time slot for each episode of a batch."""

import math
from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import EpisodeArrays, FloatArray, SingleArray
from sat_env.kernels.hints import prefetch
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, QueueArrays
from sat_env.kernels.hopping.links import capacities
from sat_env.kernels.hopping.queues import arrive, send
from sat_env.kernels.hopping.search import ChoiceScratch, choose_cells
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.kernels.step import StepArrays

OTHER_FEATURES = 2
"""After its queue, a cell's observation has its mean arrivals and its capacity when lit alone."""

DARK_SCORE = float(np.float32(-0.999))
"""A cell with exactly this score is never lit. It lies in the action space, but no clipping or
rounding to whole numbers gives it."""

_LOG_OF_MOST_WEIGHT = math.log(10)


class HoppingBatchArrays(NamedTuple):
    """The state of every episode. Arrivals are drawn from `episode.traffic_random`."""

    episode: EpisodeArrays
    cells: CellArrays
    queues: QueueArrays


@inlined
def _least_of_highest(values: FloatArray, count: int) -> tuple[float, int]:
    """Return the least of the `count` highest values, and how many of them equal it.

    This is quickselect, without a branch that depends on one value. It overwrites `values`.
    """
    size = len(values)
    while True:
        pivot, above, reached = values[size // 2], 0, 0
        for n in range(size):
            above += values[n] > pivot
            reached += values[n] >= pivot
        if above < count <= reached:
            return pivot, count - above
        side, kept = 1.0 if count <= above else -1.0, 0
        for n in range(size):
            value = values[np.uint64(kept)] = values[n]
            kept += side * value > side * pivot
        size, count = kept, count if count <= above else count - reached


@inlined
def _light_highest(scores: FloatArray, lit_beams: int, lit: FloatArray) -> None:
    """Light the cells with the highest scores. Of equal ones, the first goes first."""
    for cell in range(len(lit)):
        lit[cell] = -math.inf if scores[cell] == DARK_SCORE else scores[cell]
    least, ties = _least_of_highest(lit, lit_beams)
    for cell in range(len(lit)):
        tied = scores[cell] == least
        ties -= tied
        lit[cell] = ((scores[cell] > least) | (tied & (ties >= 0))) & (scores[cell] != DARK_SCORE)


@kernel
def light(
    hopping: HoppingArrays,
    by_weights: bool,
    cells: CellArrays,
    waiting_mbit: FloatArray,
    action: FloatArray,
    lit: FloatArray,
    scratch: ChoiceScratch,
) -> None:
    """Fill in `lit` from the cells' scores, or from their weights in the `deadline` rule."""
    if by_weights:
        for cell, entry in enumerate(action):
            scratch.weight[cell] = math.exp(_LOG_OF_MOST_WEIGHT * min(max(entry, -1.0), 1.0))
        choose_cells(hopping, cells, waiting_mbit, scratch.weight, hopping.urgency, lit, scratch)
    else:
        _light_highest(action, hopping.lit_beams, lit)


@kernel
def observe_cells(
    hopping: HoppingArrays, cells: CellArrays, waiting_mbit: FloatArray, observation: SingleArray
) -> None:
    """Fill in an observation, in units of what a beam can send at its centre in a time slot."""
    ages, scale = waiting_mbit.shape[1], 1 / hopping.peak_mbit
    by_cell = observation.reshape((len(waiting_mbit), ages + OTHER_FEATURES))
    for cell in range(len(waiting_mbit)):
        queue, features = waiting_mbit[cell], by_cell[cell]
        for age in range(len(queue)):
            features[age] = min(queue[age] * scale, LARGEST_FEATURE)
        features[ages] = min(cells.mean_mbit[cell] * scale, LARGEST_FEATURE)
        features[ages + 1] = min(cells.alone_mbit[cell] * scale, LARGEST_FEATURE)


@kernel
def hop_slots(
    hopping: HoppingArrays,
    by_weights: bool,
    batch: HoppingBatchArrays,
    step: StepArrays,
    scratch: ChoiceScratch,
    start: int,
    end: int,
) -> None:
    """Step the episodes in `acting`, from number `start` up to `end`."""
    episode, every_cell, every_queue = batch
    for i in range(start, end):
        if not step.acting[i]:
            continue
        cells = CellArrays(
            every_cell.snr[i], every_cell.leak[i], every_cell.alone_mbit[i], every_cell.mean_mbit[i]
        )
        waiting_mbit, lit = every_queue.waiting_mbit[i], every_queue.lit[i]
        prefetch(waiting_mbit)
        light(hopping, by_weights, cells, waiting_mbit, step.actions[i], lit, scratch)
        count = 0
        for cell in range(len(lit)):  # Without a branch, which the processor could not predict.
            scratch.listed[count] = cell
            count += lit[cell] > 0
        capacities(hopping, cells, scratch.listed[:count], scratch.sinr, scratch.capacity_mbit)
        metrics = step.metrics[i]
        metrics.arrived_mbit = _total(waiting_mbit[:, 0])
        metrics.served_mbit = send(scratch.listed[:count], scratch.capacity_mbit, waiting_mbit)
        metrics.expired_mbit = _total(waiting_mbit[:, -1])
        step.rewards[i] = 0.0 - metrics.expired_mbit / max(_total(cells.mean_mbit), 1e-300)
        queues = QueueArrays(waiting_mbit, every_queue.bursting[i], lit)
        prefetch(step.reached[i])
        arrive(hopping, cells, episode.traffic_random[i], queues)
        episode.step[i, 0] += 1
        observe_cells(hopping, cells, waiting_mbit, step.reached[i])


@inlined
def _total(values: FloatArray) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total
