"""One time slot for a batch of hopping environments: light cells, serve queues and observe."""

import math
from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import EpisodeArrays, FloatArray, RecordArray, SingleArray
from sat_env.kernels.hopping.arrays import (
    ARRIVED,
    EXPIRED,
    NEARLY_ZERO,
    POWER,
    SERVED,
    CellArrays,
    Control,
    HoppingArrays,
    QueueArrays,
)
from sat_env.kernels.hopping.gains import ChoiceScratch, new_choice_scratch
from sat_env.kernels.hopping.links import capacities
from sat_env.kernels.hopping.power import PowerScratch, new_power_scratch, share_power
from sat_env.kernels.hopping.queues import arrive, send
from sat_env.kernels.hopping.search import choose_cells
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


class SlotScratch(NamedTuple):
    """The working memory of one thread."""

    choice: ChoiceScratch
    power: PowerScratch


def new_slot_scratch(hopping: HoppingArrays, control: Control) -> SlotScratch:
    searches_power = control.by_weights and control.flexible_power
    power = new_power_scratch(hopping.lit_beams if searches_power else 0)
    return SlotScratch(new_choice_scratch(hopping), power)


@inlined
def _light_highest(scores: FloatArray, lit_beams: int, lit: FloatArray) -> None:
    """Light the cells with the highest scores. Of equal ones, the first goes first."""
    for cell in range(len(lit)):
        lit[cell] = -math.inf if scores[cell] == DARK_SCORE else scores[cell]
    # `ties` counts how many more of the cells with the least score may be lit.
    least, ties = least_of_highest(lit, lit_beams)
    for cell in range(len(lit)):
        tied = scores[cell] == least
        ties -= tied
        among_highest = (scores[cell] > least) | (tied & (ties >= 0))
        lit[cell] = among_highest & (scores[cell] != DARK_SCORE)


@inlined
def _set_powers(entries: FloatArray, lit_beams: int, lit: FloatArray) -> None:
    """Give each lit cell the power of its entry, and scale all down if they exceed the budget."""
    for cell in range(len(lit)):
        lit[cell] *= 1 + min(max(entries[cell], -1.0), 1.0)
    total = _total(lit)
    scale = lit_beams / total if total > lit_beams else 1.0
    for cell in range(len(lit)):
        lit[cell] *= scale


@inlined
def light(
    hopping: HoppingArrays,
    control: Control,
    cells: CellArrays,
    waiting_mbit: FloatArray,
    action: FloatArray,
    lit: FloatArray,
    scratch: SlotScratch,
) -> None:
    """Fill in `lit` with each cell's power, from its score or from its weight in the rule."""
    choice = scratch.choice
    if control.by_weights:
        for cell, entry in enumerate(action):
            clipped = min(max(entry, -1.0), 1.0)
            choice.weight[cell] = math.exp(_LOG_OF_MOST_WEIGHT * clipped)
        choose_cells(hopping, cells, waiting_mbit, choice.weight, hopping.urgency, lit, choice)
        if control.flexible_power:
            share_power(hopping, cells, choice.weight, lit, choice, scratch.power)
    else:
        _light_highest(action, hopping.lit_beams, lit)
        if control.flexible_power:
            _set_powers(action[len(lit) :], hopping.lit_beams, lit)


@inlined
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


@inlined
def _add_to_episode(metrics: RecordArray, slots: int, totals: FloatArray) -> None:
    """Add a time slot to the `totals`, and report the episode so far in the one record."""
    record = metrics[0]
    totals[ARRIVED] += record.arrived_mbit
    totals[SERVED] += record.served_mbit
    totals[EXPIRED] += record.expired_mbit
    totals[POWER] += record.power_w
    record.episode_arrived_mbit = totals[ARRIVED]
    record.episode_served_mbit = totals[SERVED]
    record.episode_expired_mbit = totals[EXPIRED]
    record.episode_power_w = totals[POWER] / slots
    record.episode_loss = record.episode_expired_mbit / (record.episode_arrived_mbit or 1.0)


@kernel
def hop_batch(
    hopping: HoppingArrays,
    control: Control,
    batch: HoppingBatchArrays,
    step: StepArrays,
    scratch: SlotScratch,
    start: int,
    end: int,
) -> None:
    """Step the environments in `acting`, from `start` up to `end`."""
    episode, batch_cells, batch_queues = batch
    choice = scratch.choice
    for env_index in range(start, end):
        if not step.acting[env_index]:
            continue
        cells = CellArrays(
            batch_cells.snr[env_index],
            batch_cells.leak[env_index],
            batch_cells.alone_mbit[env_index],
            batch_cells.mean_mbit[env_index],
        )
        queues = QueueArrays(
            batch_queues.waiting_mbit[env_index],
            batch_queues.bursting[env_index],
            batch_queues.lit[env_index],
            batch_queues.sent_mbit[env_index],
            batch_queues.totals[env_index],
        )
        waiting_mbit = queues.waiting_mbit
        lit = queues.lit
        prefetch(waiting_mbit)
        light(hopping, control, cells, waiting_mbit, step.actions[env_index], lit, scratch)
        count = 0
        for cell in range(len(lit)):  # Without a branch, which the processor could not predict.
            choice.listed[count] = cell
            count += lit[cell] > 0
        lit_cells = choice.listed[:count]
        capacities(hopping, cells, lit_cells, lit, choice.sinr, choice.capacity_mbit)
        metrics = step.metrics[env_index]
        metrics.arrived_mbit = _total(waiting_mbit[:, 0])
        metrics.served_mbit = send(lit_cells, choice.capacity_mbit, waiting_mbit, queues.sent_mbit)
        metrics.expired_mbit = _total(waiting_mbit[:, -1])
        metrics.power_w = control.even_power_w * _total(lit)
        loss = metrics.expired_mbit / max(_total(cells.mean_mbit), NEARLY_ZERO)
        step.rewards[env_index] = 0.0 - loss  # Negating a loss of 0 would give -0.0.
        episode.step[env_index, 0] += 1
        _add_to_episode(step.metrics[env_index:], episode.step[env_index, 0], queues.totals)
        prefetch(step.reached[env_index])
        arrive(hopping, cells, episode.traffic_random[env_index], queues)
        observe_cells(hopping, cells, waiting_mbit, step.reached[env_index])


@inlined
def _total(values: FloatArray) -> float:
    total = 0.0
    for n in range(len(values)):
        total += values[n]
    return total
