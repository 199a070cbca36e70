"""Find each user's cell and neighbour on any layout, through a raster of candidate beams."""

import math

import numpy as np

from sat_env.kernels.arrays import HUGE, NONE, CoverageArrays, SnapshotArrays, SystemArrays
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import pattern_gain, squared_place

ALTITUDE_KM, EARTH_KM = 35_786.0, 6_371.0
ORBIT_KM = ALTITUDE_KM + EARTH_KM


@inlined
def range_gain(x_km: float, y_km: float) -> float:
    """Return the free-space gain at a position in the satellite's view, relative to nadir.

    A position beyond the Earth's disc counts as one on the horizon.
    """
    sine_squared = min((x_km * x_km + y_km * y_km) / ALTITUDE_KM**2, (EARTH_KM / ORBIT_KM) ** 2)
    half_chord_km = math.sqrt(max(EARTH_KM**2 - ORBIT_KM**2 * sine_squared, 0.0))
    return (ALTITUDE_KM / (ORBIT_KM * math.sqrt(1 - sine_squared) - half_chord_km)) ** 2


@inlined
def _square(coverage: CoverageArrays, x: float, y: float) -> int:
    """Return the raster's square at a point. One more square stands for all that lies outside."""
    column, row = (
        (x - coverage.left) * coverage.per_radius,
        (y - coverage.bottom) * coverage.per_radius,
    )
    if 0 <= column < coverage.columns and 0 <= row < coverage.rows:
        return int(row) * coverage.columns + int(column)
    return coverage.rows * coverage.columns


@kernel
def locate(
    system: SystemArrays, coverage: CoverageArrays, users: SnapshotArrays, start: int, end: int
) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions."""
    per_km, centres = 1 / system.radius_km, system.geometry.centres
    for n in range(np.uint64(start), np.uint64(end)):
        x, y = users.x_km[n] * per_km, users.y_km[n] * per_km
        square = np.uint64(_square(coverage, x, y))
        nearest = second = np.uint32(0)
        least = next_least = HUGE  # squared distances
        for place in range(
            coverage.first_candidate[square], coverage.first_candidate[square + np.uint64(1)]
        ):
            beam = coverage.candidate[place]
            squared = (x - centres[beam, 0]) ** 2 + (y - centres[beam, 1]) ** 2
            # Selections, not branches, which the processor could not predict.
            second = nearest if squared < least else beam if squared < next_least else second
            nearest = beam if squared < least else nearest
            next_least, least = min(next_least, max(least, squared)), min(least, squared)
        adjacent = False
        for side in range(coverage.adjacent.shape[1]):
            adjacent |= coverage.adjacent[nearest, side] == second
        peak = system.peak_snr
        peak *= range_gain(users.x_km[n], users.y_km[n]) if coverage.from_orbit else 1.0
        users.cell[n] = nearest
        users.snr[n] = peak * pattern_gain(system, squared_place(system, least))
        snr = peak * pattern_gain(system, squared_place(system, next_least))
        eligible = adjacent & (second != nearest) & (snr >= system.neighbour_threshold)
        users.neighbour[n] = np.int64(second) if eligible else NONE
        users.neighbour_snr[n] = snr * eligible
