"""The genetic algorithm's individuals: their genes, their repair and their cost.

An individual is a column of genes: each beam's carriers, then each amplifier's *gain*, which is its
carrier power over the uniform one. Its cost is sum((requested - offered)²) over the beams.

A gene's values lie side by side, and every inner loop runs over individuals (i), so that the
processor repairs and rates several at once.
"""

import functools
from typing import NamedTuple

import numpy as np

from baselines.policies.paper import bandwidth
from baselines.policies.paper.cell_model import cells_of, even_carriers
from baselines.policies.paper.power import unweighted_gains
from sat_env import Snapshot, System
from sat_env.seam.kernels import IndexArray, RandomState, inlined, kernel, log2, uniform
from sat_env.seam.model import FloatArray, geometry_of

_MOST_GAIN = 2.0
_ROUNDING = 1e-9  # A demand that fills its carriers exactly must not ask for one more.
_DISC_RINGS = 100


class GeneticInput(NamedTuple):
    """The cells and the system's limits, in the form that the compiled algorithm reads."""

    requested: FloatArray  # of each cell, as in `Cells`
    snr: FloatArray  # of each cell
    upper: FloatArray  # the largest value of each gene
    band: int  # the number of carriers in the band
    budget: float  # in uniform carrier powers
    amplifier_limit: float  # in uniform carrier powers
    busiest_first: IndexArray  # the beams
    sweeps: IndexArray  # the conflicts, forwards and then backwards
    rivals: IndexArray
    amplifier: IndexArray
    amplifier_beams: IndexArray


def genetic_input(snapshot: Snapshot) -> tuple[GeneticInput, FloatArray]:
    """Return the algorithm's input, and the founders of the first population, one in each row."""
    system = snapshot.system
    geometry = geometry_of(system)
    cells = cells_of(snapshot)
    uniform_gains = np.ones(system.amplifiers)
    inputs = GeneticInput(
        requested=cells.requested,
        snr=cells.snr,
        upper=np.concatenate([_useful_carriers(snapshot), _MOST_GAIN * uniform_gains]),
        band=system.carriers,
        budget=system.total_power_w / system.carrier_power_w,
        amplifier_limit=system.max_amplifier_power_w / system.carrier_power_w,
        busiest_first=np.argsort(-cells.requested, kind="stable").astype(np.uint32),
        sweeps=np.array([geometry.conflicts, geometry.conflicts[::-1, ::-1]], np.uint32),
        rivals=np.array(geometry.rivals, np.uint32),
        amplifier=np.array(geometry.amplifier, np.uint32),
        amplifier_beams=np.array(geometry.amplifier_beams, np.uint32),
    )
    founders = np.array(  # the answers of `uniform`, `pow` and `bw`
        [
            [*even_carriers(system), *uniform_gains],
            [*even_carriers(system), *unweighted_gains(system, cells)],
            [*bandwidth.allocate(snapshot).carriers, *uniform_gains],
        ]
    )
    return inputs, founders


def _useful_carriers(snapshot: Snapshot) -> FloatArray:
    """Return how many carriers each cell can use, if a carrier holds a whole number of users."""
    system = snapshot.system
    user_mbps = snapshot.demand_mbps.mean() or 1.0
    carrier_mbps = _typical_carrier_mbps(system) or 1.0
    users_held = carrier_mbps // user_mbps
    held_mbps = users_held * user_mbps if users_held else carrier_mbps
    requested_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, system.beams)
    needed = np.ceil(requested_mbps / held_mbps - _ROUNDING)
    return np.asarray(np.minimum(needed, system.carriers))


@functools.lru_cache(maxsize=16)
def _typical_carrier_mbps(system: System) -> float:
    """Return a carrier's mean rate over a beam's disc."""
    area_within = (np.arange(_DISC_RINGS) + 0.5) / _DISC_RINGS  # The rings have equal areas.
    ring_km = system.radius_km * np.sqrt(area_within)
    return float(system.rate_mbps(system.snr(ring_km)).mean())


@kernel
def _repair_bandwidth(
    inputs: GeneticInput, genes: FloatArray, first: int, scratch: FloatArray, random: RandomState
) -> None:
    """Remove overlaps, from a random end of the list. Then hand out the rest, busiest first.

    Each limit is applied by adding a difference. A plain `min` or `max` in place would compile to
    masked stores, which are several times slower on some processors.
    """
    chosen_sweep = scratch[first:]
    for i in range(len(chosen_sweep)):
        chosen_sweep[i] = uniform(random) >= 0.5
    for sweep in range(2):
        for c in range(inputs.sweeps.shape[1]):
            kept_beam, cut_beam = inputs.sweeps[sweep, c]
            kept = genes[kept_beam, first:]
            cut = genes[cut_beam, first:]
            for i in range(len(chosen_sweep)):
                overlap = max(cut[i] + kept[i] - inputs.band, 0.0)
                cut[i] -= overlap * (chosen_sweep[i] == sweep)

    fullest_rival = scratch[first:]
    for b in inputs.busiest_first:
        fullest_rival[:] = 0.0
        for rival in inputs.rivals[b]:
            if rival == b:  # A beam with few rivals fills its row with itself.
                continue
            of_rival = genes[rival, first:]
            for i in range(len(fullest_rival)):
                fullest_rival[i] += max(of_rival[i] - fullest_rival[i], 0.0)
        carriers = genes[b, first:]
        upper = inputs.upper[b]
        for i in range(len(carriers)):
            room = min(inputs.band - fullest_rival[i], upper)
            carriers[i] += max(room - carriers[i], 0.0)


@kernel
def _repair_power(inputs: GeneticInput, genes: FloatArray, first: int, scratch: FloatArray) -> None:
    """Cut each gain to its amplifier's limit, and then scale all down to the budget."""
    beams = len(inputs.snr)
    limit = inputs.amplifier_limit
    total_power = scratch[first:]
    total_power[:] = 0.0
    for j in range(len(genes) - beams):
        # An amplifier that feeds one beam lists it twice.
        a, b = inputs.amplifier_beams[j]
        carriers_a = genes[a, first:]
        carriers_b = genes[b, first:]
        gain = genes[beams + j, first:]
        for i in range(len(total_power)):
            carriers = carriers_a[i] + carriers_b[i] * (a != b)
            gain[i] = limit / carriers if gain[i] * carriers > limit else gain[i]
            total_power[i] += gain[i] * carriers
    for g in range(beams, len(genes)):
        gain = genes[g, first:]
        for i in range(len(total_power)):
            gain[i] *= min(inputs.budget / total_power[i], 1.0)


@inlined
def repair(
    inputs: GeneticInput, genes: FloatArray, first: int, scratch: FloatArray, random: RandomState
) -> None:
    """Make the individuals from `first` on feasible."""
    _repair_bandwidth(inputs, genes, first, scratch, random)
    _repair_power(inputs, genes, first, scratch)


@kernel
def rate(inputs: GeneticInput, genes: FloatArray, cost: FloatArray) -> None:
    """Fill in each individual's cost."""
    beams = len(inputs.snr)
    cost[:] = 0.0
    for b in range(beams):
        carriers = genes[b]
        gain = genes[beams + inputs.amplifier[b]]
        requested = inputs.requested[b]
        snr = inputs.snr[b]
        for i in range(len(cost)):
            cost[i] += (requested - carriers[i] * log2(1 + gain[i] * snr)) ** 2
