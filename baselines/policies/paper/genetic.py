"""BW-POW: the paper's genetic algorithm (its Appendix B) for power and bandwidth together.

The operators are those of Deep, Singh, Kansal and Mohan (2009), which the paper cites. `genes.py`
describes an individual.
"""

import math

import numpy as np

from baselines.policies.paper.cell_model import within_limits
from baselines.policies.paper.genes import BeamProblem, beam_problem, rate, repair
from sat_env import Allocation, Snapshot
from sat_env.seam.kernels import IndexArray, RandomState, compiled, inlined, kernel, uniform
from sat_env.seam.model import FloatArray, checks, geometry_of

_POPULATION = 4000
_TOURNAMENT = 5
_ELITES = 20
_CROSSOVER_PROBABILITY = 0.8
_MUTATION_PROBABILITY = 0.1
_MOST_GENERATIONS = 5000
_STALLED_GENERATIONS = 50
_IMPROVEMENT = 1e-3
_LAPLACE_SCALE_WHOLE, _LAPLACE_SCALE_REAL = 0.35, 0.15
_MUTATION_POWER_WHOLE, _MUTATION_POWER_REAL = 4, 10


def allocate(snapshot: Snapshot, seed: int = 0) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams."""
    system, random = snapshot.system, np.array([checks.seed(seed)], np.uint64)
    best = evolve(*beam_problem(snapshot), random)
    carriers, gain = best[: system.beams].astype(np.int64), best[system.beams :]
    power_w = gain * geometry_of(system).by_amplifier(carriers) * system.carrier_power_w
    return Allocation(carriers, within_limits(system, power_w))


@inlined
def _settle(problem: BeamProblem, g: int, value: float, random: RandomState) -> float:
    """Bring a gene within its range, and a carrier count to one of the nearest whole numbers."""
    if g < len(problem.snr) and value != math.floor(value):
        value = math.floor(value) + (uniform(random) < 0.5)
    return min(max(value, 0.0), problem.upper[g])


@inlined
def _hold_tournaments(
    cost: FloatArray, entrants: IndexArray, winners: IndexArray, random: RandomState
) -> None:
    for k in range(len(entrants)):
        entrants[k] = uniform(random) * len(cost)
    for i in range(len(winners)):
        winner = entrants[_TOURNAMENT * i]
        least = cost[winner]
        for k in range(1, _TOURNAMENT):
            rival = entrants[_TOURNAMENT * i + k]
            winner, least = rival if cost[rival] < least else winner, min(least, cost[rival])
        winners[i] = winner


@inlined
def _cross(problem: BeamProblem, one: FloatArray, other: FloatArray, random: RandomState) -> None:
    """Laplace crossover: shift both by the same random multiple of their distance."""
    for g in range(len(one)):
        if one[g] != other[g]:
            scale = _LAPLACE_SCALE_WHOLE if g < len(problem.snr) else _LAPLACE_SCALE_REAL
            signed = 2 * uniform(random) - 1
            shift = math.copysign(scale * math.log(abs(signed)) * (one[g] - other[g]), signed)
            one[g] = _settle(problem, g, one[g] + shift, random)
            other[g] = _settle(problem, g, other[g] + shift, random)


@inlined
def _mutate(problem: BeamProblem, genes: FloatArray, random: RandomState) -> None:
    """Power mutation: move each gene a mostly small part of the way to an end of its range."""
    for g in range(len(genes)):
        end = problem.upper[g] * (genes[g] >= uniform(random) * problem.upper[g])
        chance, whole = uniform(random), g < len(problem.snr)
        part = chance**_MUTATION_POWER_WHOLE if whole else chance**_MUTATION_POWER_REAL
        genes[g] = _settle(problem, g, genes[g] + part * (end - genes[g]), random)


@kernel
def _breed(
    problem: BeamProblem,
    population: FloatArray,
    parent: IndexArray,
    children: FloatArray,
    random: RandomState,
) -> None:
    """Copy each child from its parent. Then cross and mutate some, but not the elites."""
    for g in range(len(children)):
        old, new = population[g], children[g]
        for i in range(len(new)):
            new[i] = old[parent[i]]
    for i in range(_ELITES, _POPULATION - 1, 2):
        if uniform(random) < _CROSSOVER_PROBABILITY:
            _cross(problem, children[:, i], children[:, i + 1], random)
    for i in range(_ELITES, _POPULATION):
        if uniform(random) < _MUTATION_PROBABILITY:
            _mutate(problem, children[:, i], random)


@kernel
def _find_elites(cost: FloatArray, elite: IndexArray) -> None:
    """List the best individuals, in order."""
    for i in range(len(cost)):
        place = min(i, len(elite))
        while place > 0 and cost[i] < cost[elite[place - 1]]:
            if place < len(elite):
                elite[place] = elite[place - 1]
            place -= 1
        if place < len(elite):
            elite[place] = i


@compiled
def evolve(problem: BeamProblem, founders: FloatArray, random: RandomState) -> FloatArray:
    genes = len(problem.upper)
    population, following = np.empty((genes, _POPULATION)), np.empty((genes, _POPULATION))
    cost, scratch = np.empty(_POPULATION), np.empty(_POPULATION)
    parent = np.empty(_POPULATION, np.uint32)  # of each of the following; the elites come first
    entrants = np.empty((_POPULATION - _ELITES) * _TOURNAMENT, np.uint32)
    for i in range(_POPULATION):
        for g, upper in enumerate(problem.upper):
            chance = uniform(random)
            drawn = math.floor(chance * (upper + 1)) if g < len(problem.snr) else chance * upper
            population[g, i] = founders[i, g] if i < len(founders) else drawn
    kept, record, stalled = len(founders), math.inf, 0
    for generation in range(1, _MOST_GENERATIONS + 1):
        repair(problem, population, kept, scratch, random)
        rate(problem, population, cost)
        _find_elites(cost, parent[:_ELITES])
        stalled += 1
        if cost[parent[0]] < record * (1 - _IMPROVEMENT):
            record, stalled = cost[parent[0]], 0
        if stalled == _STALLED_GENERATIONS or generation == _MOST_GENERATIONS:
            break
        _hold_tournaments(cost, entrants, parent[_ELITES:], random)
        _breed(problem, population, parent, following, random)
        population, following, kept = following, population, _ELITES
    return population[:, parent[0]]
