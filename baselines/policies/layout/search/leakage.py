"""A quick, smooth estimate of interference, and its derivatives.

A user is taken to meet each other beam's power on the share of its beam's carriers that the two
have in common. A link keeps a *column* for each of its beam's strongest interferers, and one more
for all the rest together, so the work for a link does not grow with the layout.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable
from sat_env import System
from sat_env.seam.kernels import (
    IndexArray,
    SystemArrays,
    beam_gain,
    compiled,
    inlined,
    kernel,
    sort_descending,
)
from sat_env.seam.model import FloatArray, geometry_of, system_arrays

COLUMNS = 8
_REST = COLUMNS - 1

_OTHER_END = 0.1
"""About how often a carrier is shared with a beam at the other end of the band."""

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


def leakage_of(system: System, links: LinkTable, counted: bool) -> Leakage:
    """Work the table out. Unless interference is `counted`, it has no pairs."""
    geometry = geometry_of(system)
    beam, source = geometry.interferers[: None if counted else 0].T
    # Rivals never have a carrier in common, although a relaxed solution may say so for a while.
    possible = (geometry.rivals[beam] != source[:, None]).all(axis=1)
    beam, source, half = beam[possible], source[possible], geometry.arrays.band_half
    leakage = Leakage(
        np.zeros((len(links.snr), COLUMNS)),
        np.searchsorted(beam, np.arange(system.beams + 1)).astype(np.uint32),
        source.astype(np.uint32),
        np.empty(len(source), np.uint32),
        np.ones(len(source)),
        half,
        system.carriers,
    )
    likelihood = np.where(half[beam] == half[source], 1.0, _OTHER_END)
    _fill_columns(system_arrays(system), links, likelihood, leakage)
    return leakage


@compiled
def _fill_columns(
    system: SystemArrays, links: LinkTable, likelihood: FloatArray, leakage: Leakage
) -> None:
    """Rank each beam's interferers by their strength times their `likelihood` of interfering."""
    for b in range(system.beams):
        start, end, first = links.first[b], links.first[b + 1], leakage.first_pair[b]
        sources = leakage.source[first : leakage.first_pair[b + 1]]
        heard, total = np.empty((len(sources), end - start)), np.zeros(len(sources))
        for i, n in enumerate(range(start, end)):
            x_km, y_km = links.x_km[n], links.y_km[n]
            peak_snr = links.snr[n] / max(beam_gain(system, b, x_km, y_km), 1e-100)
            for s, source in enumerate(sources):
                heard[s, i] = peak_snr * beam_gain(system, source, x_km, y_km)
                total[s] += heard[s, i]
        order, rank, rest = np.empty(len(sources), np.uint32), np.empty(len(sources)), 1e-100
        for s in range(len(sources)):
            order[s], rank[s] = s, total[s] * likelihood[first + s]
        sort_descending(order, rank)
        for weak in order[_REST:]:
            rest += rank[weak]
        for place, ranked in enumerate(order):
            pair, column = first + ranked, min(place, _REST)
            leakage.column[pair], counted = column, 1.0
            if column == _REST:
                leakage.part[pair], counted = total[ranked] / rest, likelihood[pair]
            for i in range(heard.shape[1]):
                leakage.over_noise[start + i, column] += counted * heard[ranked, i]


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
