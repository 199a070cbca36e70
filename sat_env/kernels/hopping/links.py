"""From users to each cell's link, and from the lit cells to their capacities."""

from typing import NamedTuple

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray, SystemArrays
from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import carrier_rates, pattern_gain, pattern_place


class UsersByCell(NamedTuple):
    """Users, sorted by cell. Cell c has those from `first[c]` up to `first[c + 1]`."""

    first: IntArray
    x: FloatArray  # in beam radii
    y: FloatArray
    snr: FloatArray  # times the user's share of its cell's demand; `average_links` overwrites it


@inlined
def interferers_of(
    hopping: HoppingArrays, cells: CellArrays, cell: int
) -> tuple[IndexArray, FloatArray]:
    """Return the beams that interfere in a cell, and the cell's SNR from each."""
    first, end = hopping.first_interferer[cell], hopping.first_interferer[cell + 1]
    return hopping.interferer[first:end], cells.leak[first:end]


@kernel
def average_links(
    system: SystemArrays,
    hopping: HoppingArrays,
    users: UsersByCell,
    place: FloatArray,
    cells: CellArrays,
) -> None:
    """Fill in each cell's SNR from its own beam and from its interferers. `place` is scratch."""
    centres = system.geometry.centres
    for cell in range(len(cells.snr)):
        start, stop = users.first[cell], users.first[cell + 1]
        x, y, weight = users.x[start:stop], users.y[start:stop], users.snr[start:stop]
        cells.snr[cell] = 0.0
        for n in range(len(x)):
            cells.snr[cell] += weight[n]
            # Every beam reaches a user over the same path, so only the antenna's gain differs.
            own = pattern_place(system, x[n] - centres[cell, 0], y[n] - centres[cell, 1])
            weight[n] /= max(pattern_gain(system, own), 1e-100)
        interferers, leak = interferers_of(hopping, cells, cell)
        for j, beam in enumerate(interferers):
            centre_x, centre_y, total = centres[beam, 0], centres[beam, 1], 0.0
            for n in range(len(x)):
                place[n] = pattern_place(system, x[n] - centre_x, y[n] - centre_y)
            for n in range(len(x)):
                total += weight[n] * pattern_gain(system, place[n])
            leak[j] = total
    carrier_rates(hopping.link, cells.snr, 1.0, cells.alone_mbit)


@inlined
def sinr_of(hopping: HoppingArrays, cells: CellArrays, lit: FloatArray, cell: int) -> float:
    """Return a lit cell's SINR. `lit` is 1 for each lit cell and 0 for each dark one."""
    interferers, leak = interferers_of(hopping, cells, cell)
    noise = 1.0
    for j in range(len(leak)):
        noise += lit[interferers[j]] * leak[j]
    return float(cells.snr[cell] / noise)


@kernel
def capacities(
    hopping: HoppingArrays,
    cells: CellArrays,
    lit: FloatArray,
    sinr: FloatArray,
    capacity_mbit: FloatArray,
) -> None:
    """Fill in each cell's SINR and capacity, which are 0 for a dark one."""
    for cell in range(len(lit)):
        sinr[cell] = sinr_of(hopping, cells, lit, cell) if lit[cell] else 0.0
    carrier_rates(hopping.link, sinr, 1.0, capacity_mbit)
