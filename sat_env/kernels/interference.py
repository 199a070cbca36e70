"""Co-channel interference: what users receive from other beams on the same carriers."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import TINY, FloatArray, IntArray, SingleArray, SystemArrays
from sat_env.kernels.jit import any_int, inlined, kernel
from sat_env.kernels.link import beam_gain, pattern_gain, pattern_place

LANES = 8
"""How many users a processor works on at once, in single precision."""


class InterferenceScratch(NamedTuple):
    """The users of one beam: their positions in radii, the result, and working memory."""

    x: FloatArray
    y: FloatArray
    leak: FloatArray
    place: FloatArray
    near_x: SingleArray  # This and the rest are for layouts.
    near_y: SingleArray
    near_carrier: SingleArray
    wanted: SingleArray
    unwanted: SingleArray


def new_interference_scratch(users: int) -> InterferenceScratch:
    x, y, leak, place = np.empty((4, users))
    near_x, near_y, near_carrier, wanted, unwanted = np.empty((5, users + LANES), np.float32)
    return InterferenceScratch(x, y, leak, place, near_x, near_y, near_carrier, wanted, unwanted)


@inlined
def shared_carriers(
    system: SystemArrays, carriers: IntArray, beam: int, other: int
) -> tuple[int, int]:
    """Return the range of a beam's carriers on which another radiates too, if only idly.

    A beam counts its carriers from its own end of the band, so a beam at the other end holds the
    last of this one's numbers.
    """
    same_end = system.geometry.band_half[other] == system.geometry.band_half[beam]
    lowest = 0 if same_end else system.carriers - carriers[other]
    return lowest, min(lowest + carriers[other], carriers[beam])


@inlined
def _places(system: SystemArrays, beam: int, users: int, scratch: InterferenceScratch) -> None:
    """Fill in `scratch.place` with each user's place in the antenna's table, for one beam."""
    centre_x, centre_y = system.geometry.centres[beam, 0], system.geometry.centres[beam, 1]
    for i in range(users):
        scratch.place[i] = pattern_place(system, scratch.x[i] - centre_x, scratch.y[i] - centre_y)


@kernel
def interference_over_carrier(
    system: SystemArrays,
    carriers: IntArray,
    power_gain: FloatArray,
    beam: int,
    carrier: IntArray,
    scratch: InterferenceScratch,
) -> None:
    """Fill in `scratch.leak` with I/C for the users of one beam, each on its `carrier`."""
    geometry = system.geometry
    users = len(carrier)
    place = scratch.place
    leak = scratch.leak
    leak[:users] = 0.0
    first, last = geometry.first_interferer[beam], geometry.first_interferer[beam + 1]
    for other in geometry.interferer[first:last]:
        lowest, end = shared_carriers(system, carriers, beam, other)
        if lowest >= end:
            continue
        _places(system, any_int(other), users, scratch)
        gain = power_gain[other]
        held = np.uint64(end - lowest)
        for i in range(users):
            # Unsigned, so that one comparison covers both ends of the range.
            shared = np.uint64(carrier[i] - lowest) < held
            leak[i] += gain * pattern_gain(system, place[i]) * shared
    _places(system, beam, users, scratch)
    for i in range(users):
        leak[i] /= max(power_gain[beam] * pattern_gain(system, place[i]), TINY)


@kernel
def uniform_interference(system: SystemArrays, beam: int, x_km: float, y_km: float) -> float:
    """Return I/C at one place, if a beam serves it under the uniform allocation."""
    geometry = system.geometry
    total = 0.0
    first, end = geometry.first_interferer[beam], geometry.first_interferer[beam + 1]
    for other in geometry.interferer[first:end]:
        if geometry.band_half[other] == geometry.band_half[beam]:
            total += beam_gain(system, other, x_km, y_km)
    return total / max(beam_gain(system, beam, x_km, y_km), TINY)
