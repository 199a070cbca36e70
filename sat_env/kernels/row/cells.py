"""Find each user's cell and neighbour. On a row, its place along the row tells both."""

import numpy as np

from sat_env.kernels.arrays import SnapshotArrays, SystemArrays
from sat_env.kernels.jit import inlined
from sat_env.kernels.link import pattern_gain, pattern_place, same_bits


@inlined
def locate(system: SystemArrays, users: SnapshotArrays, start: int, end: int) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions.

    Several short loops run much faster than one long one. Between two of them, the arrays of SNRs
    hold each user's place in the antenna's table.
    """
    x_km, y_km = users.x_km[start:end], users.y_km[start:end]
    cell, neighbour = users.cell[start:end], users.neighbour[start:end]
    snr, neighbour_snr = users.snr[start:end], users.neighbour_snr[start:end]
    per_km = 1 / system.radius_km
    for n in range(len(cell)):
        along = x_km[n] * (0.5 / system.radius_km)
        left = np.int32(min(max(along, 0.0), system.beams - 2.0))
        in_right_cell = along - left > 0.5
        cell[n], neighbour[n] = left + in_right_cell, left + 1 - in_right_cell
    for n in range(len(cell)):
        x, y = x_km[n] * per_km, y_km[n] * per_km
        snr[n] = pattern_place(system, x - 2.0 * np.int32(cell[n]), y)
        neighbour_snr[n] = pattern_place(system, x - 2.0 * np.int32(neighbour[n]), y)
    for n in range(len(cell)):
        snr[n] = system.peak_snr * pattern_gain(system, snr[n])
        neighbour_snr[n] = system.peak_snr * pattern_gain(system, neighbour_snr[n])
    for n in range(len(cell)):
        # A mask of bits, because the processor would mispredict a branch for one user in four.
        eligible = -np.int64(neighbour_snr[n] >= system.neighbour_threshold)
        neighbour[n] |= ~eligible
        neighbour_snr[n] = same_bits(same_bits(neighbour_snr[n]) & eligible)
