"""Each beam's cost for a grid of cuts, carrier counts and powers."""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search import costs
from baselines.policies.row.search.line import UserLine
from sat_env.seam.kernels import compiled, kernel
from sat_env.seam.model import FloatArray, IntArray, SingleArray

_GAINS = 32
_GAIN_FLOOR = 0.15
"""The grid of gains is geometric above about this, and even below, where power costs little."""

_CUTS_AT_UNIFORM_POWER, _CUTS_ESTIMATED, _CUTS_EXACT = 64, 10, 6
_MOST_WORK = 1e6
"""The most users to visit for one beam and carrier count. Crowded beams get fewer cuts."""

_WANTED, _SLOPE, _SQUARED, _LOST, _LOST_TWICE, _TERMS = range(6)
_Arrays = tuple[np.ndarray, ...]


class CostTable(NamedTuple):
    """`cost[first_row[b] + i * choices[b + 1] + k, m, p]` is beam b's cost.

    It then serves `cuts[b, i]:cuts[b + 1, k]` with m carriers at `gains[p]`.
    """

    cuts: IntArray
    choices: IntArray
    first_row: IntArray
    gains: FloatArray
    cost: SingleArray


def tabulate(line: UserLine, flexible_power: bool) -> CostTable:
    gains, most_cuts, estimated = np.ones(1), _CUTS_AT_UNIFORM_POWER, False
    if flexible_power:
        limit = min(line.amplifier_limit, line.budget)
        spread = np.geomspace(_GAIN_FLOOR, limit + _GAIN_FLOOR, _GAINS + 1)[1:] - _GAIN_FLOOR
        gains = np.concatenate([spread, limit / np.arange(1, line.band + 1)])
        estimated = _users_are_alike(line)
        most_cuts = _CUTS_ESTIMATED if estimated else _CUTS_EXACT
    if not estimated:
        work_for_a_pair = len(gains) * len(line.user) / len(line.carriers_in_force)
        most_cuts = min(most_cuts, max(int((_MOST_WORK / work_for_a_pair) ** 0.5), 3))
    cuts, choices = spread_cuts(line, most_cuts)
    first_row = np.concatenate([[0], np.cumsum(choices[:-1] * choices[1:])])
    cost = np.empty((first_row[-1], line.band + 1, len(gains)), np.float32)
    table = CostTable(cuts, choices, first_row, gains, cost)
    if estimated:
        before, after = np.empty((2, most_cuts, _TERMS, len(gains)))
        _fill_by_estimate(line, table, before, after, tuple(np.empty((3, len(gains)))))
        return table
    for b in range(len(first_row) - 1):
        starts, ends = cuts[b, : choices[b]], cuts[b + 1, : choices[b + 1]]
        exact = exact_costs(line, b, starts, ends, np.arange(line.band + 1), gains)
        cost[first_row[b] : first_row[b + 1]] = exact.reshape(-1, *cost.shape[1:])
    return table


def _users_are_alike(line: UserLine) -> bool:
    """Say whether `_estimate` holds: nearly every user gets some time, and none a whole carrier."""
    demand = line.demand_mbps
    small = not line.packed and demand.max() < line.link.symbol_mhz
    return bool(len(line.link.thresholds) == 0 and small and demand.max() <= 1.25 * demand.min())


def spread_cuts(line: UserLine, most: int) -> tuple[IntArray, IntArray]:
    """Choose cuts evenly at each boundary, among them the one that moves nobody.

    Returns the cuts, in a row for each boundary, and how many of each row count.
    """
    first, idle = line.first_cut[:, None], line.idle_cut[:, None]
    width = line.last_cut[:, None] - first
    steps = np.minimum(width, most - 1)
    cuts = first + (np.minimum(np.arange(most), steps) * width + steps // 2) // np.maximum(steps, 1)
    cuts[np.arange(len(cuts)), np.abs(cuts - idle).argmin(axis=1)] = line.idle_cut
    return cuts, steps[:, 0] + 1


@compiled
def _fill_by_estimate(
    line: UserLine, table: CostTable, before: FloatArray, after: FloatArray, scratch: _Arrays
) -> None:
    links = costs.new_links(line)
    for b in range(len(table.first_row) - 1):
        starts, ends = table.cuts[b, : table.choices[b]], table.cuts[b + 1, : table.choices[b + 1]]
        rows = table.cost[table.first_row[b] : table.first_row[b + 1]]
        for p, gain in enumerate(table.gains):
            costs.set_links(line, b, line.first_cut[b], line.last_cut[b + 1], gain, links)
            _sum_up(line, b, (starts, ends), links, (before, after), p)
        for row in range(len(rows)):
            _estimate(line, b, before[row // len(ends)], after[row % len(ends)], scratch, rows[row])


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
                last = 1.0
                for m, carriers in enumerate(counts):
                    if last > 0:  # Once all demand is met, more carriers change nothing.
                        last = costs.cost_with_links(line, b, start, end, carriers, links)
                    cost[i, k, m, p] = last
    return cost


@kernel
def _sum_up(
    line: UserLine, b: int, cuts_by_side: _Arrays, links: costs.Links, sums_by_side: _Arrays, p: int
) -> None:
    """At each left cut, then each right cut, store the running sums that `_estimate` subtracts."""
    wanted = slope = squared = lost = lost_twice = 0.0
    n = line.first_cut[b]
    for cuts, sums in zip(cuts_by_side, sums_by_side):  # noqa: B905  (numba lacks `strict`)
        for i, cut in enumerate(cuts):
            while n < cut:
                demand, slowness = line.demand_mbps[n], links.slowness[n]
                handed = demand * (1 - line.kept[b % 2, n])
                wanted += demand * slowness
                slope += slowness * slowness
                squared += demand * demand
                lost += demand * handed
                lost_twice += handed * handed
                n += 1
            for term, value in enumerate((wanted, slope, squared, lost, lost_twice)):
                sums[i, term, p] = value


@kernel
def _estimate(
    line: UserLine,
    b: int,
    before: FloatArray,
    after: FloatArray,
    scratch: _Arrays,
    cost: SingleArray,
) -> None:
    """Fill in `cost[m, p]` in constant time for each.

    While every user is served, water-filling leaves (sum(demand / link) - m)² / sum(1 / link²).
    Switching is charged as if all users got the same share of their demand.
    """
    wanted, per_slope, per_wanted = scratch
    for p in range(len(wanted)):
        wanted[p] = after[_WANTED, p] - before[_WANTED, p]
        per_slope[p] = 1 / (after[_SLOPE, p] - before[_SLOPE, p] + 1e-100)
        per_wanted[p] = 1 / (wanted[p] + 1e-100)
    squared = after[_SQUARED, 0] - before[_SQUARED, 0]
    handed, handed_twice = (
        after[_LOST, 0] - before[_LOST, 0],
        after[_LOST_TWICE, 0] - before[_LOST_TWICE, 0],
    )
    cost[0, :] = squared
    for m in range(1, len(cost)):
        on_new = costs.new_carrier_share(line, b, m) * line.carrier_cost * squared
        lost, lost_twice = handed + on_new, handed_twice + on_new * line.carrier_cost
        row = cost[m]
        for p in range(len(wanted)):
            short, met = max(wanted[p] - m, 0.0), min(m * per_wanted[p], 1.0)
            switching = met * (2 * (1 - met) * lost + met * lost_twice)
            row[p] = short * short * per_slope[p] + switching
