"""Find each user's cell and neighbour on any layout, through a raster of candidate beams."""

import math

import numpy as np

from sat_env.kernels.arrays import HUGE, NONE, CoverageArrays, SnapshotArrays, SystemArrays
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import pattern_gain, pattern_place, same_bits

ALTITUDE_KM, EARTH_KM = 35_786.0, 6_371.0
ORBIT_KM = ALTITUDE_KM + EARTH_KM

# A key is a squared distance with the beam's number in its last bits. The least keys are found
# without a branch, which the processor could not predict.
_BEAM_BITS = 2**11 - 1


@inlined
def range_gain(x_km: float, y_km: float) -> float:
    """Return the free-space gain at a position in the satellite's view, relative to nadir.

    A position beyond the Earth's disc counts as one on the horizon.
    """
    sine_squared = min((x_km * x_km + y_km * y_km) * ALTITUDE_KM**-2, (EARTH_KM / ORBIT_KM) ** 2)
    half_chord_km = math.sqrt(max(EARTH_KM**2 - ORBIT_KM**2 * sine_squared, 0.0))
    return (ALTITUDE_KM / (ORBIT_KM * math.sqrt(1 - sine_squared) - half_chord_km)) ** 2


@inlined
def _square(coverage: CoverageArrays, x: float, y: float) -> int:
    """Return the raster's square at a point. One more square stands for all that lies outside."""
    column = (x - coverage.left) * coverage.per_radius
    row = (y - coverage.bottom) * coverage.per_radius
    inside = (column >= 0) & (column < coverage.columns) & (row >= 0) & (row < coverage.rows)
    return int(row) * coverage.columns + int(column) if inside else coverage.rows * coverage.columns


@kernel
def locate(
    system: SystemArrays, coverage: CoverageArrays, users: SnapshotArrays, start: int, end: int
) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions."""
    per_km, centres = 1 / system.radius_km, coverage.centres
    x_km, y_km, cell = users.x_km[start:end], users.y_km[start:end], users.cell[start:end]
    snr, neighbour_snr = users.snr[start:end], users.neighbour_snr[start:end]
    neighbour = users.neighbour[start:end]
    # Short loops, one for each stage, let the processor work on several users at once. Until the
    # last, `snr` and `neighbour_snr` hold gains.
    for n in range(len(cell)):
        cell[n] = _square(coverage, x_km[n] * per_km, y_km[n] * per_km)
    for n in range(len(cell)):
        x, y, square = x_km[n] * per_km, y_km[n] * per_km, np.uint64(cell[n])
        least = next_least = same_bits(HUGE) & ~_BEAM_BITS | system.beams
        for place in range(
            coverage.first_candidate[square], coverage.first_candidate[square + np.uint64(1)]
        ):
            beam = coverage.candidate[place]
            squared = (x - centres[beam, 0]) ** 2 + (y - centres[beam, 1]) ** 2
            key = same_bits(squared) & ~_BEAM_BITS | np.int64(beam)
            next_least, least = min(next_least, max(least, key)), min(least, key)
        cell[n], neighbour[n] = least & _BEAM_BITS, next_least & _BEAM_BITS
    for n in range(len(cell)):
        x, y = x_km[n] * per_km, y_km[n] * per_km
        one, other = centres[np.uint64(cell[n])], centres[np.uint64(neighbour[n])]
        adjacent = (one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 < coverage.boundary_squared
        snr[n] = pattern_gain(system, pattern_place(system, x - one[0], y - one[1]))
        gain = pattern_gain(system, pattern_place(system, x - other[0], y - other[1]))
        neighbour_snr[n] = gain * adjacent
    for n in range(len(cell)):
        peak = system.peak_snr * (range_gain(x_km[n], y_km[n]) if coverage.from_orbit else 1.0)
        eligible = peak * neighbour_snr[n] >= system.neighbour_threshold
        snr[n], neighbour_snr[n] = peak * snr[n], peak * neighbour_snr[n] * eligible
        neighbour[n] = neighbour[n] if eligible else NONE
