"""A table of each beam's cost on a grid of cuts, carrier counts and gains, for `path.py` to search.

An exact entry takes a pass over the beam's users. Where users are alike, an entry is estimated in
constant time from running sums along the line, so the grid can be finer.

Throughout, i is the index of a left cut, k of a right cut and p of a gain; m counts carriers.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search import costs
from baselines.policies.row.search.line import UserLine
from sat_env.seam.kernels import compiled, kernel
from sat_env.seam.model import FloatArray, IntArray, SingleArray

_GAINS = 32
_GAIN_FLOOR = 0.15
"""The gains are spaced geometrically above this, and evenly below it, where power costs little."""

# The most cuts to try at each boundary.
_CUTS_AT_UNIFORM_POWER = 64
_CUTS_ESTIMATED = 10
_CUTS_EXACT = 6
_FEWEST_CUTS = 3

_ALIKE_DEMAND_RATIO = 1.25
"""Users count as alike if the largest demand is at most this many times the smallest."""

_TINY = 1e-100  # Added to a divisor that is 0 for a beam without users.

_MOST_WORK = 1e6
"""The most users to visit for one beam and carrier count. Crowded beams get fewer cuts."""

# The running sums over users, where `lost` is the demand that a handover would take from one.
_WANTED = 0  # demand / rate
_SLOPE = 1  # 1 / rate²
_SQUARED = 2  # demand²
_LOST = 3  # demand times lost
_LOST_SQUARED = 4  # lost²
_TERMS = 5


class CostTable(NamedTuple):
    """Every beam's cost, for each pair of its cuts, each number of carriers and each gain.

    If beam b serves the users `cuts[b, i]:cuts[b + 1, k]`, its row in the table is
    `first_row[b] + i * choices[b + 1] + k`.

    Attributes:
        cuts: The places on the line at which each boundary may be cut.
        choices: How many cuts each boundary has.
        first_row: Where each beam's rows begin, and then the number of rows.
        gains: The grid of gains.
        cost: `cost[row, m, p]` is the cost with m carriers at `gains[p]`.
    """

    cuts: IntArray
    choices: IntArray
    first_row: IntArray
    gains: FloatArray
    cost: SingleArray


class _EstimateScratch(NamedTuple):
    """Working memory for the estimates. The last axis of each array is the gain."""

    at_left_cut: FloatArray  # (cuts, _TERMS, gains) the running sums
    at_right_cut: FloatArray
    wanted: FloatArray  # the carriers that would meet all demand between two cuts
    per_wanted: FloatArray  # one over that
    per_slope: FloatArray  # one over the sum of 1 / rate² between the two cuts


def tabulate(line: UserLine, flexible_power: bool) -> CostTable:
    """Choose the grid, and work out every beam's cost on it."""
    gains = _gain_grid(line) if flexible_power else np.ones(1)
    estimated = flexible_power and _users_are_alike(line)
    most_cuts = _CUTS_ESTIMATED if estimated else _exact_cuts(line, flexible_power, len(gains))
    cuts, choices = spread_cuts(line, most_cuts)
    rows_of_beam = choices[:-1] * choices[1:]  # One for each pair of a left and a right cut.
    first_row = np.concatenate([[0], np.cumsum(rows_of_beam)])
    cost = np.empty((first_row[-1], line.band + 1, len(gains)), np.float32)
    table = CostTable(cuts, choices, first_row, gains, cost)
    if estimated:
        scratch = _EstimateScratch(
            at_left_cut=np.empty((most_cuts, _TERMS, len(gains))),
            at_right_cut=np.empty((most_cuts, _TERMS, len(gains))),
            wanted=np.empty(len(gains)),
            per_wanted=np.empty(len(gains)),
            per_slope=np.empty(len(gains)),
        )
        _fill_by_estimate(line, table, scratch)
    else:
        _fill_exactly(line, table)
    return table


def _gain_grid(line: UserLine) -> FloatArray:
    """Return a spread of gains, then those at which each number of carriers takes all the power."""
    limit = min(line.amplifier_limit, line.budget)
    spread = np.geomspace(_GAIN_FLOOR, limit + _GAIN_FLOOR, _GAINS + 1)[1:] - _GAIN_FLOOR
    return np.concatenate([spread, limit / np.arange(1, line.band + 1)])


def _users_are_alike(line: UserLine) -> bool:
    """Say whether `_estimate` holds: nearly every user gets some time, and none a whole carrier."""
    demand = line.demand_mbps
    smooth_rates = len(line.link.thresholds) == 0
    small = not line.packed and demand.max() < line.link.symbol_mhz
    similar = demand.max() <= _ALIKE_DEMAND_RATIO * demand.min()
    return bool(smooth_rates and small and similar)


def _exact_cuts(line: UserLine, flexible_power: bool, gains: int) -> int:
    """Return how many cuts a boundary may have if every cost is worked out exactly."""
    beams = len(line.carriers_in_force)
    work_for_two_cuts = gains * len(line.user) / beams
    pairs_of_cuts = _MOST_WORK / work_for_two_cuts
    affordable = max(int(pairs_of_cuts**0.5), _FEWEST_CUTS)
    return min(_CUTS_EXACT if flexible_power else _CUTS_AT_UNIFORM_POWER, affordable)


def spread_cuts(line: UserLine, most: int) -> tuple[IntArray, IntArray]:
    """Choose cuts evenly at each boundary, among them the one that moves nobody.

    Returns the cuts, in a row for each boundary, and how many of each row count.
    """
    first = line.first_cut[:, None]
    width = line.last_cut[:, None] - first
    steps = np.minimum(width, most - 1)
    step = np.minimum(np.arange(most), steps)  # A row with fewer cuts repeats its last.
    # This is step / steps of the width. Adding half the divisor rounds it to the nearest user.
    offset = (step * width + steps // 2) // np.maximum(steps, 1)
    cuts = first + offset
    nearest_to_idle = np.abs(cuts - line.idle_cut[:, None]).argmin(axis=1)
    cuts[np.arange(len(cuts)), nearest_to_idle] = line.idle_cut
    return cuts, steps[:, 0] + 1


def _fill_exactly(line: UserLine, table: CostTable) -> None:
    counts = np.arange(line.band + 1)
    for b in range(len(table.first_row) - 1):
        starts = table.cuts[b, : table.choices[b]]
        ends = table.cuts[b + 1, : table.choices[b + 1]]
        rows = table.cost[table.first_row[b] : table.first_row[b + 1]]
        rows[:] = exact_costs(line, b, starts, ends, counts, table.gains).reshape(rows.shape)


@compiled
def exact_costs(
    line: UserLine, b: int, starts: IntArray, ends: IntArray, counts: IntArray, gains: FloatArray
) -> FloatArray:
    """Return one beam's cost by left cut, right cut, carrier count (rising) and gain."""
    links = costs.new_links(line)
    cost = np.empty((len(starts), len(ends), len(counts), len(gains)))
    for p, gain in enumerate(gains):
        costs.set_links(line, b, line.first_cut[b], line.last_cut[b + 1], gain, links)
        for i, start in enumerate(starts):
            for k, end in enumerate(ends):
                latest = 1.0
                for m, carriers in enumerate(counts):
                    if latest > 0:  # Once all demand is met, more carriers change nothing.
                        latest = costs.cost_with_links(line, b, start, end, carriers, links)
                    cost[i, k, m, p] = latest
    return cost


@compiled
def _fill_by_estimate(line: UserLine, table: CostTable, scratch: _EstimateScratch) -> None:
    links = costs.new_links(line)
    for b in range(len(table.first_row) - 1):
        starts = table.cuts[b, : table.choices[b]]
        ends = table.cuts[b + 1, : table.choices[b + 1]]
        for p, gain in enumerate(table.gains):
            costs.set_links(line, b, line.first_cut[b], line.last_cut[b + 1], gain, links)
            _sum_up(line, b, starts, ends, links, p, scratch)
        for i in range(len(starts)):
            for k in range(len(ends)):
                row = table.first_row[b] + i * len(ends) + k
                cost = table.cost[row]
                _estimate(line, b, scratch.at_left_cut[i], scratch.at_right_cut[k], scratch, cost)


@kernel
def _sum_up(
    line: UserLine,
    b: int,
    starts: IntArray,
    ends: IntArray,
    links: costs.Links,
    p: int,
    scratch: _EstimateScratch,
) -> None:
    """At each left cut, then each right cut, store the running sums that `_estimate` subtracts."""
    wanted = slope = squared = lost = lost_squared = 0.0
    n = line.first_cut[b]
    for cuts, sums in ((starts, scratch.at_left_cut), (ends, scratch.at_right_cut)):
        for i, cut in enumerate(cuts):
            while n < cut:
                demand = line.demand_mbps[n]
                slowness = links.slowness[n]
                lost_mbps = demand * (1 - line.kept[b % 2, n])
                wanted += demand * slowness
                slope += slowness * slowness
                squared += demand * demand
                lost += demand * lost_mbps
                lost_squared += lost_mbps * lost_mbps
                n += 1
            sums[i, _WANTED, p] = wanted
            sums[i, _SLOPE, p] = slope
            sums[i, _SQUARED, p] = squared
            sums[i, _LOST, p] = lost
            sums[i, _LOST_SQUARED, p] = lost_squared


@kernel
def _estimate(
    line: UserLine,
    b: int,
    left: FloatArray,
    right: FloatArray,
    scratch: _EstimateScratch,
    cost: SingleArray,
) -> None:
    """Fill in `cost[m, p]` from the running sums at a left and a right cut.

    While every user is served, water-filling leaves (sum(demand / rate) - m)² / sum(1 / rate²).
    Switching is charged as if all users got the same share of their demand.
    """
    wanted = scratch.wanted
    per_wanted = scratch.per_wanted
    per_slope = scratch.per_slope
    for p in range(len(wanted)):
        wanted[p] = right[_WANTED, p] - left[_WANTED, p]
        per_slope[p] = 1 / (right[_SLOPE, p] - left[_SLOPE, p] + _TINY)
        per_wanted[p] = 1 / (wanted[p] + _TINY)
    # These sums are the same at every gain.
    squared = right[_SQUARED, 0] - left[_SQUARED, 0]
    by_handover = right[_LOST, 0] - left[_LOST, 0]
    by_handover_squared = right[_LOST_SQUARED, 0] - left[_LOST_SQUARED, 0]
    cost[0, :] = squared  # Without carriers, no demand is met.
    for m in range(1, len(cost)):
        by_new_carriers = costs.new_carrier_share(line, b, m) * line.carrier_cost * squared
        lost = by_handover + by_new_carriers
        lost_squared = by_handover_squared + by_new_carriers * line.carrier_cost
        row = cost[m]
        for p in range(len(wanted)):
            shortage = max(wanted[p] - m, 0.0)
            share_met = min(m * per_wanted[p], 1.0)
            # This is how far the squared unmet demand grows once the switching losses are taken.
            switching = share_met * (2 * (1 - share_met) * lost + share_met * lost_squared)
            row[p] = shortage * shortage * per_slope[p] + switching
