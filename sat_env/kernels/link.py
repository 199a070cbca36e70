"""From a position to an SNR, and from an SNR to a rate."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.records import FloatArray, IntArray, Link, Physics, Users

PATTERN_PIECES = 32
"""Cubic pieces of the antenna pattern for each unit of (distance / radius)²."""

INTERFERING_BEAMS = 10
"""Beams further than this from the serving beam are left out: each is more than 60 dB down."""

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(2 / math.log(2) / (2 * k + 1) for k in range(9))


@intrinsic
def _same_bits(context: Any, value: Any) -> Any:
    """Read a float's bits as an integer, or the reverse."""
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


@inlined
def log2(x: float) -> float:
    """Return log2 of a positive number, in arithmetic that a loop can vectorise."""
    bits = _same_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _same_bits(bits - (exponent << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    # The series of atanh, in a tree (Estrin's scheme) so that its terms are summed side by side.
    c, fourth = _ATANH_SERIES, square * square
    eighth = fourth * fourth
    low = c[0] + c[1] * square + (c[2] + c[3] * square) * fourth
    high = c[4] + c[5] * square + (c[6] + c[7] * square) * fourth + c[8] * eighth
    return float(np.int32(exponent) + ratio * (low + high * eighth))


@kernel
def carrier_rates(link: Link, snr: FloatArray, gain: float, rate_mbps: FloatArray) -> None:
    """Fill in the rate of a whole carrier at `gain` times each SNR."""
    scale = gain * link.snr_scale
    if len(link.thresholds) == 0:
        for n in range(len(snr)):
            rate_mbps[n] = link.symbol_mhz * log2(1 + scale * snr[n])
        return
    for n in range(len(snr)):
        # The slack lets an SNR that is at a threshold in decibels meet it after rounding.
        es_n0 = scale * snr[n] * (1 + 1e-12)
        met = 0
        for threshold in link.thresholds:
            met += es_n0 >= threshold
        rate_mbps[n] = link.symbol_mhz * link.efficiencies[met]


@inlined
def _pattern_place(physics: Physics, beam: int | np.int32, x_km: float, y_km: float) -> float:
    per_km = 1 / physics.radius_km
    along, across = x_km * per_km - 2.0 * beam, y_km * per_km
    return min((along * along + across * across) * PATTERN_PIECES, len(physics.pattern) - 1)


@inlined
def _pattern_gain(physics: Physics, place: float) -> float:
    piece = np.uint32(place)
    t, cubic = place - piece, physics.pattern[piece]
    amplitude = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
    return float(amplitude * amplitude)


@inlined
def beam_gain(physics: Physics, beam: int, x_km: float, y_km: float) -> float:
    """Return a beam's gain at a place, relative to its peak."""
    return _pattern_gain(physics, _pattern_place(physics, beam, x_km, y_km))


@inlined
def locate(physics: Physics, users: Users, start: int, end: int) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions.

    Short loops run much faster than one long one, so the SNRs hold places in the pattern at first.
    """
    x_km, y_km = users.x_km[start:end], users.y_km[start:end]
    cell, neighbour = users.cell[start:end], users.neighbour[start:end]
    snr, neighbour_snr = users.snr[start:end], users.neighbour_snr[start:end]
    for n in range(len(cell)):
        along = x_km[n] * (0.5 / physics.radius_km)
        left = np.int32(min(max(along, 0.0), physics.beams - 2.0))
        in_right_cell = along - left > 0.5
        cell[n], neighbour[n] = left + in_right_cell, left + 1 - in_right_cell
    for n in range(len(cell)):
        snr[n] = _pattern_place(physics, np.int32(cell[n]), x_km[n], y_km[n])
        neighbour_snr[n] = _pattern_place(physics, np.int32(neighbour[n]), x_km[n], y_km[n])
    for n in range(len(cell)):
        snr[n] = physics.peak_snr * _pattern_gain(physics, snr[n])
        neighbour_snr[n] = physics.peak_snr * _pattern_gain(physics, neighbour_snr[n])
    for n in range(len(cell)):
        # A mask, because a branch here is wrongly predicted for one user in four.
        eligible = -np.int64(neighbour_snr[n] >= physics.neighbour_threshold)
        neighbour[n] |= ~eligible
        neighbour_snr[n] = _same_bits(_same_bits(neighbour_snr[n]) & eligible)


@kernel
def locate_all(physics: Physics, users: Users) -> None:
    locate(physics, users, 0, len(users.cell))


@kernel
def rate_all(physics: Physics, users: Users) -> None:
    carrier_rates(physics.link, users.snr, 1.0, users.link_mbps)
    carrier_rates(physics.link, users.neighbour_snr, 1.0, users.neighbour_link_mbps)


@kernel
def interference_over_carrier(
    physics: Physics,
    carriers: IntArray,
    power_gain: FloatArray,
    beam: int,
    carrier: int,
    x_km: float,
    y_km: float,
) -> float:
    """Return I/C at a place, on one carrier of one beam.

    Even beams fill the band from the bottom and odd beams from the top. Idle carriers radiate.
    """
    total = 0.0
    nearby = range(
        max(beam - INTERFERING_BEAMS, 0), min(beam + INTERFERING_BEAMS + 1, len(carriers))
    )
    for other in nearby:
        index_there = carrier if other % 2 == beam % 2 else physics.carriers - 1 - carrier
        if other != beam and index_there < carriers[other]:
            total += power_gain[other] * beam_gain(physics, other, x_km, y_km)
    return total / max(power_gain[beam] * beam_gain(physics, beam, x_km, y_km), 1e-100)
