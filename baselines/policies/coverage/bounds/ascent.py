"""Choose the relaxation's multipliers. That decides how tight the bound is, not whether it holds."""

import copy

import numpy as np

from baselines.policies.coverage.bounds.beams import BeamCases
from baselines.policies.coverage.bounds.relaxation import Choices, Multipliers, Relaxation
from baselines.policies.coverage.search.descent import descend, new_descent
from baselines.policies.coverage.search.problem import even_start, problem_of
from sat_env import Snapshot
from sat_env.seam.model import FloatArray, parts_of

Q=dict(rounds=12, steps=20, short=30, lr0=0.01, lr1=0.001, t0=0.03, t1=0.003, ratio=1.08, b=0.8, lp=0.5, lc=1.0, verbose=0)
_POWER_GRID_LOSS = 0.001
"""The share of the bound that may be given up by rounding power the safe way."""


def coverage_bound(snapshot: Snapshot, payload: str) -> float:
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
    problem = problem_of(snapshot, payload, blind=True)
    solution = even_start(problem, "carriers" in parts_of(payload))
    descent, links = new_descent(problem, solution), problem.links
    cost = descend(problem, solution, descent, 400, 0.05, 0.0)
    user, priced = snapshot.demand_mbps**2, descent.slopes.by_weight
    shared = links.twin != np.arange(len(links.twin))
    mean = np.minimum(priced, priced[links.twin]) * 1.01
    user[links.user[shared]] = np.minimum(mean, links.demand_mbps**2)[shared]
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
    links, grid = relaxation.links, _grid(relaxation)
    shared = np.bincount(links.user) > 1
    typical = at.user[shared].mean() if shared.any() else 0.0
    carrier_cost = 8 * amplifier_cost / relaxation.band
    scales = (
        shared * (at.user + np.minimum(typical, squared)) / 2,
        Q['lp'] * (at.power + carrier_cost / 8),
        Q['lc'] * (at.conflict + carrier_cost),
    )
    mean = [np.zeros_like(scale) for scale in scales]
    best, highest = at, -np.inf
    sizes = np.geomspace(Q['lr0'], Q['lr1'], Q['rounds'])
    softness = amplifier_cost * np.geomspace(Q['t0'], Q['t1'], Q['rounds'])
    for turn in range(Q['rounds'] + 1):
        choices, value = _shortlist(relaxation, grid, at)
        if Q['verbose']: print(round(value/squared.sum(),5),end=' ')
        if value > highest:
            best, highest = copy.deepcopy(at), value
        if turn == Q['rounds']:
            break
        starts = np.searchsorted(choices.amplifier, np.arange(len(relaxation.plans)))
        for _ in range(Q['steps']):
            values = relaxation.values(choices, at)
            above = values - np.minimum.reduceat(values, starts)[choices.amplifier]
            weight = np.exp(-above / softness[turn])
            weight /= np.add.reduceat(weight, starts)[choices.amplifier]
            slopes = relaxation.slopes(choices[weight > 1e-3], weight[weight > 1e-3], at)
            slopes.power *= 10 / relaxation.budget
            for now, slope, moving, scale in zip(vars(at).values(), vars(slopes).values(), mean, scales, strict=True):
                moving += (1 - Q['b']) * (slope - moving)
                np.maximum(now + sizes[turn] * scale * moving, 0, out=now)
            np.minimum(at.user, squared, out=at.user)
    return best


def _grid(relaxation: Relaxation) -> BeamCases:
    """Return every beam with every number of carriers and each gain of a coarse grid."""
    gains = np.ones(1)
    if relaxation.flexible_power:
        gains = np.geomspace(0.03, relaxation.limit, int(np.log(relaxation.limit/0.03)/np.log(Q['ratio'])))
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
        values[power[plans].sum(axis=1) > relaxation.limit * 1.04] = np.inf
        best = np.argsort(values, axis=None)[: min(Q['short'], np.isfinite(values).sum())]
        plan, step = np.unravel_index(best, values.shape)
        total += values.min()
        prices = price[beams, plans[plan], step[:, None]]
        fields.append((np.full(len(best), j), plans[plan], gain[0, 0, step], prices))
    return Choices(*map(np.concatenate, zip(*fields, strict=True))), total
