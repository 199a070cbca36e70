"""Work out each cell's link and mean arrivals from its users, and the lit cells' capacities."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray, SystemArrays
from sat_env.kernels.hopping.arrays import NEARLY_ZERO, CellArrays, HoppingArrays
from sat_env.kernels.intrinsics import prefetch
from sat_env.kernels.jit import compiled, inlined
from sat_env.kernels.link import carrier_rates, pattern_gain, pattern_place, piece_gain
from sat_env.kernels.sorting import group_by

_CELLS_AHEAD = 8
"""A cell's leaks are fetched while the interference in so many cells before it is added up."""

_LEAST_GAIN = 1e-99  # The antenna's gain is 0 in a null, and beyond the end of its table.


class CellUsers(NamedTuple):
    """The fields of a `Snapshot` that decide the cells' links."""

    positions_km: FloatArray
    demand_mbps: FloatArray
    cell: IntArray
    snr: FloatArray


class _LinkScratch(NamedTuple):
    """Working memory, with an entry for each interferer of one cell."""

    centre_x: FloatArray
    centre_y: FloatArray
    piece: IndexArray  # of the antenna's table, in which one user lies
    within: FloatArray  # how far through that piece, from 0 to 1


@inlined
def interferers_of(
    hopping: HoppingArrays, cells: CellArrays, cell: int
) -> tuple[IndexArray, FloatArray]:
    """Return the beams that interfere in a cell, and the cell's SNR from each."""
    first = hopping.first_interferer[cell]
    end = hopping.first_interferer[cell + 1]
    return hopping.interferer[first:end], cells.leak[first:end]


@compiled
def link_cells(
    system: SystemArrays, hopping: HoppingArrays, users: CellUsers, cells: CellArrays
) -> None:
    """Average the users' SNRs over each cell, by demand, and share out the load.

    A cell without demand has no arrivals and no rate, but its beam still interferes if it is lit.
    """
    first = np.empty(system.beams + 1, np.uint32)
    member = np.empty(len(users.cell), np.uint32)
    group_by(users.cell, first, member)
    scratch = _LinkScratch(
        centre_x=np.empty(system.beams),
        centre_y=np.empty(system.beams),
        piece=np.empty(system.beams, np.uint32),
        within=np.empty(system.beams),
    )
    demand_mbps = np.empty(system.beams)
    total_mbps = NEARLY_ZERO
    for cell in range(system.beams):
        in_cell = member[first[cell] : first[cell + 1]]
        demand_mbps[cell] = _link_cell(system, hopping, users, cell, in_cell, scratch, cells)
        total_mbps += demand_mbps[cell]
    carrier_rates(hopping.link, cells.snr, 1.0, cells.alone_mbit)
    load_mbit = 0.0
    for cell, alone_mbit in enumerate(cells.alone_mbit):
        load_mbit += hopping.load * hopping.lit_beams * alone_mbit * demand_mbps[cell] / total_mbps
    for cell in range(system.beams):
        cells.mean_mbit[cell] = load_mbit * demand_mbps[cell] / total_mbps


@inlined
def _link_cell(
    system: SystemArrays,
    hopping: HoppingArrays,
    users: CellUsers,
    cell: int,
    in_cell: IndexArray,
    scratch: _LinkScratch,
    cells: CellArrays,
) -> float:
    """Fill in a cell's SNR from its own beam and from each interferer, and return its demand."""
    interferers, leak = interferers_of(hopping, cells, cell)
    centres = system.geometry.centres
    demand_mbps = 0.0
    snr = 0.0
    centre_x, centre_y, piece, within = scratch
    for j, beam in enumerate(interferers):
        centre_x[j] = centres[beam, 0]
        centre_y[j] = centres[beam, 1]
        leak[j] = 0.0
    for n in in_cell:
        x = users.positions_km[n, 0] / system.radius_km
        y = users.positions_km[n, 1] / system.radius_km
        demand_mbps += users.demand_mbps[n]
        snr += users.demand_mbps[n] * users.snr[n]
        # Every beam reaches a user over the same path, so only the antenna's gain differs.
        cell_place = pattern_place(system, x - centres[cell, 0], y - centres[cell, 1])
        cell_gain = max(pattern_gain(system, cell_place), _LEAST_GAIN)
        weight = users.demand_mbps[n] * users.snr[n] / cell_gain
        for j in range(len(leak)):  # All but the look-up, in a loop that can be vectorised.
            place = pattern_place(system, x - centre_x[j], y - centre_y[j])
            piece[j] = np.int32(place)
            within[j] = place - np.int32(place)
        for j in range(len(leak)):
            leak[j] += weight * piece_gain(system, piece[j], within[j])
    cells.snr[cell] = snr / max(demand_mbps, NEARLY_ZERO)
    for j in range(len(leak)):
        leak[j] /= max(demand_mbps, NEARLY_ZERO)
    return demand_mbps


@inlined
def capacities(
    hopping: HoppingArrays,
    cells: CellArrays,
    lit: IntArray,
    power: FloatArray,
    sinr: FloatArray,
    capacity_mbit: FloatArray,
) -> None:
    """Fill in the SINR and the capacity of each cell in `lit`, in that order.

    `power` has an entry for every cell. It scales both a beam's signal and its interference.
    """
    for cell in lit[:_CELLS_AHEAD]:
        _, leak = interferers_of(hopping, cells, cell)
        prefetch(leak)
    for i, cell in enumerate(lit):
        if i + _CELLS_AHEAD < len(lit):
            _, leak = interferers_of(hopping, cells, lit[i + _CELLS_AHEAD])
            prefetch(leak)
        entry = hopping.entry[cell]
        noise = 1.0
        for beam in lit:
            noise += power[np.uint64(beam)] * cells.leak[entry[np.uint64(beam)]]
        sinr[i] = power[cell] * cells.snr[cell] / noise
    carrier_rates(hopping.link, sinr[: len(lit)], 1.0, capacity_mbit)
