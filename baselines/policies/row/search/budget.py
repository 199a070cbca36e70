"""Dynamic programming along the row, with the power spent so far in its state.

Like `path.py`, it minimises the sum of the beams' costs, but it keeps to the budget exactly. A
price on power finds only the solutions on the convex hull of cost against power. Where users are
few, the cost falls in large steps, and the best solution within the budget is often off that hull.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search.cost_table import exact_costs, spread_cuts
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import kernel
from sat_env.seam.model import FloatArray, IntArray

_UNITS = 1024
"""The budget is counted in this many units, and each amplifier's power is rounded up to them."""

_MOST_CUTS = 5
_MOST_CARRIER_COUNTS = 17
_MOST_MODCOD_GAINS = 128
_SHANNON_GAINS = 64
_GAIN_FLOOR = 0.05
"""With Shannon's formula, the gains are spaced geometrically above this, and evenly below it."""

_LEAST_SNR = 1e-100  # A user with less has no link, and no gain would give it one.
# Rounding must not push a power above the amplifier's limit, or into the next unit.
_LIMIT_ROUNDING = 1e-12
_UNIT_ROUNDING = 1e-6


class _AmplifierOptions(NamedTuple):
    """The ways to set one amplifier, side by side. Cuts are indices into each boundary's list."""

    left_cut: IntArray
    middle_cut: IntArray
    right_cut: IntArray
    first_carriers: IntArray
    second_carriers: IntArray
    gain: FloatArray
    units: IntArray
    cost: FloatArray


def cheapest_within_budget(line: UserLine, kept_cut: IntArray) -> RowSolution:
    """Return the best solution on a grid of gains and of cuts, which include `kept_cut`."""
    grid, choices = spread_cuts(line._replace(idle_cut=kept_cut), _MOST_CUTS)
    cuts = [row[:count] for row, count in zip(grid, choices, strict=True)]
    amplifiers = len(cuts) // 2
    options_by_amplifier = [_options_of(line, cuts, j) for j in range(amplifiers)]

    # least[j, cut, m, u] is the least cost of the amplifiers before j, if they use at most u units
    # and their last beam has at most m carriers.
    least = np.full((amplifiers + 1, _MOST_CUTS, line.band + 1, _UNITS + 1), np.inf)
    least[0] = 0.0
    for j, options in enumerate(options_by_amplifier):
        _cross_amplifier(options, line.band, least[j], least[j + 1])
        least[j + 1] = np.minimum.accumulate(least[j + 1], axis=1)

    # Walk back from the right end. Each amplifier takes its best option that fits what is left.
    solution = RowSolution(
        carriers=np.zeros(2 * amplifiers, np.int64), gain=np.zeros(amplifiers), cut=kept_cut.copy()
    )
    right_cut = 0
    room = line.band
    units = _UNITS
    for j in reversed(range(amplifiers)):
        options = options_by_amplifier[j]
        fits = (options.right_cut == right_cut) & (options.second_carriers <= room)
        fitting = np.flatnonzero(fits & (options.units <= units))
        room_before = line.band - options.first_carriers
        units_before = units - options.units
        before = least[j, options.left_cut[fitting], room_before[fitting], units_before[fitting]]
        best = fitting[(before + options.cost[fitting]).argmin()]

        solution.carriers[2 * j] = options.first_carriers[best]
        solution.carriers[2 * j + 1] = options.second_carriers[best]
        solution.gain[j] = options.gain[best]
        solution.cut[2 * j] = cuts[2 * j][options.left_cut[best]]
        solution.cut[2 * j + 1] = cuts[2 * j + 1][options.middle_cut[best]]
        right_cut = options.left_cut[best]
        room = room_before[best]
        units = units_before[best]
    return solution


def _gains_of(line: UserLine, j: int) -> FloatArray:
    """Return rising gains for an amplifier: with a MODCOD table, those at which a rate steps up."""
    limit = min(line.amplifier_limit, line.budget)
    if len(line.link.thresholds) == 0:
        spread = np.geomspace(_GAIN_FLOOR, limit + _GAIN_FLOOR, _SHANNON_GAINS)[1:] - _GAIN_FLOOR
        carrier_counts = _evenly(line.band + 1, _MOST_CARRIER_COUNTS)[1:]  # All but 0.
        at_limit = limit / carrier_counts
        return np.unique(np.concatenate([[0.0], spread, at_limit]))
    snr_by_beam = []
    for b in (2 * j, 2 * j + 1):
        within_reach = slice(line.first_cut[b], line.last_cut[b + 1])
        snr_by_beam.append(line.snr[b % 2, within_reach])
    snr = np.concatenate(snr_by_beam)
    # These are the gains that lift each user to each MODCOD's threshold.
    steps = np.outer(line.link.thresholds, 1 / (line.link.snr_scale * snr[snr > _LEAST_SNR]))
    gains = np.unique(np.append(steps[steps <= limit], 0.0))
    return gains[_evenly(len(gains), _MOST_MODCOD_GAINS)]


def _evenly(count: int, most: int) -> IntArray:
    """Return the numbers below `count`, thinned evenly if there are more than `most`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _options_of(line: UserLine, cuts: list[IntArray], j: int) -> _AmplifierOptions:
    """List an amplifier's feasible settings, unless fewer carriers or less gain do as well."""
    gains = _gains_of(line, j)
    first_beam = 2 * j
    second_beam = first_beam + 1
    left_cuts, middle_cuts, right_cuts = cuts[first_beam : first_beam + 3]
    users = line.last_cut[second_beam + 1] - line.first_cut[first_beam]
    counts = _evenly(min(users, line.band) + 1, _MOST_CARRIER_COUNTS)
    first_cost = exact_costs(line, first_beam, left_cuts, middle_cuts, counts, gains)
    second_cost = exact_costs(line, second_beam, middle_cuts, right_cuts, counts, gains)
    # The axes are the left, middle and right cuts, the two beams' carriers, and the gain.
    by_middle_cut = first_cost[:, :, None, :, None] + second_cost[None, :, :, None]
    cost = by_middle_cut.min(axis=1)

    carriers = (counts[:, None] + counts)[:, :, None]
    power = carriers * gains
    limit = min(line.amplifier_limit, line.budget) * (1 + _LIMIT_ROUNDING)
    useful = (carriers <= line.band) & (power <= limit)
    for axis in (2, 3, 4):  # The first beam's carriers, the second's, and the gain.
        is_better_than_less = np.diff(cost, axis=axis, prepend=np.inf) < 0
        useful = useful & is_better_than_less
    left, right, first, second, p = np.nonzero(useful)
    exact_units = power[first, second, p] / line.budget * _UNITS
    return _AmplifierOptions(
        left_cut=left,
        middle_cut=by_middle_cut[left, :, right, first, second, p].argmin(axis=1),
        right_cut=right,
        first_carriers=counts[first],
        second_carriers=counts[second],
        gain=gains[p],
        units=np.ceil(exact_units - _UNIT_ROUNDING).astype(np.int64),
        cost=cost[useful],
    )


@kernel
def _cross_amplifier(
    options: _AmplifierOptions, band: int, before: FloatArray, after: FloatArray
) -> None:
    """From the least costs before an amplifier, find those after it, by trying every option."""
    for n, cost in enumerate(options.cost):
        room_before = band - options.first_carriers[n]
        reached = before[options.left_cut[n], room_before]
        # This view starts at the option's own units, so its entry u has spent u more than those.
        least = after[options.right_cut[n], options.second_carriers[n], options.units[n] :]
        for u in range(len(least)):
            least[u] = min(least[u], reached[u] + cost)
