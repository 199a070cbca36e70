"""BW-POW: the paper's genetic algorithm (its Appendix B) for power and bandwidth together.

It minimises sum((requested - offered)²) over the beams. Each generation keeps its best individuals
(the elites), and breeds the rest from the winners of tournaments. The operators are those of Deep,
Singh, Kansal and Mohan (2009), which the paper cites. `genes.py` describes an individual.

Throughout, g is a gene and i an individual.
"""

import math

import numpy as np

from baselines.policies.paper.convex import within_limits
from baselines.policies.paper.genes import GeneticInput, genetic_input, rate, repair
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
_IMPROVEMENT = 1e-3  # A generation stalls unless it lowers the best cost by this share.

# The operators treat whole genes (carriers) and real ones (gains) differently.
_LAPLACE_SCALE_WHOLE = 0.35
_LAPLACE_SCALE_REAL = 0.15
_MUTATION_POWER_WHOLE = 4
_MUTATION_POWER_REAL = 10


def allocate(snapshot: Snapshot, seed: int = 0) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams."""
    system = snapshot.system
    random = np.array([checks.seed(seed)], np.uint64)
    inputs, founders = genetic_input(snapshot)
    best = evolve(inputs, founders, random)
    carriers = best[: system.beams].astype(np.int64)
    gain = best[system.beams :]
    power_w = gain * geometry_of(system).by_amplifier(carriers) * system.carrier_power_w
    return Allocation(carriers, within_limits(system, power_w))


@inlined
def _settle(inputs: GeneticInput, g: int, value: float, random: RandomState) -> float:
    """Bring a gene within its range, and a carrier count to one of the nearest whole numbers."""
    if g < len(inputs.snr) and value != math.floor(value):
        value = math.floor(value) + (uniform(random) < 0.5)
    return min(max(value, 0.0), inputs.upper[g])


@inlined
def _hold_tournaments(
    cost: FloatArray, entrants: IndexArray, winners: IndexArray, random: RandomState
) -> None:
    """Fill in each winner: the cheapest of a few individuals drawn at random."""
    for k in range(len(entrants)):
        entrants[k] = uniform(random) * len(cost)
    by_tournament = entrants.reshape((len(winners), _TOURNAMENT))
    for i in range(len(winners)):
        winner = by_tournament[i, 0]
        least = cost[winner]
        for k in range(1, _TOURNAMENT):
            rival = by_tournament[i, k]
            rival_cost = cost[rival]
            winner = rival if rival_cost < least else winner
            least = min(least, rival_cost)
        winners[i] = winner


@inlined
def _cross(
    inputs: GeneticInput, first: FloatArray, second: FloatArray, random: RandomState
) -> None:
    """Laplace crossover: shift two individuals by the same random multiple of their distance."""
    for g in range(len(first)):
        if first[g] != second[g]:
            is_whole = g < len(inputs.snr)
            scale = _LAPLACE_SCALE_WHOLE if is_whole else _LAPLACE_SCALE_REAL
            signed = 2 * uniform(random) - 1
            shift = math.copysign(scale * math.log(abs(signed)) * (first[g] - second[g]), signed)
            first[g] = _settle(inputs, g, first[g] + shift, random)
            second[g] = _settle(inputs, g, second[g] + shift, random)


@inlined
def _mutate(inputs: GeneticInput, genes: FloatArray, random: RandomState) -> None:
    """Power mutation: move each gene a mostly small part of the way to an end of its range."""
    for g in range(len(genes)):
        upwards = genes[g] >= uniform(random) * inputs.upper[g]
        end = inputs.upper[g] * upwards
        chance = uniform(random)
        is_whole = g < len(inputs.snr)
        part = chance**_MUTATION_POWER_WHOLE if is_whole else chance**_MUTATION_POWER_REAL
        genes[g] = _settle(inputs, g, genes[g] + part * (end - genes[g]), random)


@kernel
def _breed(
    inputs: GeneticInput,
    population: FloatArray,
    parent: IndexArray,
    children: FloatArray,
    random: RandomState,
) -> None:
    """Copy each child from its parent. Then cross and mutate some, but not the elites."""
    for g in range(len(children)):
        old = population[g]
        new = children[g]
        for i in range(len(new)):
            new[i] = old[parent[i]]
    for i in range(_ELITES, _POPULATION - 1, 2):
        if uniform(random) < _CROSSOVER_PROBABILITY:
            _cross(inputs, children[:, i], children[:, i + 1], random)
    for i in range(_ELITES, _POPULATION):
        if uniform(random) < _MUTATION_PROBABILITY:
            _mutate(inputs, children[:, i], random)


@kernel
def _find_elites(cost: FloatArray, elite: IndexArray) -> None:
    """List the best individuals in order, by insertion."""
    for i in range(len(cost)):
        place = min(i, len(elite))
        while place > 0 and cost[i] < cost[elite[place - 1]]:
            if place < len(elite):
                elite[place] = elite[place - 1]
            place -= 1
        if place < len(elite):
            elite[place] = i


@compiled
def evolve(inputs: GeneticInput, founders: FloatArray, random: RandomState) -> FloatArray:
    """Return the best individual of the last generation."""
    genes = len(inputs.upper)
    population = np.empty((genes, _POPULATION))
    children = np.empty((genes, _POPULATION))
    cost = np.empty(_POPULATION)
    scratch = np.empty(_POPULATION)
    parent = np.empty(_POPULATION, np.uint32)  # of each child; the elites come first
    entrants = np.empty((_POPULATION - _ELITES) * _TOURNAMENT, np.uint32)
    for i in range(_POPULATION):
        for g, upper in enumerate(inputs.upper):
            chance = uniform(random)
            is_whole = g < len(inputs.snr)
            drawn = math.floor(chance * (upper + 1)) if is_whole else chance * upper
            population[g, i] = founders[i, g] if i < len(founders) else drawn

    feasible = len(founders)  # The first so many individuals need no repair.
    record = math.inf
    stalled = 0
    best = 0
    for generation in range(1, _MOST_GENERATIONS + 1):
        repair(inputs, population, feasible, scratch, random)
        rate(inputs, population, cost)
        _find_elites(cost, parent[:_ELITES])
        stalled += 1
        best = parent[0]
        if cost[best] < record * (1 - _IMPROVEMENT):
            record = cost[best]
            stalled = 0
        if stalled == _STALLED_GENERATIONS or generation == _MOST_GENERATIONS:
            break
        _hold_tournaments(cost, entrants, parent[_ELITES:], random)
        _breed(inputs, population, parent, children, random)
        population, children = children, population
        feasible = _ELITES
    return population[:, best]
