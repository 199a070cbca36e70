"""Find each user's cell and neighbour on any layout, through a raster of candidate beams."""

import math

import numpy as np

from sat_env.kernels.arrays import HUGE, NONE, LayoutArrays, SnapshotArrays, SystemArrays
from sat_env.kernels.intrinsics import same_bits
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import pattern_gain, pattern_place

EARTH_KM = 6_371.0

# A key is a squared distance with the beam's number in its last bits. The least keys are found
# without a branch, which the processor could not predict.
_BEAM_BITS = 2**11 - 1


@inlined
def _key(squared_distance: float, beam: int) -> int:
    return int(same_bits(squared_distance) & ~_BEAM_BITS | np.int64(beam))


@inlined
def _beam_of(key: int) -> int:
    return key & _BEAM_BITS


@inlined
def range_gain(x_km: float, y_km: float, altitude_km: float) -> float:
    """Return the free-space gain at a position in the satellite's view, relative to nadir.

    A position beyond the Earth's disc counts as one on the horizon.
    """
    orbit_km = altitude_km + EARTH_KM
    sine_squared = min((x_km * x_km + y_km * y_km) * altitude_km**-2, (EARTH_KM / orbit_km) ** 2)
    half_chord_km = math.sqrt(max(EARTH_KM**2 - orbit_km**2 * sine_squared, 0.0))
    return (altitude_km / (orbit_km * math.sqrt(1 - sine_squared) - half_chord_km)) ** 2


@inlined
def _square(layout: LayoutArrays, x: float, y: float) -> int:
    """Return the raster's square at a point. One more square stands for all that lies outside."""
    column = (x - layout.left) * layout.per_radius
    row = (y - layout.bottom) * layout.per_radius
    inside = (column >= 0) & (column < layout.columns) & (row >= 0) & (row < layout.rows)
    return int(row) * layout.columns + int(column) if inside else layout.rows * layout.columns


@kernel
def locate(
    system: SystemArrays, layout: LayoutArrays, users: SnapshotArrays, start: int, end: int
) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions."""
    per_km = 1 / system.radius_km
    centres = layout.centres
    x_km, y_km = users.x_km[start:end], users.y_km[start:end]
    cell = users.cell[start:end]
    snr = users.snr[start:end]
    neighbour_snr = users.neighbour_snr[start:end]
    neighbour = users.neighbour[start:end]
    # Short loops, one for each stage, let the processor work on several users at once. After the
    # first, `cell` holds the raster's squares. Until the last, the two arrays of SNRs hold gains.
    for n in range(len(cell)):
        cell[n] = _square(layout, x_km[n] * per_km, y_km[n] * per_km)
    for n in range(len(cell)):
        x, y = x_km[n] * per_km, y_km[n] * per_km
        square = np.uint64(cell[n])
        least = _key(HUGE, system.beams)
        next_least = least
        first = layout.first_candidate[square]
        last = layout.first_candidate[square + np.uint64(1)]
        for place in range(first, last):
            beam = layout.candidate[place]
            key = _key((x - centres[beam, 0]) ** 2 + (y - centres[beam, 1]) ** 2, beam)
            next_least = min(next_least, max(least, key))
            least = min(least, key)
        cell[n] = _beam_of(least)
        neighbour[n] = _beam_of(next_least)
    for n in range(len(cell)):
        x, y = x_km[n] * per_km, y_km[n] * per_km
        nearest = centres[np.uint64(cell[n])]
        second = centres[np.uint64(neighbour[n])]
        apart_squared = (nearest[0] - second[0]) ** 2 + (nearest[1] - second[1]) ** 2
        adjacent = apart_squared < layout.boundary_squared
        snr[n] = pattern_gain(system, pattern_place(system, x - nearest[0], y - nearest[1]))
        gain = pattern_gain(system, pattern_place(system, x - second[0], y - second[1]))
        neighbour_snr[n] = gain * adjacent
    altitude_km = layout.altitude_km
    for n in range(len(cell)):
        path_gain = range_gain(x_km[n], y_km[n], altitude_km) if altitude_km > 0 else 1.0
        peak = system.peak_snr * path_gain
        eligible = peak * neighbour_snr[n] >= system.neighbour_threshold
        snr[n] = peak * snr[n]
        neighbour_snr[n] = peak * neighbour_snr[n] * eligible
        neighbour[n] = neighbour[n] if eligible else NONE
