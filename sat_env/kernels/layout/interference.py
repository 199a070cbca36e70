"""Interference on a layout, where a beam has dozens of interferers.

A beam's users all lie near its centre, so each interferer's pattern is needed over a short range
of distances only. One polynomial covers that range. Unlike a look-up in the antenna's table, it is
worked out for many users at once, in single precision: four times as fast, and right to 1e-6 of
the peak amplitude.
"""

import math

import numpy as np

from sat_env.kernels.arrays import (
    NONE,
    TINY,
    FloatArray,
    IntArray,
    LayoutArrays,
    SingleArray,
    SystemArrays,
)
from sat_env.kernels.interference import LANES, InterferenceScratch, shared_carriers
from sat_env.kernels.jit import inlined

NEAR_RADII = 1.5
"""The polynomials hold for users who are at most this far from their beam's centre."""

POLYNOMIALS_A_RADIUS = 4
"""Polynomial k is for interferers whose centres are about k over this many radii away."""

DEGREE = 11


@inlined
def _add_beam(
    layout: LayoutArrays,
    centre: tuple[float, float],
    gain: float,
    held: tuple[int, int],
    total: SingleArray,
    scratch: InterferenceScratch,
) -> None:
    """Add what a beam radiates to `total`, for the users whose carriers are in the range `held`."""
    east_radii, north_radii = centre
    distance = math.sqrt(east_radii**2 + north_radii**2)
    row = np.uint32(distance * POLYNOMIALS_A_RADIUS + 0.5)
    middle, scale, c0, c1, c2, c3, c4, c5, c6, c7, c8, c9, c10, c11 = layout.polynomials[row]
    centre_x, centre_y = np.float32(east_radii), np.float32(north_radii)
    power = np.float32(gain)
    first_held, end_held = held
    lowest, end = np.float32(first_held), np.float32(end_held)
    x, y = scratch.near_x, scratch.near_y
    carrier = scratch.near_carrier
    for i in range(np.uint64(len(total))):
        east, north = x[i] - centre_x, y[i] - centre_y
        t = (east * east + north * north - middle) * scale
        square = t * t
        # The odd and the even terms are summed apart, so that neither waits for the other.
        odd = ((((c11 * square + c9) * square + c7) * square + c5) * square + c3) * square + c1
        even = ((((c10 * square + c8) * square + c6) * square + c4) * square + c2) * square + c0
        amplitude = odd * t + even
        shared = (lowest <= carrier[i]) & (carrier[i] < end)
        total[i] += power * amplitude * amplitude if shared else np.float32(0)


@inlined
def near_interference(
    system: SystemArrays,
    layout: LayoutArrays,
    carriers: IntArray,
    power_gain: FloatArray,
    beam: int,
    carrier: IntArray,
    scratch: InterferenceScratch,
) -> bool:
    """Do what `interference_over_carrier` does, or return False if a user is too far out."""
    geometry = system.geometry
    users = len(carrier)
    far = False
    beam_x, beam_y = geometry.centres[beam, 0], geometry.centres[beam, 1]
    for i in range(users):
        x, y = scratch.x[i] - beam_x, scratch.y[i] - beam_y
        scratch.near_x[i] = x
        scratch.near_y[i] = y
        scratch.near_carrier[i] = np.int32(carrier[i])  # It converts faster than 64 bits.
        far |= x * x + y * y > NEAR_RADII**2
    if far:
        return False
    # Round up to whole vectors. What the few extra places give is never read.
    padded = (users + LANES - 1) // LANES * LANES
    wanted = scratch.wanted[:padded]
    unwanted = scratch.unwanted[:padded]
    for i in range(padded):
        wanted[i] = unwanted[i] = 0
    any_carrier = (NONE, system.carriers)
    _add_beam(layout, (0.0, 0.0), 1.0, any_carrier, wanted, scratch)
    first, last = geometry.first_interferer[beam], geometry.first_interferer[beam + 1]
    for other in geometry.interferer[first:last]:
        lowest, end = shared_carriers(system, carriers, beam, other)
        if lowest < end:
            centre = geometry.centres[other, 0] - beam_x, geometry.centres[other, 1] - beam_y
            _add_beam(layout, centre, power_gain[other], (lowest, end), unwanted, scratch)
    for i in range(users):
        scratch.leak[i] = unwanted[i] / max(power_gain[beam] * wanted[i], TINY)
    return True
