"""A genetic algorithm that chooses the cells to light in each time slot.

An individual has a gene for each beam: the cell that it lights. A beam whose cell an earlier one
lights stays dark. The fitness is the objective of the `deadline` rule, at the even power.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.hopping.rules import seed_of
from sat_env import Queues
from sat_env.seam.hopping import CellArrays, HoppingArrays, capacities, compiled_form
from sat_env.seam.kernels import RandomState, compiled, inlined, kernel, random_below, uniform
from sat_env.seam.model import FloatArray, IntArray

POPULATION = 40
GENERATIONS = 40


class FitnessScratch(NamedTuple):
    """Working memory for K cells and L beams."""

    power: FloatArray  # (K,) all 0 between two evaluations
    lit: IntArray  # (L,)
    sinr: FloatArray  # (L,)
    capacity_mbit: FloatArray  # (L,)


def genetic(queues: Queues) -> IntArray:
    """Evolve patterns, and light the fittest. The users, the queues and the slot are the seed."""
    hopping, cells = compiled_form(queues)
    random = np.random.default_rng(seed_of(queues)).integers(2**64, size=1, dtype=np.uint64)
    scratch = FitnessScratch(
        power=np.zeros(len(queues.waiting_mbit)),
        lit=np.empty(queues.lit_beams, np.int64),
        sinr=np.empty(queues.lit_beams),
        capacity_mbit=np.empty(queues.lit_beams),
    )
    return np.unique(_evolve(hopping, cells, queues.waiting_mbit.copy(), random, scratch))


@kernel
def _fitness(
    hopping: HoppingArrays,
    cells: CellArrays,
    waiting_mbit: FloatArray,
    genes: IntArray,
    scratch: FitnessScratch,
) -> float:
    """Return the traffic that a pattern sends, where each bit has the weight of its age."""
    count = 0
    for cell in genes:
        if not scratch.power[cell]:
            scratch.power[cell] = 1.0
            scratch.lit[count] = cell
            count += 1
    lit = scratch.lit[:count]
    capacities(hopping, cells, lit, scratch.power, scratch.sinr, scratch.capacity_mbit)
    worth = 0.0
    for i, cell in enumerate(lit):
        scratch.power[cell] = 0.0
        left_mbit = scratch.capacity_mbit[i]
        for age in range(len(hopping.urgency) - 1, -1, -1):
            sent_mbit = min(left_mbit, waiting_mbit[cell, age])
            worth += hopping.urgency[age] * sent_mbit
            left_mbit -= sent_mbit
    return worth


@inlined
def _tournament(fitness: FloatArray, random: RandomState) -> int:
    """Return the fitter of two random individuals."""
    first = random_below(random, len(fitness))
    second = random_below(random, len(fitness))
    return first if fitness[first] >= fitness[second] else second


@kernel
def _breed(
    parents: IntArray, fitness: FloatArray, cell_count: int, random: RandomState, child: IntArray
) -> None:
    """Take each gene from one of two parents. On average, one gene mutates instead."""
    mother = _tournament(fitness, random)
    father = _tournament(fitness, random)
    for beam in range(len(child)):
        if uniform(random) < 1 / len(child):
            child[beam] = random_below(random, cell_count)
        else:
            child[beam] = parents[mother if uniform(random) < 0.5 else father, beam]


@compiled
def _evolve(
    hopping: HoppingArrays,
    cells: CellArrays,
    waiting_mbit: FloatArray,
    random: RandomState,
    scratch: FitnessScratch,
) -> IntArray:
    """Return the genes of the fittest individual. Each generation keeps the best of the last."""
    cell_count = len(waiting_mbit)
    parents = np.empty((POPULATION, hopping.lit_beams), np.int64)
    children = np.empty((POPULATION, hopping.lit_beams), np.int64)
    fitness = np.empty(POPULATION)
    for n in range(POPULATION):
        for beam in range(hopping.lit_beams):
            children[n, beam] = random_below(random, cell_count)
    best = 0
    for _ in range(GENERATIONS):
        parents, children = children, parents
        best = 0
        for n in range(POPULATION):
            fitness[n] = _fitness(hopping, cells, waiting_mbit, parents[n], scratch)
            best = n if fitness[n] > fitness[best] else best
        for beam in range(hopping.lit_beams):
            children[0, beam] = parents[best, beam]
        for n in range(1, POPULATION):
            _breed(parents, fitness, cell_count, random, children[n])
    return parents[best]
