"""Dynamic programming along the row, for the cheapest solution on the grid of `cost_table.py`.

It minimises the sum of the beams' costs plus a price times the power used. With that price (a
Lagrange multiplier) in place of the budget, an amplifier is tied to the one before it by only two
things: the cut between them, and the carriers of the beam next door. Those are the state. A sweep
from the left finds the least cost of each state, and a walk back recovers the choices.

Throughout, i is the index of a left cut, k of a right cut and p of a gain; m counts carriers.
`allowed[b]` holds the least and the most carriers that beam b may have.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search.cost_table import CostTable
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import HUGE, inlined, kernel
from sat_env.seam.model import FloatArray, IntArray

_LEAST, _MOST = 0, 1  # The columns of `allowed`.
_ROUNDING = 1e-9  # At a gain of exactly limit / m, rounding must not cost one of the m carriers.


class Path(NamedTuple):
    """The cheapest solution at one price of power."""

    solution: RowSolution
    value: float  # its cost + price * (power - budget)
    power: float


class _SweepArrays(NamedTuple):
    """What the sweep knows after j amplifiers, by right cut and the last beam's carriers."""

    least: FloatArray  # [j, k, m] the least cost so far
    gain_index: IntArray  # [j, k, m] the last amplifier's gain at that cost
    before: FloatArray  # [i, m, p] working memory: the least costs on entering a beam
    after: FloatArray  # [k, m, p] and on leaving it


def cheapest_path(line: UserLine, table: CostTable, allowed: IntArray, price: float) -> Path:
    """Minimise cost + price * (power - budget), with beam b's carriers within `allowed[b]`."""
    beams = len(allowed)
    amplifiers = beams // 2
    states = (table.cuts.shape[1], line.band + 1)
    sweep = _SweepArrays(
        least=np.zeros((amplifiers + 1, *states)),
        gain_index=np.zeros((amplifiers + 1, *states), np.int64),
        before=np.empty((*states, len(table.gains))),
        after=np.empty((*states, len(table.gains))),
    )
    solution = RowSolution(
        carriers=np.zeros(beams, np.int64),
        gain=np.zeros(amplifiers),
        cut=np.zeros(beams + 1, np.int64),
    )
    least, power = _find_path(line, table, allowed, price, sweep, solution)
    return Path(solution, least - price * line.budget, power)


@inlined
def _room(line: UserLine, gain: float) -> int:
    """Return how many carriers an amplifier can feed at a gain."""
    return min(line.band, int(line.amplifier_limit / gain + _ROUNDING))


@inlined
def _row_of(table: CostTable, b: int, left_cut: int, right_cut: int) -> int:
    """Return the row of the table for beam b between the cuts with these indices."""
    return table.first_row[b] + left_cut * table.choices[b + 1] + right_cut


@kernel
def _cross_beam(
    table: CostTable, b: int, allowed: IntArray, before: FloatArray, after: FloatArray
) -> None:
    """From the least costs by left cut, carriers and gain, find those by right cut."""
    # The allowed carriers and their gains are adjacent in memory, so one loop covers both.
    gains = len(table.gains)
    span = slice(allowed[b, _LEAST] * gains, (allowed[b, _MOST] + 1) * gains)
    size = before[0].size
    by_row = table.cost.reshape((len(table.cost), size))
    by_left_cut = before.reshape((len(before), size))
    by_right_cut = after.reshape((len(after), size))
    for k in range(table.choices[b + 1]):
        for n in range(size):
            by_right_cut[k, n] = HUGE
        least = by_right_cut[k, span]
        for i in range(table.choices[b]):
            reached = by_left_cut[i, span]
            added = by_row[_row_of(table, b, i, k), span]
            for n in range(len(least)):
                least[n] = min(least[n], reached[n] + added[n])


@kernel
def _cross_amplifier(
    line: UserLine, table: CostTable, j: int, allowed: IntArray, price: float, sweep: _SweepArrays
) -> None:
    """Extend the sweep over amplifier j's two beams, which share a gain."""
    before = sweep.before
    after = sweep.after
    gains = table.gains
    band = line.band
    first_beam = 2 * j
    second_beam = first_beam + 1

    # With m carriers in the first beam, the beam before it may have up to band - m. So as m falls,
    # a running minimum takes in one more count each time.
    for i in range(table.choices[first_beam]):
        least = HUGE
        for m in range(band, -1, -1):
            least = min(least, sweep.least[j, i, band - m])
            for p in range(len(gains)):
                before[i, m, p] = least + price * m * gains[p]
    _cross_beam(table, first_beam, allowed, before, after)

    # Likewise for the second beam, but the amplifier's power may leave less room than the band.
    for p, gain in enumerate(gains):
        room = _room(line, gain)
        for k in range(table.choices[second_beam]):
            least = HUGE
            for m in range(band, -1, -1):
                if m <= room:
                    least = min(least, after[k, room - m, p])
                before[k, m, p] = least + price * m * gain
    _cross_beam(table, second_beam, allowed, before, after)

    # The next amplifier does not depend on this one's gain, so keep only the best.
    for k in range(table.choices[second_beam + 1]):
        for m in range(band + 1):
            least = HUGE
            best = 0
            for p in range(len(gains)):
                if after[k, m, p] < least:
                    least = after[k, m, p]
                    best = p
            sweep.least[j + 1, k, m] = least
            sweep.gain_index[j + 1, k, m] = best


@kernel
def _retrace(
    line: UserLine,
    table: CostTable,
    allowed: IntArray,
    price: float,
    sweep: _SweepArrays,
    solution: RowSolution,
) -> None:
    """Walk back from the right end, and fill in the choices that give the sweep's least cost."""
    right = 0  # The index of the cut after this amplifier.
    most_carriers = line.band  # What the next amplifier leaves to this one's second beam.
    for j in range(len(solution.gain) - 1, -1, -1):
        a, b = 2 * j, 2 * j + 1  # The amplifier's first and second beam.
        carriers_b = 0
        for m in range(most_carriers + 1):
            if sweep.least[j + 1, right, m] < sweep.least[j + 1, right, carriers_b]:
                carriers_b = m
        p = sweep.gain_index[j + 1, right, carriers_b]
        gain = table.gains[p]

        # The sweep did not keep beam a's carriers or its cuts, so search for them again.
        least = HUGE
        best = (0, 0, 0)
        most_for_a = min(allowed[a, _MOST], _room(line, gain) - carriers_b)
        for carriers_a in range(allowed[a, _LEAST], most_for_a + 1):
            for i in range(table.choices[a]):
                reached = HUGE
                for m in range(line.band - carriers_a + 1):
                    reached = min(reached, sweep.least[j, i, m] + price * carriers_a * gain)
                for k in range(table.choices[b]):
                    cost_a = table.cost[_row_of(table, a, i, k), carriers_a, p]
                    cost_b = table.cost[_row_of(table, b, k, right), carriers_b, p]
                    total = reached + cost_a + cost_b
                    if total < least:
                        least = total
                        best = (carriers_a, i, k)
        carriers_a, left, middle = best

        solution.carriers[a] = carriers_a
        solution.carriers[b] = carriers_b
        solution.gain[j] = gain
        solution.cut[a] = table.cuts[a, left]
        solution.cut[b] = table.cuts[b, middle]
        right = left
        most_carriers = line.band - carriers_a
    solution.cut[-1] = len(line.user)


@kernel
def _find_path(
    line: UserLine,
    table: CostTable,
    allowed: IntArray,
    price: float,
    sweep: _SweepArrays,
    solution: RowSolution,
) -> tuple[float, float]:
    """Fill in the solution. Return its cost with the price of its power, and that power."""
    for j in range(len(solution.gain)):
        _cross_amplifier(line, table, j, allowed, price, sweep)
    _retrace(line, table, allowed, price, sweep, solution)
    least = HUGE
    at_right_end = sweep.least[-1, 0]  # After the last amplifier there is only one cut.
    for total in at_right_end:
        least = min(least, total)
    power = 0.0
    for b in range(len(allowed)):
        power += solution.carriers[b] * solution.gain[b // 2]
    return least, power
