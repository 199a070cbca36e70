"""BW-POW: the paper's genetic algorithm (its Appendix B) for power and bandwidth together.

An individual is a row of genes: each beam's carriers, then each amplifier's carrier power over the
uniform one. The operators are those of Deep, Singh, Kansal and Mohan (2009), which the paper cites.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.policies.paper import bandwidth
from baselines.policies.paper.cell_model import cells_of, even_carriers, within_limits
from baselines.policies.paper.power import unweighted_gains
from sat_env import Allocation, Snapshot, System
from sat_env.seam.kernels import IndexArray, RandomState, compiled, inlined, kernel, log2, uniform
from sat_env.seam.model import FloatArray, IntArray, checks, geometry_of

_POPULATION = 4000
_TOURNAMENT = 5
_ELITES = 20
_CROSSOVER_PROBABILITY = 0.8
_MUTATION_PROBABILITY = 0.1
_MOST_GENERATIONS = 5000
_STALLED_GENERATIONS = 50
_IMPROVEMENT = 1e-3
_MOST_GAIN = 2.0
_LAPLACE_SCALE_WHOLE, _LAPLACE_SCALE_REAL = 0.35, 0.15
_MUTATION_POWER_WHOLE, _MUTATION_POWER_REAL = 4, 10


class _BeamProblem(NamedTuple):
    requested: FloatArray
    snr: FloatArray
    upper: FloatArray  # of each gene
    band: int
    budget: float  # this and the next in uniform carrier powers
    amplifier_limit: float
    busiest_first: IndexArray
    sweeps: IndexArray  # the conflicts, forwards and then backwards
    rivals: IndexArray
    amplifier: IndexArray
    amplifier_beams: IndexArray


def allocate(snapshot: Snapshot, seed: int = 0) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams."""
    system, cells = snapshot.system, cells_of(snapshot)
    geometry, ones = geometry_of(system), np.ones(system.amplifiers)
    sweeps = geometry.conflicts, geometry.conflicts[::-1, ::-1]
    busiest_first = np.argsort(-cells.requested, kind="stable")
    tables = busiest_first, sweeps, geometry.rivals, geometry.amplifier, geometry.amplifier_beams
    problem = _BeamProblem(
        cells.requested,
        cells.snr,
        np.concatenate([_useful_carriers(snapshot), _MOST_GAIN * ones]),
        system.carriers,
        system.total_power_w / system.carrier_power_w,
        system.max_amplifier_power_w / system.carrier_power_w,
        *(np.array(table, np.uint32) for table in tables),
    )
    founders = np.array(
        [
            [*even_carriers(system), *ones],
            [*even_carriers(system), *unweighted_gains(system, cells)],
            [*bandwidth.allocate(snapshot).carriers, *ones],
        ]
    )
    best = _evolve(problem, founders, np.array([checks.seed(seed)], np.uint64))
    carriers, gain = best[: system.beams].astype(np.int64), best[system.beams :]
    power_w = gain * geometry.by_amplifier(carriers) * system.carrier_power_w
    return Allocation(carriers, within_limits(system, power_w))


def _useful_carriers(snapshot: Snapshot) -> FloatArray:
    """Return how many carriers each cell can use, if a carrier holds a whole number of users."""
    system, user_mbps = snapshot.system, snapshot.demand_mbps.mean() or 1.0
    carrier_mbps = _typical_carrier_mbps(system) or 1.0
    held_mbps = carrier_mbps // user_mbps * user_mbps or carrier_mbps
    requested_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, system.beams)
    return np.asarray(np.minimum(np.ceil(requested_mbps / held_mbps - 1e-9), system.carriers))


def _typical_carrier_mbps(system: System) -> float:
    equal_areas_km = system.radius_km * np.sqrt((np.arange(100) + 0.5) / 100)
    return float(system.rate_mbps(system.snr(equal_areas_km)).mean())


@inlined
def _repair_bandwidth(problem: _BeamProblem, genes: FloatArray, random: RandomState) -> None:
    """Remove overlaps, from a random end of the list. Then hand out the rest, busiest first."""
    sweep = problem.sweeps[int(uniform(random) >= 0.5)]
    for c in range(len(sweep)):
        kept, cut = sweep[c, 0], sweep[c, 1]
        genes[cut] = min(genes[cut], problem.band - genes[kept])
    for b in problem.busiest_first:
        if genes[b] >= problem.upper[b]:
            continue
        beside = 0.0
        for r in range(problem.rivals.shape[1]):
            rival = problem.rivals[b, r]
            beside = max(beside, genes[rival] * (rival != b))
        genes[b] = max(genes[b], min(problem.band - beside, problem.upper[b]))


@inlined
def _repair_power(problem: _BeamProblem, genes: FloatArray) -> None:
    gains, total = genes[len(problem.snr) :], 0.0
    for j in range(len(gains)):
        first, last = problem.amplifier_beams[j, 0], problem.amplifier_beams[j, 1]
        carriers = genes[first] + (genes[last] if last != first else 0.0)
        if gains[j] * carriers > problem.amplifier_limit:
            gains[j] = problem.amplifier_limit / carriers
        total += gains[j] * carriers
    for j in range(len(gains) if total > problem.budget else 0):
        gains[j] *= problem.budget / total


@inlined
def _cost(problem: _BeamProblem, genes: FloatArray) -> float:
    gains, cost = genes[len(problem.snr) :], 0.0
    for b in range(len(problem.snr)):
        offered = genes[b] * log2(1 + gains[problem.amplifier[b]] * problem.snr[b])
        cost += (problem.requested[b] - offered) ** 2
    return cost


@inlined
def _settle(problem: _BeamProblem, g: int, value: float, random: RandomState) -> float:
    """Bring a gene within its range, and a carrier count to one of the nearest whole numbers."""
    if g < len(problem.snr) and value != math.floor(value):
        value = math.floor(value) + (uniform(random) < 0.5)
    return min(max(value, 0.0), problem.upper[g])


@inlined
def _tournament(cost: FloatArray, random: RandomState) -> int:
    winner = int(uniform(random) * len(cost))
    for _ in range(_TOURNAMENT - 1):
        rival = int(uniform(random) * len(cost))
        winner = rival if cost[rival] < cost[winner] else winner
    return winner


@inlined
def _cross(problem: _BeamProblem, one: FloatArray, other: FloatArray, random: RandomState) -> None:
    """Laplace crossover: shift both by the same random multiple of their distance."""
    for g in range(len(one)):
        if one[g] != other[g]:
            scale = _LAPLACE_SCALE_WHOLE if g < len(problem.snr) else _LAPLACE_SCALE_REAL
            signed = 2 * uniform(random) - 1
            shift = math.copysign(scale * math.log(abs(signed)) * (one[g] - other[g]), signed)
            one[g] = _settle(problem, g, one[g] + shift, random)
            other[g] = _settle(problem, g, other[g] + shift, random)


@inlined
def _mutate(problem: _BeamProblem, genes: FloatArray, random: RandomState) -> None:
    """Power mutation: move each gene a mostly small part of the way to an end of its range."""
    for g in range(len(genes)):
        power = _MUTATION_POWER_WHOLE if g < len(problem.snr) else _MUTATION_POWER_REAL
        end = 0.0 if genes[g] < uniform(random) * problem.upper[g] else problem.upper[g]
        genes[g] = _settle(
            problem, g, genes[g] + uniform(random) ** power * (end - genes[g]), random
        )


@kernel
def _breed(
    problem: _BeamProblem,
    parents: FloatArray,
    cost: FloatArray,
    children: FloatArray,
    random: RandomState,
) -> None:
    for i in range(len(children)):
        parent = _tournament(cost, random)
        for g in range(children.shape[1]):
            children[i, g] = parents[parent, g]
    for i in range(0, len(children) - 1, 2):
        if uniform(random) < _CROSSOVER_PROBABILITY:
            _cross(problem, children[i], children[i + 1], random)
    for i in range(len(children)):
        if uniform(random) < _MUTATION_PROBABILITY:
            _mutate(problem, children[i], random)


@kernel
def _repair_and_rate(
    problem: _BeamProblem, population: FloatArray, cost: FloatArray, first: int, random: RandomState
) -> None:
    """Repair the individuals from `first` on, and find everyone's cost."""
    for i in range(first, len(population)):
        _repair_bandwidth(problem, population[i], random)
        _repair_power(problem, population[i])
    for i in range(len(population)):
        cost[i] = _cost(problem, population[i])


@kernel
def _copy_elites(
    population: FloatArray, cost: FloatArray, elite: IntArray, following: FloatArray
) -> None:
    """Put the best at the head of the following generation, in order."""
    for i in range(len(cost)):
        place = min(i, len(elite))
        while place > 0 and cost[i] < cost[elite[place - 1]]:
            if place < len(elite):
                elite[place] = elite[place - 1]
            place -= 1
        if place < len(elite):
            elite[place] = i
    for place, i in enumerate(elite):
        for g in range(population.shape[1]):
            following[place, g] = population[i, g]


@compiled
def _evolve(problem: _BeamProblem, founders: FloatArray, random: RandomState) -> FloatArray:
    genes = len(problem.upper)
    population, following = np.empty((_POPULATION, genes)), np.empty((_POPULATION, genes))
    cost, elite = np.empty(_POPULATION), np.empty(_ELITES, np.int64)
    for i in range(_POPULATION):
        for g, upper in enumerate(problem.upper):
            chance = uniform(random)
            drawn = math.floor(chance * (upper + 1)) if g < len(problem.snr) else chance * upper
            population[i, g] = founders[i, g] if i < len(founders) else drawn
    kept, record, stalled = len(founders), math.inf, 0
    for _ in range(_MOST_GENERATIONS):
        _repair_and_rate(problem, population, cost, kept, random)
        _copy_elites(population, cost, elite, following)
        stalled += 1
        if cost[elite[0]] < record * (1 - _IMPROVEMENT):
            record, stalled = cost[elite[0]], 0
        if stalled == _STALLED_GENERATIONS:
            break
        _breed(problem, population, cost, following[_ELITES:], random)
        population, following, kept = following, population, len(elite)
    return following[0].copy() if stalled == _STALLED_GENERATIONS else population[0].copy()
