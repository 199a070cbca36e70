"""Dynamic programming along the row, with the power spent so far in its state.

A price on power finds only the solutions on the convex hull of cost against power. Where users are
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

_MOST_CUTS, _MOST_CARRIER_COUNTS = 5, 17
_SHANNON_GAINS, _MOST_MODCOD_GAINS = 64, 128
_GAIN_FLOOR = 0.05
"""With Shannon's formula, the grid of gains is geometric above about this, and even below."""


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
    settings = [_settings_of(line, cuts, j) for j in range(amplifiers)]
    # least[j, cut, m, u] is the least cost of the amplifiers before j, if they use at most u units
    # and their last beam has at most m carriers.
    least = np.full((amplifiers + 1, _MOST_CUTS, line.band + 1, _UNITS + 1), np.inf)
    least[0] = 0.0
    for j in range(amplifiers):
        _cross_amplifier(settings[j], line.band, least[j], least[j + 1])
        least[j + 1] = np.minimum.accumulate(least[j + 1], axis=1)

    solution = RowSolution(
        np.zeros(2 * amplifiers, np.int64), np.zeros(amplifiers), kept_cut.copy()
    )
    right_cut, room, units = 0, line.band, _UNITS
    for j, ways in reversed(list(enumerate(settings))):
        fitting = np.flatnonzero(
            (ways.right_cut == right_cut) & (ways.second_carriers <= room) & (ways.units <= units)
        )
        room_before, units_before = line.band - ways.first_carriers, units - ways.units
        before = least[j, ways.left_cut[fitting], room_before[fitting], units_before[fitting]]
        best = fitting[(before + ways.cost[fitting]).argmin()]
        solution.carriers[2 * j : 2 * j + 2] = ways.first_carriers[best], ways.second_carriers[best]
        solution.gain[j] = ways.gain[best]
        solution.cut[2 * j] = cuts[2 * j][ways.left_cut[best]]
        solution.cut[2 * j + 1] = cuts[2 * j + 1][ways.middle_cut[best]]
        right_cut, room, units = ways.left_cut[best], room_before[best], units_before[best]
    return solution


def _gains_of(line: UserLine, j: int) -> FloatArray:
    """Return rising gains for an amplifier: with a MODCOD table, those at which a rate steps up."""
    limit = min(line.amplifier_limit, line.budget)
    if len(line.link.thresholds) == 0:
        spread = np.geomspace(_GAIN_FLOOR, limit + _GAIN_FLOOR, _SHANNON_GAINS)[1:] - _GAIN_FLOOR
        at_limit = limit / _evenly(line.band + 1, _MOST_CARRIER_COUNTS)[1:]
        return np.unique(np.concatenate([[0.0], spread, at_limit]))
    snr = np.concatenate(
        [line.snr[b % 2, line.first_cut[b] : line.last_cut[b + 1]] for b in (2 * j, 2 * j + 1)]
    )
    steps = np.outer(line.link.thresholds, 1 / (line.link.snr_scale * snr[snr > 1e-100]))
    gains = np.unique(np.append(steps[steps <= limit], 0.0))
    return gains[_evenly(len(gains), _MOST_MODCOD_GAINS)]


def _evenly(count: int, most: int) -> IntArray:
    """Return the numbers below `count`, thinned evenly if there are more than `most`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _settings_of(line: UserLine, cuts: list[IntArray], j: int) -> _AmplifierOptions:
    """List an amplifier's feasible settings, unless fewer carriers or less gain do as well."""
    gains = _gains_of(line, j)
    users = line.last_cut[2 * j + 2] - line.first_cut[2 * j]
    counts = _evenly(min(users, line.band) + 1, _MOST_CARRIER_COUNTS)
    first, second = (
        exact_costs(line, b, cuts[b], cuts[b + 1], counts, gains) for b in (2 * j, 2 * j + 1)
    )
    # The axes are the left, middle and right cuts, the two beams' carriers, and the gain.
    by_middle_cut = first[:, :, None, :, None] + second[None, :, :, None]
    cost = by_middle_cut.min(axis=1)
    carriers = (counts[:, None] + counts)[:, :, None]
    power = carriers * gains
    limit = min(line.amplifier_limit, line.budget) * (1 + 1e-12)
    useful = (carriers <= line.band) & (power <= limit)
    for axis in (2, 3, 4):
        useful = useful & (np.diff(cost, axis=axis, prepend=np.inf) < 0)
    left, right, m, n, p = np.nonzero(useful)
    return _AmplifierOptions(
        left,
        by_middle_cut[left, :, right, m, n, p].argmin(axis=1),
        right,
        counts[m],
        counts[n],
        gains[p],
        np.ceil(power[m, n, p] / line.budget * _UNITS - 1e-6).astype(np.int64),
        cost[useful],
    )


@kernel
def _cross_amplifier(
    ways: _AmplifierOptions, band: int, before: FloatArray, after: FloatArray
) -> None:
    for n, cost in enumerate(ways.cost):
        reached = before[ways.left_cut[n], band - ways.first_carriers[n]]
        least = after[ways.right_cut[n], ways.second_carriers[n], ways.units[n] :]
        for u in range(len(least)):
            least[u] = min(least[u], reached[u] + cost)
