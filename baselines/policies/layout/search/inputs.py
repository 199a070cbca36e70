"""What the search on a layout is given, and the solution in real numbers that it improves.

Power is counted in uniform carrier powers, so a beam's *gain* is its carrier power over the uniform
one. Shapes are for L links, K beams, A amplifiers and C conflicts.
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
    """What it costs to depart from the allocation in force. The costs are 0 if not counted."""

    handover_cost: FloatArray  # (L,) the share of its rate that a user loses on each link
    carriers_in_force: FloatArray  # (K,)
    carrier_cost: float  # the share of its rate that a user loses on a new carrier


class SearchInput(NamedTuple):
    """A snapshot and a payload's limits, in the form that the compiled search reads."""

    links: LinkTable
    leakage: Leakage
    switching: Switching
    amplifier: IndexArray  # (K,) the amplifier that feeds each beam
    conflicts: IndexArray  # (C, 2) pairs of beams that share the band between them
    band: int  # the number of carriers in the band
    budget: float  # the power of all amplifiers together
    amplifier_limit: float
    flexible_power: bool
    spare_time: bool  # whether to keep some of a beam's time free, where it is cheap
    symbol_mhz: float  # a carrier's rate is symbol_mhz log2(1 + snr_scale SINR)
    snr_scale: float


class RelaxedSolution(NamedTuple):
    """A solution in which carriers need not be whole, and a user may be split over its links."""

    carriers: FloatArray  # (K,)
    least: FloatArray  # (K,) the lower limit on the carriers
    most: FloatArray  # (K,) the upper limit, which equals the lower once the beam is rounded
    power: FloatArray  # (A,)
    weight: FloatArray  # (L,) how much of its user a link serves
    time_price: FloatArray  # (K,)
    conflict_price: FloatArray  # (C + 1,) the last is that of the limit on all carriers together


def search_input(
    snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
) -> SearchInput:
    """Prepare a snapshot for the search, which will count the share `switching` of those costs.

    If `pooled`, it will ignore interference, and keep no time spare for rounding and packing.
    """
    system = snapshot.system
    geometry = geometry_of(system)
    links = links_of(snapshot, payload)
    _, in_force, costs = snapshot_arrays(snapshot)
    previous_beam = in_force.serving_beam[links.user]
    is_handover = (previous_beam != NONE) & (previous_beam != links.beam)
    symbol_mhz, snr_scale = smooth_link(system)
    return SearchInput(
        links=links,
        leakage=leakage_of(system, links, counted=system.interference and not pooled),
        switching=Switching(
            handover_cost=switching * costs.handover * is_handover,
            carriers_in_force=np.maximum(in_force.carriers, 0.0),
            carrier_cost=switching * costs.carrier,
        ),
        amplifier=geometry.arrays.amplifier,
        conflicts=geometry.conflicts.astype(np.uint32, order="C"),
        band=system.carriers,
        budget=system.total_power_w / system.carrier_power_w,
        amplifier_limit=system.max_amplifier_power_w / system.carrier_power_w,
        flexible_power="power" in parts_of(payload),
        spare_time=not pooled,
        symbol_mhz=symbol_mhz,
        snr_scale=snr_scale,
    )


def even_start(inputs: SearchInput, flexible_carriers: bool) -> RelaxedSolution:
    """Return the uniform allocation, with each user split evenly over its links."""
    beams = len(inputs.amplifier)
    even = np.full(beams, inputs.band / 2)
    user = inputs.links.user
    return RelaxedSolution(
        carriers=even.copy(),
        least=np.zeros(beams) if flexible_carriers else even.copy(),
        most=2 * even if flexible_carriers else even.copy(),
        power=np.bincount(inputs.amplifier, even).astype(np.float64),
        weight=1 / np.bincount(user)[user],
        time_price=np.zeros(beams),
        conflict_price=np.zeros(len(inputs.conflicts) + 1),
    )
