"""The problem as the search sees it, and a solution in real numbers.

Power is counted in uniform carrier powers, so a beam's *gain* is its carrier power over the uniform
one. Shapes are for L links, K beams and A amplifiers.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable, links_of
from baselines.policies.layout.search.leakage import Leakage, leakage_of
from baselines.policies.paper.cell_model import smooth_link
from sat_env import Snapshot
from sat_env.seam.kernels import IndexArray
from sat_env.seam.model import NONE, FloatArray, geometry_of, parts_of, snapshot_arrays


class Switching(NamedTuple):
    """What it costs to depart from the allocation in force. All is 0 if that is not counted."""

    handover_cost: FloatArray  # (L,) the share of its rate that a user loses on each link
    carriers_in_force: FloatArray  # (K,)
    carrier_cost: float


class SearchInput(NamedTuple):
    links: LinkTable
    leakage: Leakage
    switching: Switching
    amplifier: IndexArray  # (K,)
    conflicts: IndexArray  # (C, 2)
    band: int
    budget: float
    amplifier_limit: float
    flexible_power: bool
    spare_time: bool  # whether to keep some of a beam's time free, where it is cheap
    symbol_mhz: float  # a carrier's rate is symbol_mhz log2(1 + snr_scale SINR)
    snr_scale: float


class RelaxedSolution(NamedTuple):
    """A solution in which carriers need not be whole, and a user may be split over its links."""

    carriers: FloatArray  # (K,)
    least: FloatArray  # (K,) this and the next limit the carriers, and meet once they are rounded
    most: FloatArray
    power: FloatArray  # (A,)
    weight: FloatArray  # (L,) how much of its user a link serves
    time_price: FloatArray  # (K,)
    conflict_price: FloatArray  # (C + 1,) the last is that of the limit on all carriers together


def search_input(
    snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
) -> SearchInput:
    """Count the share `switching` of the switching costs.

    If `pooled`, ignore interference, and keep no time spare for rounding and packing.
    """
    system, links = snapshot.system, links_of(snapshot, payload)
    geometry, (_, in_force, costs) = geometry_of(system), snapshot_arrays(snapshot)
    previous = in_force.serving_beam[links.user]
    handed = (previous != NONE) & (previous != links.beam)
    return SearchInput(
        links,
        leakage_of(system, links, system.interference and not pooled),
        Switching(
            switching * costs.handover * handed,
            np.maximum(in_force.carriers, 0.0),
            switching * costs.carrier,
        ),
        geometry.arrays.amplifier,
        geometry.conflicts.astype(np.uint32, order="C"),
        system.carriers,
        system.total_power_w / system.carrier_power_w,
        system.max_amplifier_power_w / system.carrier_power_w,
        "power" in parts_of(payload),
        not pooled,
        *smooth_link(system),
    )


def even_start(problem: SearchInput, flexible_carriers: bool) -> RelaxedSolution:
    """Return the uniform allocation, with each user split evenly over its links."""
    links, even = problem.links, np.full(len(problem.amplifier), problem.band / 2)
    return RelaxedSolution(
        even.copy(),
        even * (not flexible_carriers),
        even * (1 + flexible_carriers),
        np.bincount(problem.amplifier, even).astype(np.float64),
        1 / np.bincount(links.user)[links.user],
        np.zeros(len(even)),
        np.zeros(len(problem.conflicts) + 1),
    )
