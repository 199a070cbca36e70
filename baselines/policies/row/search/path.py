"""Dynamic programming along the row. Power has a price (a Lagrange multiplier), not a budget."""

import numpy as np

from baselines.policies.row.search.cost_table import CostTable
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import HUGE, inlined, kernel
from sat_env.seam.model import FloatArray, IntArray


@inlined
def _room(line: UserLine, gain: float) -> int:
    """Return how many carriers an amplifier can feed at a gain."""
    return min(line.band, int(line.amplifier_limit / gain + 1e-9))


@kernel
def _cross_beam(
    table: CostTable, b: int, allowed: IntArray, before: FloatArray, after: FloatArray
) -> None:
    """From the least costs by left cut, carriers and gain, find those by right cut."""
    after[: table.choices[b + 1]] = HUGE
    for i in range(table.choices[b]):
        for k in range(table.choices[b + 1]):
            cost = table.cost[table.first_row[b] + i * table.choices[b + 1] + k]
            for m in range(allowed[b, 0], allowed[b, 1] + 1):
                reached, added, least = before[i, m], cost[m], after[k, m]
                for p in range(len(least)):
                    least[p] = min(least[p], reached[p] + added[p])


@kernel
def _cross_amplifier(
    line: UserLine,
    table: CostTable,
    j: int,
    allowed: IntArray,
    price: float,
    value: FloatArray,
    level: IntArray,
    work: FloatArray,
) -> None:
    """Fill in `value[j + 1, cut, m]`: the least cost so far if beam 2j + 1 has m carriers."""
    before, after, gains, band = work[0], work[1], table.gains, line.band
    for i in range(table.choices[2 * j]):
        least = HUGE
        for m in range(band, -1, -1):
            least = min(least, value[j, i, band - m])
            for p in range(len(gains)):
                before[i, m, p] = least + price * m * gains[p]
    _cross_beam(table, 2 * j, allowed, before, after)
    for p, gain in enumerate(gains):
        room = _room(line, gain)
        for k in range(table.choices[2 * j + 1]):
            least = HUGE
            for m in range(band, -1, -1):
                if m <= room:
                    least = min(least, after[k, room - m, p])
                before[k, m, p] = least + price * m * gain
    _cross_beam(table, 2 * j + 1, allowed, before, after)
    for k in range(table.choices[2 * j + 2]):
        for m in range(band + 1):
            least, best = HUGE, 0
            for p in range(len(gains)):
                if after[k, m, p] < least:
                    least, best = after[k, m, p], p
            value[j + 1, k, m], level[j + 1, k, m] = least, best


@kernel
def _retrace(
    line: UserLine,
    table: CostTable,
    allowed: IntArray,
    price: float,
    value: FloatArray,
    level: IntArray,
    solution: RowSolution,
) -> None:
    right, most = 0, line.band
    for j in range(len(solution.gain) - 1, -1, -1):
        a, b, second = 2 * j, 2 * j + 1, 0
        for m in range(most + 1):
            second = m if value[j + 1, right, m] < value[j + 1, right, second] else second
        p = level[j + 1, right, second]
        gain, least, best = table.gains[p], HUGE, (0, 0, 0)
        for first in range(allowed[a, 0], min(allowed[a, 1], _room(line, gain) - second) + 1):
            for i in range(table.choices[a]):
                reached = HUGE
                for m in range(line.band - first + 1):
                    reached = min(reached, value[j, i, m] + price * first * gain)
                for k in range(table.choices[b]):
                    row_a = table.first_row[a] + i * table.choices[b] + k
                    row_b = table.first_row[b] + k * table.choices[b + 1] + right
                    total = reached + table.cost[row_a, first, p] + table.cost[row_b, second, p]
                    if total < least:
                        least, best = total, (first, i, k)
        first, i, k = best
        solution.carriers[a], solution.carriers[b], solution.gain[j] = first, second, gain
        solution.cut[a], solution.cut[b] = table.cuts[a, i], table.cuts[b, k]
        right, most = i, line.band - first
    solution.cut[-1] = len(line.user)


@kernel
def _find_path(
    line: UserLine,
    table: CostTable,
    allowed: IntArray,
    price: float,
    value: FloatArray,
    level: IntArray,
    work: FloatArray,
    solution: RowSolution,
) -> tuple[float, float]:
    """Fill in the solution. Return its cost with the price of its power, and that power."""
    for j in range(len(solution.gain)):
        _cross_amplifier(line, table, j, allowed, price, value, level, work)
    _retrace(line, table, allowed, price, value, level, solution)
    least, power = HUGE, 0.0
    for total in value[-1, 0]:
        least = min(least, total)
    for b in range(len(allowed)):
        power += solution.carriers[b] * solution.gain[b // 2]
    return least, power


def cheapest_path(
    line: UserLine, table: CostTable, allowed: IntArray, price: float
) -> tuple[RowSolution, float, float]:
    """Minimise cost + price (power - budget), with beam b's carriers within `allowed[b]`.

    Returns the solution, that minimum, and the power that it uses.
    """
    beams, cuts = len(allowed), table.cuts.shape[1]
    value = np.zeros((beams // 2 + 1, cuts, line.band + 1))
    level = np.zeros(value.shape, np.int64)
    work = np.empty((2, cuts, line.band + 1, len(table.gains)))
    solution = RowSolution(
        np.zeros(beams, np.int64), np.zeros(beams // 2), np.zeros(beams + 1, np.int64)
    )
    least, power = _find_path(line, table, allowed, price, value, level, work, solution)
    return solution, least - price * line.budget, power
