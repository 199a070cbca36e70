"""A quick, smooth estimate of interference, and its derivatives, for the descent on a layout.

A user is taken to meet each other beam's power on the share of its beam's carriers that the two
have in common. A link keeps a *column* for each of its beam's strongest interferers, and one more
for all the rest together, so the work for a link does not grow with the layout.

A link's interference over its noise is then the sum, over the columns, of its row of
`Leakage.over_noise` times its beam's `column_powers`.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable
from sat_env import System
from sat_env.seam.kernels import (
    TINY,
    IndexArray,
    SystemArrays,
    beam_gain,
    compiled,
    inlined,
    kernel,
    sort_descending,
)
from sat_env.seam.model import FloatArray, geometry_of, system_arrays

NO_CARRIERS = 1e-9
"""Takes the place of 0 carriers in a denominator."""

COLUMNS = 8
_REST = COLUMNS - 1
"""The column that the weaker interferers share."""

_OTHER_END = 0.1
"""About how often a carrier is shared with a beam at the other end of the band."""

_SHARPNESS = 8.0
"""A corner in the cost is smoothed over the band divided by this, so that steps do not rattle."""


class Leakage(NamedTuple):
    """The interference of L links and K beams. A *pair* is a beam and one of its interferers."""

    over_noise: FloatArray  # (L, COLUMNS) at uniform power, on a carrier that is shared
    first_pair: IndexArray  # (K + 1,) where each beam's pairs begin
    source: IndexArray  # each pair's interferer
    column: IndexArray  # each pair's column
    part: FloatArray  # each pair's share of its column
    band_half: IndexArray  # (K,) the end of the band from which a beam takes its carriers
    band: int


def leakage_of(system: System, links: LinkTable, counted: bool) -> Leakage:
    """Build the table. Unless interference is `counted`, it has no pairs."""
    geometry = geometry_of(system)
    band_half = geometry.arrays.band_half
    pairs = geometry.interferers if counted else geometry.interferers[:0]
    beam, source = pairs.T
    # Rivals never have a carrier in common, although a relaxed solution may say so for a while.
    can_interfere = (geometry.rivals[beam] != source[:, None]).all(axis=1)
    beam = beam[can_interfere]
    source = source[can_interfere]
    leakage = Leakage(
        over_noise=np.zeros((len(links.snr), COLUMNS)),
        first_pair=np.searchsorted(beam, np.arange(system.beams + 1)).astype(np.uint32),
        source=source.astype(np.uint32),
        column=np.empty(len(source), np.uint32),
        part=np.ones(len(source)),
        band_half=band_half,
        band=system.carriers,
    )
    likelihood = np.where(band_half[beam] == band_half[source], 1.0, _OTHER_END)
    _fill_columns(system_arrays(system), links, likelihood, leakage)
    return leakage


@compiled
def _fill_columns(
    system: SystemArrays, links: LinkTable, likelihood: FloatArray, leakage: Leakage
) -> None:
    """Give each beam's interferers their columns, by strength times `likelihood` of interfering."""
    for b in range(system.beams):
        start, end = links.first[b], links.first[b + 1]
        first_pair = leakage.first_pair[b]
        sources = leakage.source[first_pair : leakage.first_pair[b + 1]]

        # The power over noise that each of the beam's links hears from each source.
        heard = np.empty((len(sources), end - start))
        total_heard = np.zeros(len(sources))
        for i, n in enumerate(range(start, end)):
            x_km, y_km = links.x_km[n], links.y_km[n]
            peak_snr = links.snr[n] / max(beam_gain(system, b, x_km, y_km), TINY)
            for s, source in enumerate(sources):
                heard[s, i] = peak_snr * beam_gain(system, source, x_km, y_km)
                total_heard[s] += heard[s, i]

        order = np.empty(len(sources), np.uint32)
        importance = np.empty(len(sources))
        for s in range(len(sources)):
            order[s] = s
            importance[s] = total_heard[s] * likelihood[first_pair + s]
        sort_descending(order, importance)
        importance_of_rest = TINY
        for weak in order[_REST:]:
            importance_of_rest += importance[weak]

        for place, ranked in enumerate(order):
            pair = first_pair + ranked
            column = min(place, _REST)
            leakage.column[pair] = column
            counted = 1.0
            if column == _REST:
                leakage.part[pair] = total_heard[ranked] / importance_of_rest
                counted = likelihood[pair]
            for i in range(heard.shape[1]):
                leakage.over_noise[start + i, column] += counted * heard[ranked, i]


@inlined
def _in_common(
    leakage: Leakage, carriers: FloatArray, b: int, source: int
) -> tuple[float, float, float]:
    """Return how many carriers two beams have in common, and its slope in each one's carriers."""
    of_beam = carriers[b]
    of_source = carriers[source]
    sharpness = _SHARPNESS / leakage.band
    if leakage.band_half[b] == leakage.band_half[source]:
        rising = min(max(0.5 + (of_source - of_beam) * sharpness, 0.0), 1.0)
        return min(of_beam, of_source), rising, 1 - rising
    # Beams that start from opposite ends meet only once they hold more than the band together.
    excess = of_beam + of_source - leakage.band
    rising = min(max(0.5 + excess * sharpness, 0.0), 1.0)
    return max(excess, 0.0), rising, rising


@kernel
def column_powers(
    leakage: Leakage, carriers: FloatArray, gain: FloatArray, b: int, powers: FloatArray
) -> None:
    """Fill in each column's mean gain over beam b's carriers, which multiplies `over_noise`."""
    powers[:] = 0.0
    per_carrier = 1 / max(carriers[b], NO_CARRIERS)
    for pair in range(leakage.first_pair[b], leakage.first_pair[b + 1]):
        source = leakage.source[pair]
        common, _, _ = _in_common(leakage, carriers, b, source)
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
    per_carrier = 1 / max(carriers[b], NO_CARRIERS)
    beam_slope = 0.0
    for pair in range(leakage.first_pair[b], leakage.first_pair[b + 1]):
        source = leakage.source[pair]
        common, common_by_beam, common_by_source = _in_common(leakage, carriers, b, source)
        # What each carrier that the two have in common adds to the beam's cost.
        harm = by_column[leakage.column[pair]] * leakage.part[pair] * gain[source] * per_carrier
        beam_slope += harm * (common_by_beam - common * per_carrier)
        by_carriers[source] += harm * common_by_source
        by_log_gain[source] += harm * common
    by_carriers[b] += beam_slope
