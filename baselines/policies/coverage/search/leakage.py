"""A quick, smooth estimate of interference, and its derivatives.

A user is taken to meet each other beam's power on the share of its beam's carriers that the two
have in common. A link keeps a *column* for each of its beam's strongest interferers, and one more
for all the rest together, so the work for a link does not grow with the layout.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.coverage.links import LinkTable
from sat_env.seam.kernels import (
    IndexArray,
    SystemArrays,
    beam_gain,
    compiled,
    inlined,
    kernel,
    sort_descending,
)
from sat_env.seam.model import FloatArray

COLUMNS = 8

_SHARPNESS = 8.0
"""Slopes turn a corner over one part in this many of the band, so that steps do not rattle."""


class Leakage(NamedTuple):
    """The interference of L links and K beams. A *pair* is a beam and one of its interferers."""

    over_noise: FloatArray  # (L, COLUMNS) at uniform power, on a carrier that is shared
    first_pair: IndexArray  # (K + 1,)
    source: IndexArray  # each pair's interferer
    column: IndexArray  # each pair's column
    part: FloatArray  # each pair's share of its column
    band_half: IndexArray  # (K,)
    band: int


@compiled
def leakage_of(
    system: SystemArrays, links: LinkTable, rivals: IndexArray, counted: bool
) -> Leakage:
    """Work the table out. Unless interference is `counted`, it has no pairs."""
    geometry = system.geometry
    first_pair = geometry.first_interferer if counted else np.zeros(system.beams + 1, np.uint32)
    over_noise = np.zeros((len(links.snr), COLUMNS))
    column, part = np.empty(first_pair[-1], np.uint32), np.ones(first_pair[-1])
    for b in range(system.beams):
        start, end = links.first[b], links.first[b + 1]
        sources = geometry.interferer[first_pair[b] : first_pair[b + 1]]
        heard, total = np.empty((len(sources), end - start)), np.zeros(len(sources))
        for i, n in enumerate(range(start, end)):
            x_km, y_km = links.x_km[n], links.y_km[n]
            peak_snr = links.snr[n] / max(beam_gain(system, b, x_km, y_km), 1e-100)
            for s, source in enumerate(sources):
                heard[s, i] = peak_snr * beam_gain(system, source, x_km, y_km)
                total[s] += heard[s, i]
        order, rank = np.empty(len(sources), np.uint32), np.empty(len(sources))
        for s, source in enumerate(sources):
            # A beam at the other end of the band seldom shares a carrier, however strong it is.
            order[s], rank[s] = s, total[s] * (geometry.band_half[source] == geometry.band_half[b])
        sort_descending(order, rank)
        rest = 1e-100
        for s in order[COLUMNS - 1 :]:
            rest += rank[s]
        for place, s in enumerate(order):
            kept = min(place, COLUMNS - 1)
            column[first_pair[b] + s] = kept
            part[first_pair[b] + s] = total[s] / rest if place >= COLUMNS - 1 else 1.0
            for rival in rivals[b]:
                part[first_pair[b] + s] *= rival != sources[s]
            for i in range(heard.shape[1] if rank[s] > 0 or place < COLUMNS - 1 else 0):
                over_noise[start + i, kept] += heard[s, i]
    return Leakage(
        over_noise,
        first_pair,
        geometry.interferer,
        column,
        part,
        geometry.band_half,
        system.carriers,
    )


@inlined
def _in_common(
    leakage: Leakage, carriers: FloatArray, b: int, source: int
) -> tuple[float, float, float]:
    """Return how many carriers two beams have in common, and its slope in each one's carriers."""
    own, other = carriers[b], carriers[source]
    sharp = _SHARPNESS / leakage.band
    if leakage.band_half[b] == leakage.band_half[source]:
        rising = min(max(0.5 + (other - own) * sharp, 0.0), 1.0)
        return min(own, other), rising, 1 - rising
    excess = own + other - leakage.band
    rising = min(max(0.5 + excess * sharp, 0.0), 1.0)
    return max(excess, 0.0), rising, rising


@kernel
def column_powers(
    leakage: Leakage, carriers: FloatArray, gain: FloatArray, b: int, powers: FloatArray
) -> None:
    """Fill in what multiplies each column of a beam's links."""
    powers[:] = 0.0
    per_carrier = 1 / max(carriers[b], 1e-9)
    for pair in range(leakage.first_pair[b], leakage.first_pair[b + 1]):
        source = leakage.source[pair]
        common = _in_common(leakage, carriers, b, source)[0]
        powers[leakage.column[pair]] += leakage.part[pair] * gain[source] * common * per_carrier


@kernel
def add_harm(
    leakage: Leakage,
    carriers: FloatArray,
    gain: FloatArray,
    b: int,
    by_column: FloatArray,
    by_carriers: FloatArray,
    by_log_gain: FloatArray,
) -> None:
    """Turn the slopes of a beam's cost in its `column_powers` into slopes in carriers and gains."""
    per_carrier, own = 1 / max(carriers[b], 1e-9), 0.0
    for pair in range(leakage.first_pair[b], leakage.first_pair[b + 1]):
        source = leakage.source[pair]
        common, by_own, by_other = _in_common(leakage, carriers, b, source)
        harm = by_column[leakage.column[pair]] * leakage.part[pair] * gain[source] * per_carrier
        own += harm * (by_own - common * per_carrier)
        by_carriers[source] += harm * by_other
        by_log_gain[source] += harm * common
    by_carriers[b] += own
