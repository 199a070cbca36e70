"""Choose the multipliers. That decides how tight the bound is, not whether it holds."""

import copy
import math

import numpy as np

from baselines.policies.layout.bounds.beams import BeamCases
from baselines.policies.layout.bounds.relaxation import Choices, Multipliers, Relaxation
from baselines.policies.layout.search.descent import descend, new_descent
from baselines.policies.layout.search.inputs import even_start, search_input
from sat_env import Snapshot
from sat_env.seam.model import FloatArray, parts_of

_ROUNDS, _STEPS, _SHORTLIST = 7, 20, 24
_STEP_SIZES = np.geomspace(0.1, 0.01, _ROUNDS)
_SOFTNESS = np.geomspace(0.03, 0.003, _ROUNDS)  # as a share of an amplifier's mean cost
_MOMENTUM = 0.8
_LEAST_GAIN, _GAIN_RATIO = 0.03, 1.1

_POWER_GRID_LOSS = 0.001
"""The share of the bound that may be given up by rounding power the safe way."""


def layout_bound(snapshot: Snapshot, payload: str) -> float:
    relaxation, squared = Relaxation(snapshot, payload), snapshot.demand_mbps**2
    at, cost = _first_multipliers(snapshot, payload, relaxation)
    if cost <= 1e-9 * squared.sum():
        return 0.0
    amplifier_cost = cost / len(relaxation.plans)
    tolerance = max(_POWER_GRID_LOSS * cost, 1e-7 * squared.sum()) / len(relaxation.plans)
    at = _climb(relaxation, at, squared, amplifier_cost)
    return max(relaxation.proven(at, tolerance) / float(squared.sum()) - 1e-12, 0.0)


def _first_multipliers(
    snapshot: Snapshot, payload: str, relaxation: Relaxation
) -> tuple[Multipliers, float]:
    """Return the prices at the end of the search's descent in real numbers, and its cost."""
    problem = search_input(snapshot, payload, pooled=True)
    solution = even_start(problem, "carriers" in parts_of(payload))
    descent, links = new_descent(problem, solution), problem.links
    cost = descend(problem, solution, descent, 200, 0.08, 0.0)
    user, priced = snapshot.demand_mbps**2, descent.slopes.by_weight
    shared = links.twin != np.arange(len(links.twin))
    cheaper = np.minimum(priced, priced[links.twin])
    user[links.user[shared]] = np.minimum(cheaper, links.demand_mbps**2)[shared]
    power = solution.conflict_price[-1]
    if problem.flexible_power:
        free = solution.power < 0.99 * problem.amplifier_limit
        power = max(-descent.by_log_power[free].sum(), 0.0) / (solution.power[free].sum() or 1.0)
    conflict = solution.conflict_price[:-1][relaxation.is_relaxed]
    return Multipliers(user, np.array([power]), np.tile(conflict[:, None], problem.band)), cost


def _climb(
    relaxation: Relaxation, at: Multipliers, squared: FloatArray, amplifier_cost: float
) -> Multipliers:
    """Return the best multipliers met on a gradient ascent, with each amplifier's minimum softened.

    A round lists each amplifier's best choices on a grid of gains, and takes steps on those alone.
    """
    grid, shared = _grid(relaxation), np.bincount(relaxation.links.user) > 1
    typical = at.user[shared].mean() if shared.any() else 0.0
    carrier_cost = amplifier_cost / relaxation.band
    scales = Multipliers(
        shared * (at.user + np.minimum(typical, squared)) / 2,
        5 * (at.power + carrier_cost) / relaxation.budget,
        at.conflict + 8 * carrier_cost,
    )
    velocities = [np.zeros_like(scale) for scale in scales]
    choices, highest = _shortlist(relaxation, grid, at)
    best = copy.deepcopy(at)
    for size, softness in zip(_STEP_SIZES, _SOFTNESS * amplifier_cost, strict=True):
        starts = np.searchsorted(choices.amplifier, np.arange(len(relaxation.plans)))
        for _ in range(_STEPS):
            values = relaxation.values(choices, at)
            least = np.minimum.reduceat(values, starts)
            weight = np.exp((least[choices.amplifier] - values) / softness)
            weight /= np.add.reduceat(weight, starts)[choices.amplifier]
            slopes = relaxation.slopes(choices[weight > 1e-3], weight[weight > 1e-3], at)
            for now, slope, velocity, scale in zip(at, slopes, velocities, scales, strict=True):
                velocity += (1 - _MOMENTUM) * (slope - velocity)
                np.maximum(now + size * scale * velocity, 0, out=now)
            np.minimum(at.user, squared, out=at.user)
        choices, value = _shortlist(relaxation, grid, at)
        if value > highest:
            best, highest = copy.deepcopy(at), value
    return best


def _grid(relaxation: Relaxation) -> BeamCases:
    """Return every beam with every number of carriers and each gain of a coarse grid."""
    gains = np.ones(1)
    if relaxation.flexible_power:
        gains = _LEAST_GAIN * _GAIN_RATIO ** np.arange(
            math.log(relaxation.limit / _LEAST_GAIN, _GAIN_RATIO)
        )
    shape = len(relaxation.links.first) - 1, relaxation.band + 1, len(gains)
    beam, carriers, step = np.indices(shape).reshape(3, -1)
    return BeamCases(beam, carriers, gains[step], np.zeros(len(beam)))


def _shortlist(relaxation: Relaxation, grid: BeamCases, at: Multipliers) -> tuple[Choices, float]:
    """Return each amplifier's best choices on the grid, and the Lagrangian's least value there."""
    charges = relaxation.charges(at)
    shape = *charges.shape, -1
    gain, price = grid.gain.reshape(shape), grid.price.reshape(shape)
    power = gain[0] * np.arange(relaxation.band + 1)[:, None]
    table = relaxation.bounds(grid, at).reshape(shape) + charges[..., None] + at.power * power
    fields, total = [], relaxation.constant(at)
    for j, (beams, plans) in enumerate(zip(relaxation.beams, relaxation.plans, strict=True)):
        values = table[beams, plans].sum(axis=1)
        values[power[plans].sum(axis=1) > relaxation.limit * _GAIN_RATIO**0.5] = np.inf
        best = np.argsort(values, axis=None)[: min(_SHORTLIST, np.isfinite(values).sum())]
        plan, step = np.unravel_index(best, values.shape)
        total += values.min()
        prices = price[beams, plans[plan], step[:, None]]
        fields.append((np.full(len(best), j), plans[plan], gain[0, 0, step], prices))
    return Choices(*map(np.concatenate, zip(*fields, strict=True))), total
