"""Local search on the exact cost, from a solution on the grid to the best one near it."""

import numpy as np

from baselines.policies.row.search.costs import Links, beam_cost, new_links
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import HUGE, compiled, kernel, sort_descending

_POWER_STEPS = 5
_NEAR_THE_CUT = 8


@kernel
def _cost_of(line: UserLine, solution: RowSolution, b: int, gain: float, links: Links) -> float:
    cut = solution.cut
    return beam_cost(line, b, cut[b], cut[b + 1], solution.carriers[b], gain, links)


@kernel
def total_cost(line: UserLine, solution: RowSolution, first: int, end: int, links: Links) -> float:
    cost = 0.0
    for b in range(first, end):
        cost += _cost_of(line, solution, b, solution.gain[b // 2], links)
    return cost


@kernel
def _cost_at_power(
    line: UserLine, solution: RowSolution, j: int, power: float, links: Links
) -> float:
    carriers = solution.carriers[2 * j] + solution.carriers[2 * j + 1]
    if not 0 <= power <= (line.amplifier_limit if carriers else 0.0):
        return HUGE
    gain = power / max(carriers, 1)
    return _cost_of(line, solution, 2 * j, gain, links) + _cost_of(
        line, solution, 2 * j + 1, gain, links
    )


@compiled
def share_power(line: UserLine, solution: RowSolution, links: Links) -> float:
    """Spend the budget, passing ever smaller amounts to the amplifiers that gain most from them.

    It needs no derivative, so it works on MODCOD tables too. Returns the marginal value of power.
    """
    count = len(solution.gain)
    power, cost, fed, used = np.empty(count), np.empty(count), np.empty(count), 0.0
    for j in range(count):
        fed[j] = solution.carriers[2 * j] + solution.carriers[2 * j + 1]
        power[j] = solution.gain[j] * fed[j]
        used += power[j]
    spare = line.budget
    for j in range(count):
        power[j] = min(power[j] * line.budget / max(used, 1e-100), line.amplifier_limit)
        cost[j] = _cost_at_power(line, solution, j, power[j], links)
        spare -= power[j]
    # How far the cost falls if an amplifier takes a step more, or gives one up.
    if_taking, if_giving = np.empty(count), np.empty(count)
    rows = np.empty((3, count), np.uint32)  # Each further type of array is slow to compile.
    takers, givers, stale = rows[0], rows[1], rows[2]
    for j in range(count):
        takers[j] = givers[j] = j
    step = line.budget / count / 16 * 3
    for _ in range(_POWER_STEPS):
        step /= 3
        stale[:] = changed = True
        while changed:
            for j in range(count):
                if stale[j]:
                    more = _cost_at_power(line, solution, j, power[j] + step, links)
                    less = _cost_at_power(line, solution, j, power[j] - step, links)
                    if_taking[j], if_giving[j] = cost[j] - more, cost[j] - less
            stale[:] = changed = False
            sort_descending(takers, if_taking)
            sort_descending(givers, if_giving)
            next_giver = 0
            for taker in takers:
                if stale[taker] or if_taking[taker] <= 0:
                    continue
                if spare >= step:
                    spare -= step
                else:
                    while next_giver < count and (
                        stale[givers[next_giver]] or givers[next_giver] == taker
                    ):
                        next_giver += 1
                    if next_giver == count:
                        break
                    giver = givers[next_giver]
                    if if_taking[taker] + if_giving[giver] <= 1e-9 * (cost[taker] + cost[giver]):
                        break
                    power[giver] -= step
                    cost[giver] -= if_giving[giver]
                    stale[giver] = True
                power[taker] += step
                cost[taker] -= if_taking[taker]
                stale[taker] = changed = True
    for j in range(count):
        solution.gain[j] = power[j] / max(fed[j], 1)
    if spare >= step:
        return 0.0
    return max(-if_giving[givers[0]] + max(if_taking[takers[0]], 0.0), 0.0) / (2 * step)


@kernel
def slide_cuts(line: UserLine, solution: RowSolution, links: Links) -> bool:
    """Slide each cut while the cost falls, in halving strides; say whether any moved."""
    cut, moved = solution.cut, False
    for b in range(1, len(cut) - 1):
        cost = total_cost(line, solution, b - 1, b + 1, links)
        stride = (line.last_cut[b] - line.first_cut[b] + 15) // 16
        while stride:
            for shift in (-stride, stride):
                while line.first_cut[b] <= cut[b] + shift <= line.last_cut[b]:
                    cut[b] += shift
                    trial = total_cost(line, solution, b - 1, b + 1, links)
                    if trial >= cost * (1 - 1e-12):
                        cut[b] -= shift
                        break
                    cost, moved = trial, True
            stride //= 2
    return moved


@kernel
def _exchange(line: UserLine, m: int, n: int) -> None:
    line.user[m], line.user[n] = line.user[n], line.user[m]
    for values in (line.demand_mbps, line.snr[0], line.snr[1], line.kept[0], line.kept[1]):
        values[m], values[n] = values[n], values[m]


@kernel
def reorder_users(line: UserLine, solution: RowSolution, links: Links) -> bool:
    """Move or swap users near each cut out of their order, which changes the line itself.

    The order is the best one for users that can be split. Whole users may fit better otherwise.
    """
    cut, moved = solution.cut, False
    for b in range(1, len(cut) - 1):
        cost = total_cost(line, solution, b - 1, b + 1, links)
        first = max(cut[b] - _NEAR_THE_CUT, line.first_cut[b])
        end = min(cut[b] + _NEAR_THE_CUT, line.last_cut[b])
        for m in range(first, end):
            for n in range(m, end):
                if m < n and not m < cut[b] <= n:
                    continue
                # A user crosses alone by going next to the cut, which then passes it.
                shift = 0 if m < n else -1 if m < cut[b] else 1
                partner = n if m < n else cut[b] + min(shift, 0)
                _exchange(line, m, partner)
                cut[b] += shift
                trial = total_cost(line, solution, b - 1, b + 1, links)
                if trial < cost * (1 - 1e-12):
                    cost, moved = trial, True
                else:
                    cut[b] -= shift
                    _exchange(line, m, partner)
    return moved


@compiled
def refine(
    line: UserLine, solution: RowSolution, flexible_power: bool, reorder: bool, rounds: int
) -> tuple[float, float]:
    """Improve a solution in place; return its cost and the marginal value of power."""
    links, price = new_links(line), 0.0
    for _ in range(rounds):
        if flexible_power:
            price = share_power(line, solution, links)
        if not (
            slide_cuts(line, solution, links) or (reorder and reorder_users(line, solution, links))
        ):
            break
    return total_cost(line, solution, 0, len(solution.carriers), links), price
