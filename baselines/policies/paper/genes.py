"""The genetic algorithm's problem: its genes, their repair and their cost.

An individual is a column of genes: each beam's carriers, then each amplifier's carrier power over
the uniform one. A gene's values lie side by side, so that the processor repairs and rates several
individuals at once.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.paper import bandwidth
from baselines.policies.paper.cell_model import cells_of, even_carriers
from baselines.policies.paper.power import unweighted_gains
from sat_env import Snapshot, System
from sat_env.seam.kernels import IndexArray, RandomState, inlined, kernel, log2, uniform
from sat_env.seam.model import FloatArray, geometry_of

_MOST_GAIN = 2.0


class BeamProblem(NamedTuple):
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


def beam_problem(snapshot: Snapshot) -> tuple[BeamProblem, FloatArray]:
    """Return the problem, and the founders of the first population, one in each row."""
    system, cells = snapshot.system, cells_of(snapshot)
    geometry, ones = geometry_of(system), np.ones(system.amplifiers)
    sweeps = geometry.conflicts, geometry.conflicts[::-1, ::-1]
    busiest_first = np.argsort(-cells.requested, kind="stable")
    tables = busiest_first, sweeps, geometry.rivals, geometry.amplifier, geometry.amplifier_beams
    problem = BeamProblem(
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
    return problem, founders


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


@kernel
def _repair_bandwidth(
    problem: BeamProblem, genes: FloatArray, first: int, scratch: FloatArray, random: RandomState
) -> None:
    """Remove overlaps, from a random end of the list. Then hand out the rest, busiest first."""
    way = beside = scratch[first:]
    for i in range(len(way)):
        way[i] = uniform(random) >= 0.5
    for chosen in range(2):
        for c in range(problem.sweeps.shape[1]):
            kept = genes[problem.sweeps[chosen, c, 0], first:]
            cut = genes[problem.sweeps[chosen, c, 1], first:]
            for i in range(len(way)):
                cut[i] = min(cut[i], problem.band - kept[i] * (way[i] == chosen))
    for b in problem.busiest_first:
        beside[:] = 0.0
        for rival in problem.rivals[b]:
            theirs = genes[rival, first:]
            for i in range(len(beside) if rival != b else 0):
                beside[i] = max(beside[i], theirs[i])
        own, upper = genes[b, first:], problem.upper[b]
        for i in range(len(own)):
            own[i] = max(own[i], min(problem.band - beside[i], upper))


@kernel
def _repair_power(problem: BeamProblem, genes: FloatArray, first: int, scratch: FloatArray) -> None:
    beams, total, limit = len(problem.snr), scratch[first:], problem.amplifier_limit
    total[:] = 0.0
    for j in range(len(genes) - beams):
        a, b = problem.amplifier_beams[j, 0], problem.amplifier_beams[j, 1]
        gain, one, other = genes[beams + j, first:], genes[a, first:], genes[b, first:]
        for i in range(len(total)):
            carriers = one[i] + other[i] * (a != b)
            gain[i] = limit / carriers if gain[i] * carriers > limit else gain[i]
            total[i] += gain[i] * carriers
    for g in range(beams, len(genes)):
        gain = genes[g, first:]
        for i in range(len(total)):
            gain[i] *= min(problem.budget / total[i], 1.0)


@inlined
def repair(
    problem: BeamProblem, genes: FloatArray, first: int, scratch: FloatArray, random: RandomState
) -> None:
    """Make the individuals from `first` on feasible."""
    _repair_bandwidth(problem, genes, first, scratch, random)
    _repair_power(problem, genes, first, scratch)


@kernel
def rate(problem: BeamProblem, genes: FloatArray, cost: FloatArray) -> None:
    """Fill in each individual's squared unmet demand."""
    cost[:] = 0.0
    for b in range(len(problem.snr)):
        carriers, gain = genes[b], genes[len(problem.snr) + problem.amplifier[b]]
        requested, snr = problem.requested[b], problem.snr[b]
        for i in range(len(cost)):
            cost[i] += (requested - carriers[i] * log2(1 + gain[i] * snr)) ** 2
