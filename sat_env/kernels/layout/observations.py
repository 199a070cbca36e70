"""Describe any layout by the features of beams and boundaries in `docs/environments/grid.md`."""

from typing import Any

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, FloatArray, IntArray, SingleArray
from sat_env.kernels.interference import uniform_interference
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.observations import ObservationFormat, ObservationScratch, ratio

# The indices of a beam's features. Only dynamic environments have the last three.
DEMAND, USERS, LINK, INTERFERENCE, BEAMS_FED = range(5)
CARRIERS, POWER, STARTED = range(5, 8)
# A boundary has its own features, then a block for the users who may cross it each way.
CONFLICT, SAME_AMPLIFIER, SAME_COLOUR, DISTANCE, FIRST_BLOCK = range(5)
CROSSING_DEMAND, OWN_LINK, NEIGHBOUR_LINK, NEIGHBOUR_INTERFERENCE = range(4)
MOVED, ARRIVED = range(4, 6)  # These too are only for dynamic environments.


def features_of(dynamic: bool) -> tuple[int, int]:
    """Return how many features each beam has, and each boundary."""
    last_of_beam = STARTED if dynamic else BEAMS_FED
    last_of_block = ARRIVED if dynamic else NEIGHBOUR_INTERFERENCE
    beam_features = last_of_beam + 1
    block_features = last_of_block + 1
    return beam_features, FIRST_BLOCK + 2 * block_features


@inlined
def boundary_of(graph: arrays.GraphArrays, cell: int, neighbour: int) -> int:
    """Return the number of the boundary between two adjacent beams."""
    # An unsigned index spares numba's check for a negative one.
    return int(graph.boundary[np.uint64(cell), graph.label[np.uint64(neighbour)]])


@inlined
def _crossing_group(beams: int, boundary: int, way: int) -> np.uint64:
    """Return the group of the users who may cross a boundary upwards (0) or downwards (1)."""
    return np.uint64(beams + 2 * boundary + way)


@inlined
def _add_user(total: Any, users: arrays.SnapshotArrays, n: int) -> None:
    """Add user n to one record of `ObservationScratch.totals`."""
    total.users += 1
    total.demand += users.demand_mbps[n]
    total.demand_times_link += users.demand_mbps[n] * users.link_mbps[n]


@inlined
def _interference(system: arrays.SystemArrays, beam: int, total: Any) -> float:
    """Return I/C under the uniform allocation, at the centre of mass of a cell's demand."""
    if not (system.interference and total.demand > 0):
        return 0.0
    x_km, y_km = total.demand_times_x / total.demand, total.demand_times_y / total.demand
    return ratio(uniform_interference(system, beam, x_km, y_km), 1.0)


@kernel
def interference_at(
    system: arrays.SystemArrays, beam: IntArray, places_km: FloatArray, leak: FloatArray
) -> None:
    """Fill in I/C under the uniform allocation at some places, each with its serving beam."""
    for n in range(len(beam)):
        leak[n] = uniform_interference(system, beam[n], places_km[n, 0], places_km[n, 1])


@kernel
def observe_graph(
    system: arrays.SystemArrays,
    graph: arrays.GraphArrays,
    form: ObservationFormat,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    observation: SingleArray,
    scratch: ObservationScratch,
) -> None:
    """Fill in the features of every beam, then of every boundary.

    The groups in `scratch.totals` are the cells, then each boundary's two ways across.
    """
    totals = scratch.totals
    beams = system.beams
    geometry = system.geometry
    dynamic = form.beam_features > STARTED
    eligible = 0
    for n in range(len(users.cell)):
        total = totals[np.uint64(users.cell[n])]
        _add_user(total, users, n)
        total.demand_times_x += users.demand_mbps[n] * users.x_km[n]
        total.demand_times_y += users.demand_mbps[n] * users.y_km[n]
        # List the users who have a neighbouring beam. The next user overwrites one who has none.
        scratch.eligible[np.uint32(eligible)] = n
        eligible += users.neighbour[n] != NONE
    for n in scratch.eligible[:eligible]:
        cell = users.cell[n]
        neighbour = users.neighbour[n]
        downwards = neighbour < cell
        total = totals[_crossing_group(beams, boundary_of(graph, cell, neighbour), downwards)]
        _add_user(total, users, n)
        total.demand_times_neighbour_link += users.demand_mbps[n] * users.neighbour_link_mbps[n]
        if dynamic:
            total.moved += in_force.serving_beam[n] == neighbour
            total.arrived += in_force.serving_beam[n] == NONE

    per_colour = system.carriers / 2
    started = in_force.carriers[0] != NONE
    beam_mbps = per_colour * form.peak_mbps
    for b in range(beams):
        out = observation[b * form.beam_features :]
        total = totals[b]
        beams_fed = 1 if geometry.partner[b] == b else 2
        out[DEMAND] = ratio(total.demand, beam_mbps)
        out[USERS] = ratio(total.users * form.user_mbps, beam_mbps)
        out[LINK] = ratio(total.demand_times_link, total.demand * form.peak_mbps)
        out[INTERFERENCE] = _interference(system, b, total)
        out[BEAMS_FED] = beams_fed / 2
        if dynamic:
            even_w = beams_fed * per_colour * system.carrier_power_w
            power_w = in_force.amplifier_power_w[geometry.amplifier[b]]
            out[CARRIERS] = in_force.carriers[b] / per_colour if started else 0.0
            out[POWER] = ratio(power_w, even_w) if started else 0.0
            out[STARTED] = started

    of_boundaries = observation[beams * form.beam_features :]
    block = (form.boundary_features - FIRST_BLOCK) // 2
    for e in range(len(graph.fixed_features)):
        out = of_boundaries[e * form.boundary_features :]
        for feature in range(FIRST_BLOCK):
            out[feature] = graph.fixed_features[e, feature]
        for way in range(2):
            total = totals[_crossing_group(beams, e, way)]
            features = out[FIRST_BLOCK + way * block :]
            at_peak = total.demand * form.peak_mbps
            features[CROSSING_DEMAND] = ratio(total.demand, beam_mbps)
            features[OWN_LINK] = ratio(total.demand_times_link, at_peak)
            features[NEIGHBOUR_LINK] = ratio(total.demand_times_neighbour_link, at_peak)
            features[NEIGHBOUR_INTERFERENCE] = graph.fixed_features[e, FIRST_BLOCK + way]
            if dynamic:
                features[MOVED] = ratio(total.moved, total.users)
                features[ARRIVED] = ratio(total.arrived, total.users)
