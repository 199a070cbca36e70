"""The link budget: the antenna's gain at a position, and the rate of a carrier at an SNR."""

import math

import numpy as np

from sat_env.kernels.arrays import FloatArray, LinkArrays, SnapshotArrays, SystemArrays
from sat_env.kernels.intrinsics import same_bits
from sat_env.kernels.jit import inlined, kernel

PATTERN_PIECES = 32
"""The antenna's table has this many cubic pieces for each unit of (distance / radius)²."""

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
# An SNR that equals a threshold in decibels must still meet it after rounding.
_ROUNDED_UP = 1 + 1e-12
_ATANH_SERIES = tuple(2 / math.log(2) / (2 * k + 1) for k in range(9))


@inlined
def log2(x: float) -> float:
    """Return log2 of a positive number, in arithmetic that a loop can vectorise."""
    # Split x into a power of 2 and a mantissa between the square roots of 1/2 and of 2.
    bits = same_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = same_bits(bits - (exponent << _MANTISSA_BITS))
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    # The series of atanh, in a tree (Estrin's scheme) so that its terms are summed side by side.
    c = _ATANH_SERIES
    fourth = square * square
    eighth = fourth * fourth
    low = c[0] + c[1] * square + (c[2] + c[3] * square) * fourth
    high = c[4] + c[5] * square + (c[6] + c[7] * square) * fourth + c[8] * eighth
    return float(np.int32(exponent) + ratio * (low + high * eighth))


@inlined
def carrier_rates(link: LinkArrays, snr: FloatArray, gain: float, rate_mbps: FloatArray) -> None:
    """Fill in the rate of a whole carrier at `gain` times each SNR."""
    scale = gain * link.snr_scale
    if len(link.thresholds) == 0:
        for n in range(len(snr)):
            rate_mbps[n] = link.symbol_mhz * log2(1 + scale * snr[n])
        return
    shift = link.bin_shift & 63  # The mask tells the compiler that the shift is in range.
    last_bin = len(link.bin_threshold) - 1
    for n in range(len(snr)):
        es_n0 = scale * snr[n] * _ROUNDED_UP
        place = (same_bits(es_n0) >> shift) - link.first_bin
        bin_index = np.uint64(min(max(place, 0), last_bin))
        met = np.uint64(es_n0 >= link.bin_threshold[bin_index])
        rate_mbps[n] = link.symbol_mhz * link.bin_efficiency[bin_index + met]


@inlined
def pattern_place(system: SystemArrays, x: float, y: float) -> float:
    """Return where in the antenna's table a point lies, given in radii from the beam's centre."""
    return min((x * x + y * y) * PATTERN_PIECES, len(system.pattern) - 1)


@inlined
def piece_gain(system: SystemArrays, piece: np.uint32, t: float) -> float:
    """Return the gain at a share `t` of the way through a piece of the antenna's table."""
    cubic = system.pattern[piece]
    amplitude = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
    return float(amplitude * amplitude)


@inlined
def pattern_gain(system: SystemArrays, place: float) -> float:
    """Return the gain, relative to the peak, at a place in the antenna's table."""
    piece = np.uint32(place)
    return piece_gain(system, piece, place - piece)


@inlined
def beam_gain(system: SystemArrays, beam: int, x_km: float, y_km: float) -> float:
    """Return a beam's gain at a place, relative to its peak."""
    per_km = 1 / system.radius_km
    centres = system.geometry.centres
    x, y = x_km * per_km - centres[beam, 0], y_km * per_km - centres[beam, 1]
    return pattern_gain(system, pattern_place(system, x, y))


@kernel
def rate_all(link: LinkArrays, users: SnapshotArrays) -> None:
    """Fill in the users' rates from their SNRs."""
    carrier_rates(link, users.snr, 1.0, users.link_mbps)
    carrier_rates(link, users.neighbour_snr, 1.0, users.neighbour_link_mbps)
