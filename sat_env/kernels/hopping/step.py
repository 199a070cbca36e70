"""One time slot for a batch of hopping environments: light cells, serve queues and observe."""

import math
from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import EpisodeArrays, FloatArray, SingleArray
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, QueueArrays
from sat_env.kernels.hopping.links import capacities
from sat_env.kernels.hopping.queues import arrive, send
from sat_env.kernels.hopping.search import ChoiceScratch, choose_cells
from sat_env.kernels.intrinsics import prefetch
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.kernels.sorting import least_of_highest
from sat_env.kernels.step import StepArrays

OTHER_FEATURES = 2
"""After its queue, a cell's observation has its mean arrivals and its capacity when lit alone."""

DARK_SCORE = float(np.float32(-0.999))
"""A cell with exactly this score is never lit. It lies in the action space, but no clipping or
rounding to whole numbers gives it."""

_LOG_OF_MOST_WEIGHT = math.log(10)


class HoppingBatchArrays(NamedTuple):
    """The state of every environment. Arrivals are drawn from `episode.traffic_random`."""

    episode: EpisodeArrays
    cells: CellArrays
    queues: QueueArrays


@inlined
def _light_highest(scores: FloatArray, lit_beams: int, lit: FloatArray) -> None:
    """Light the cells with the highest scores. Of equal ones, the first goes first."""
    for cell in range(len(lit)):
        lit[cell] = -math.inf if scores[cell] == DARK_SCORE else scores[cell]
    least, ties = least_of_highest(lit, lit_beams)
    for cell in range(len(lit)):
        tied = scores[cell] == least
        ties -= tied
        among_highest = (scores[cell] > least) | (tied & (ties >= 0))
        lit[cell] = among_highest & (scores[cell] != DARK_SCORE)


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
            clipped = min(max(entry, -1.0), 1.0)
            scratch.weight[cell] = math.exp(_LOG_OF_MOST_WEIGHT * clipped)
        choose_cells(hopping, cells, waiting_mbit, scratch.weight, hopping.urgency, lit, scratch)
    else:
        _light_highest(action, hopping.lit_beams, lit)


@kernel
def observe_cells(
    hopping: HoppingArrays, cells: CellArrays, waiting_mbit: FloatArray, observation: SingleArray
) -> None:
    """Fill in an observation, in units of what a beam can send at its centre in a time slot."""
    ages = waiting_mbit.shape[1]
    scale = 1 / hopping.peak_mbit
    by_cell = observation.reshape((len(waiting_mbit), ages + OTHER_FEATURES))
    for cell in range(len(waiting_mbit)):
        queue = waiting_mbit[cell]
        features = by_cell[cell]
        for age in range(len(queue)):
            features[age] = min(queue[age] * scale, LARGEST_FEATURE)
        features[ages] = min(cells.mean_mbit[cell] * scale, LARGEST_FEATURE)
        features[ages + 1] = min(cells.alone_mbit[cell] * scale, LARGEST_FEATURE)


@kernel
def hop_batch(
    hopping: HoppingArrays,
    by_weights: bool,
    batch: HoppingBatchArrays,
    step: StepArrays,
    scratch: ChoiceScratch,
    start: int,
    end: int,
) -> None:
    """Step the environments in `acting`, from `start` up to `end`."""
    episode, batch_cells, batch_queues = batch
    for env_index in range(start, end):
        if not step.acting[env_index]:
            continue
        cells = CellArrays(
            batch_cells.snr[env_index],
            batch_cells.leak[env_index],
            batch_cells.alone_mbit[env_index],
            batch_cells.mean_mbit[env_index],
        )
        waiting_mbit = batch_queues.waiting_mbit[env_index]
        lit = batch_queues.lit[env_index]
        prefetch(waiting_mbit)
        light(hopping, by_weights, cells, waiting_mbit, step.actions[env_index], lit, scratch)
        count = 0
        for cell in range(len(lit)):  # Without a branch, which the processor could not predict.
            scratch.listed[count] = cell
            count += lit[cell] > 0
        lit_cells = scratch.listed[:count]
        capacities(hopping, cells, lit_cells, scratch.sinr, scratch.capacity_mbit)
        metrics = step.metrics[env_index]
        metrics.arrived_mbit = _total(waiting_mbit[:, 0])
        metrics.served_mbit = send(lit_cells, scratch.capacity_mbit, waiting_mbit)
        metrics.expired_mbit = _total(waiting_mbit[:, -1])
        step.rewards[env_index] = 0.0 - metrics.expired_mbit / max(_total(cells.mean_mbit), 1e-300)
        queues = QueueArrays(waiting_mbit, batch_queues.bursting[env_index], lit)
        prefetch(step.reached[env_index])
        arrive(hopping, cells, episode.traffic_random[env_index], queues)
        episode.step[env_index, 0] += 1
        observe_cells(hopping, cells, waiting_mbit, step.reached[env_index])


@inlined
def _total(values: FloatArray) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total
