"""The lower bound on a layout: choose good Lagrange multipliers, and prove the bound they give.

Any multipliers give a valid bound (see `relaxation.py`), so this file decides only how tight it is.
They start from the prices at which the search's descent ends, and rise by gradient ascent on the
Lagrangian's least value.
"""

import copy
import math

import numpy as np

from baselines.policies.layout.bounds.beams import BeamCases
from baselines.policies.layout.bounds.relaxation import Choices, Multipliers, Relaxation
from baselines.policies.layout.search.descent import NEAR_LIMIT, descend, new_descent
from baselines.policies.layout.search.inputs import even_start, search_input
from sat_env import Snapshot
from sat_env.seam.model import FloatArray, parts_of

_ROUNDS = 7
_STEPS_IN_A_ROUND = 20
_STEP_SIZES = np.geomspace(0.1, 0.01, _ROUNDS)
_SOFTNESS = np.geomspace(0.03, 0.003, _ROUNDS)  # as a share of an amplifier's mean cost
_MOMENTUM = 0.8

_SHORTLIST = 24
"""How many of each amplifier's best choices a round considers."""

# The ascent tries gains on a geometric grid.
_LEAST_GAIN = 0.03
_GAIN_RATIO = 1.1

_POWER_GRID_LOSS = 0.001
"""The share of the bound that may be given up by rounding power the safe way."""

_NEGLIGIBLE_NQU = 1e-9  # If the descent reaches this, the bound is 0.
_LEAST_GRID_LOSS_NQU = 1e-7  # This much may always be given up, so that the proof ends soon.
_ROUNDING_NQU = 1e-12  # It is taken off the bound, so that rounding cannot lift that too high.
_NEGLIGIBLE_WEIGHT = 1e-3  # A choice with less weight in its amplifier's mixture is left out.


def layout_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below."""
    relaxation = Relaxation(snapshot, payload)
    amplifiers = len(relaxation.plans)
    squared_demand = snapshot.demand_mbps**2
    cost_if_unserved = float(squared_demand.sum())
    multipliers, cost = _first_multipliers(snapshot, payload, relaxation)
    if cost <= _NEGLIGIBLE_NQU * cost_if_unserved:
        return 0.0
    multipliers = _climb(relaxation, multipliers, squared_demand, cost / amplifiers)
    tolerance = max(_POWER_GRID_LOSS * cost, _LEAST_GRID_LOSS_NQU * cost_if_unserved) / amplifiers
    return max(relaxation.proven(multipliers, tolerance) / cost_if_unserved - _ROUNDING_NQU, 0.0)


def _first_multipliers(
    snapshot: Snapshot, payload: str, relaxation: Relaxation
) -> tuple[Multipliers, float]:
    """Return the prices at the end of the search's descent in real numbers, and its cost."""
    inputs = search_input(snapshot, payload, pooled=True)
    solution = even_start(inputs, flexible_carriers="carriers" in parts_of(payload))
    descent = new_descent(inputs, solution)
    cost = descend(inputs, solution, descent, steps=200, first_size=0.08, last_size=0.0)

    # A shared user's multiplier is its cheaper priced cost. Any other's is its cost when unserved.
    links = inputs.links
    priced_cost = descent.slopes.by_weight
    is_shared = links.twin != np.arange(len(links.twin))
    cheaper = np.minimum(priced_cost, priced_cost[links.twin])
    user = snapshot.demand_mbps**2
    user[links.user[is_shared]] = np.minimum(cheaper, links.demand_mbps**2)[is_shared]

    conflict_prices, budget_price = solution.conflict_price[:-1], solution.conflict_price[-1]
    if inputs.flexible_power:
        below_limit = solution.power < NEAR_LIMIT * inputs.amplifier_limit
        worth = max(-descent.by_log_power[below_limit].sum(), 0.0)
        power = worth / (solution.power[below_limit].sum() or 1.0)
    else:
        power = budget_price

    conflict = conflict_prices[relaxation.is_relaxed]
    return Multipliers(user, np.array([power]), np.tile(conflict[:, None], inputs.band)), cost


def _climb(
    relaxation: Relaxation,
    multipliers: Multipliers,
    squared_demand: FloatArray,
    amplifier_cost: float,
) -> Multipliers:
    """Return the best multipliers met on a gradient ascent, with each amplifier's minimum softened.

    A round lists each amplifier's best choices on a grid of gains, and takes steps on those alone.
    """
    grid = _grid(relaxation)
    scales = _step_scales(relaxation, multipliers, squared_demand, amplifier_cost)
    velocities = [np.zeros_like(scale) for scale in scales]
    choices, highest = _shortlist(relaxation, grid, multipliers)
    best = copy.deepcopy(multipliers)
    for size, softness in zip(_STEP_SIZES, _SOFTNESS * amplifier_cost, strict=True):
        for _ in range(_STEPS_IN_A_ROUND):
            slopes = _softened_slopes(relaxation, choices, multipliers, softness)
            for values, slope, velocity, scale in zip(
                multipliers, slopes, velocities, scales, strict=True
            ):
                velocity += (1 - _MOMENTUM) * (slope - velocity)
                np.maximum(values + size * scale * velocity, 0, out=values)
            np.minimum(multipliers.user, squared_demand, out=multipliers.user)
        choices, value = _shortlist(relaxation, grid, multipliers)
        if value > highest:
            best = copy.deepcopy(multipliers)
            highest = value
    return best


def _step_scales(
    relaxation: Relaxation, start: Multipliers, squared_demand: FloatArray, amplifier_cost: float
) -> Multipliers:
    """Return the unit of each multiplier's steps. Those of users with one link never move."""
    is_shared = np.bincount(relaxation.links.user) > 1
    typical = start.user[is_shared].mean() if is_shared.any() else 0.0
    carrier_cost = amplifier_cost / relaxation.band
    return Multipliers(
        user=is_shared * (start.user + np.minimum(typical, squared_demand)) / 2,
        power=5 * (start.power + carrier_cost) / relaxation.budget,
        conflict=start.conflict + 8 * carrier_cost,
    )


def _softened_slopes(
    relaxation: Relaxation, choices: Choices, multipliers: Multipliers, softness: float
) -> Multipliers:
    """Return the Lagrangian's slopes if each amplifier mixes its choices by a softmin."""
    starts = np.searchsorted(choices.amplifier, np.arange(len(relaxation.plans)))
    values = relaxation.values(choices, multipliers)
    least = np.minimum.reduceat(values, starts)
    weight = np.exp((least[choices.amplifier] - values) / softness)
    weight /= np.add.reduceat(weight, starts)[choices.amplifier]
    matters = weight > _NEGLIGIBLE_WEIGHT
    return relaxation.slopes(choices[matters], weight[matters], multipliers)


def _grid(relaxation: Relaxation) -> BeamCases:
    """Return every beam with every number of carriers and each gain of a coarse grid."""
    gains = np.ones(1)
    if relaxation.flexible_power:
        steps_to_limit = math.log(relaxation.limit / _LEAST_GAIN, _GAIN_RATIO)
        gains = _LEAST_GAIN * _GAIN_RATIO ** np.arange(steps_to_limit)
    beams = len(relaxation.links.first) - 1
    beam, carriers, step = np.indices((beams, relaxation.band + 1, len(gains))).reshape(3, -1)
    return BeamCases(beam, carriers, gains[step], price=np.zeros(len(beam)))


def _shortlist(
    relaxation: Relaxation, grid: BeamCases, multipliers: Multipliers
) -> tuple[Choices, float]:
    """Return each amplifier's best choices on the grid, and the Lagrangian's least value there."""
    charges = relaxation.charges(multipliers)
    shape = (*charges.shape, -1)  # by beam, number of carriers and gain
    gains = grid.gain.reshape(shape)[0, 0]  # They are the same for all beams and carriers.
    power = gains * np.arange(relaxation.band + 1)[:, None]
    bounds = relaxation.bounds(grid, multipliers).reshape(shape)
    beam_values = bounds + charges[..., None] + multipliers.power * power
    time_price = grid.price.reshape(shape)

    shortlists = []
    total = relaxation.constant(multipliers)
    for j, (beams, plans) in enumerate(zip(relaxation.beams, relaxation.plans, strict=True)):
        values = beam_values[beams, plans].sum(axis=1)
        over_limit = power[plans].sum(axis=1) > relaxation.limit * _GAIN_RATIO**0.5
        values[over_limit] = np.inf
        total += values.min()
        count = min(_SHORTLIST, np.isfinite(values).sum())
        plan, step = np.unravel_index(np.argsort(values, axis=None)[:count], values.shape)
        shortlist = Choices(
            amplifier=np.full(count, j),
            carriers=plans[plan],
            gain=gains[step],
            time_price=time_price[beams, plans[plan], step[:, None]],
        )
        shortlists.append(shortlist)
    return Choices.joined(shortlists), total
