"""Local search on the exact cost, from a solution on the grid to the best one near it.

The carriers stay as they are. Three kinds of move take turns until none lowers the cost: passing
power between amplifiers, sliding a cut, and moving single users near a cut out of their order.
"""

import numpy as np

from baselines.policies.row.search.costs import Links, cost_with_links, new_links, set_links
from baselines.policies.row.search.line import RowSolution, UserLine
from sat_env.seam.kernels import HUGE, any_int, compiled, kernel, sort_descending

_POWER_STEPS = 5
"""How many sizes of step `share_power` tries."""

_STEP_RATIO = 3
"""Each size of step is this many times smaller than the one before."""

_FIRST_STEP_PARTS = 16
"""The first step is this fraction, 1/16, of an amplifier's even share or of a cut's range."""

# A move must lower the cost by more than these shares of it, so that rounding cannot cause a cycle.
_LEAST_POWER_GAIN = 1e-9
_LEAST_MOVE_GAIN = 1e-12

_TINY = 1e-100  # The least divisor, for a solution that uses no power.

_NEAR_THE_CUT = 8
"""How many users on each side of a cut `reorder_users` tries."""


@kernel
def _cost_of(line: UserLine, solution: RowSolution, b: int, gain: float, links: Links) -> float:
    """Return the cost of beam b at a gain."""
    start, end = solution.cut[b], solution.cut[b + 1]
    set_links(line, b, start, end, gain, links)
    return cost_with_links(line, b, start, end, solution.carriers[b], links)


@kernel
def total_cost(line: UserLine, solution: RowSolution, first: int, end: int, links: Links) -> float:
    """Return the cost of the beams from `first` up to, but not including, `end`."""
    cost = 0.0
    for b in range(first, end):
        cost += _cost_of(line, solution, b, solution.gain[b // 2], links)
    return cost


@kernel
def _cost_at_power(
    line: UserLine, solution: RowSolution, j: int, power: float, links: Links
) -> float:
    """Return the cost of amplifier j's beams at a power, or `HUGE` if it cannot have that."""
    carriers = solution.carriers[2 * j] + solution.carriers[2 * j + 1]
    most = line.amplifier_limit if carriers else 0.0
    if not 0 <= power <= most:
        return HUGE
    gain = power / max(carriers, 1)
    first = _cost_of(line, solution, 2 * j, gain, links)
    second = _cost_of(line, solution, 2 * j + 1, gain, links)
    return first + second


@compiled
def share_power(line: UserLine, solution: RowSolution, links: Links) -> float:
    """Spend the budget, passing ever smaller amounts to the amplifiers that gain most from them.

    It needs no derivative, so it works on MODCOD tables too. Returns the marginal value of power.
    """
    amplifiers = len(solution.gain)
    fed = np.empty(amplifiers)
    power = np.empty(amplifiers)
    used = 0.0
    for j in range(amplifiers):
        fed[j] = solution.carriers[2 * j] + solution.carriers[2 * j + 1]
        power[j] = solution.gain[j] * fed[j]
        used += power[j]

    # Scale the powers to the budget. What the amplifiers' limit cuts off is spare.
    cost = np.empty(amplifiers)
    spare = line.budget
    for j in range(amplifiers):
        power[j] = min(power[j] * line.budget / max(used, _TINY), line.amplifier_limit)
        cost[j] = _cost_at_power(line, solution, j, power[j], links)
        spare -= power[j]

    # How far the cost falls if an amplifier takes a step more, or gives one up.
    if_taking = np.empty(amplifiers)
    if_giving = np.empty(amplifiers)
    # These three share one type of array, since each further type is slow to compile.
    rows = np.empty((3, amplifiers), np.uint32)
    takers = rows[0]  # The amplifiers, in falling order of `if_taking`.
    givers = rows[1]  # The amplifiers, in falling order of `if_giving`.
    stale = rows[2]  # Whether an amplifier's power has changed since its falls were worked out.
    for j in range(amplifiers):
        takers[j] = givers[j] = j

    step = line.budget / amplifiers / _FIRST_STEP_PARTS * _STEP_RATIO
    for _ in range(_POWER_STEPS):
        step /= _STEP_RATIO
        stale[:] = True
        changed = True
        while changed:
            for j in range(amplifiers):
                if stale[j]:
                    with_more = _cost_at_power(line, solution, j, power[j] + step, links)
                    with_less = _cost_at_power(line, solution, j, power[j] - step, links)
                    if_taking[j] = cost[j] - with_more
                    if_giving[j] = cost[j] - with_less
            stale[:] = False
            changed = False
            sort_descending(takers, if_taking)
            sort_descending(givers, if_giving)

            # Pair the best takers with the spare power, and then with the best givers.
            next_giver = 0
            for taker in takers:
                if stale[taker] or if_taking[taker] <= 0:
                    continue
                if spare >= step:
                    spare -= step
                else:
                    while next_giver < amplifiers:
                        if not stale[givers[next_giver]] and givers[next_giver] != taker:
                            break
                        next_giver += 1
                    if next_giver == amplifiers:
                        break
                    giver = givers[next_giver]
                    saving = if_taking[taker] + if_giving[giver]
                    if saving <= _LEAST_POWER_GAIN * (cost[taker] + cost[giver]):
                        break
                    power[giver] -= step
                    cost[giver] -= if_giving[giver]
                    stale[giver] = True
                power[taker] += step
                cost[taker] -= if_taking[taker]
                stale[taker] = True
                changed = True

    for j in range(amplifiers):
        solution.gain[j] = power[j] / max(fed[j], 1)
    if spare >= step:
        return 0.0
    # The value lies between what the best taker would gain and what the best giver would lose.
    best_gain = max(if_taking[takers[0]], 0.0)
    least_loss = -if_giving[givers[0]]
    return max(least_loss + best_gain, 0.0) / (2 * step)


@kernel
def slide_cuts(line: UserLine, solution: RowSolution, links: Links) -> bool:
    """Slide each cut while the cost falls, in halving strides; say whether any moved."""
    cut = solution.cut
    moved = False
    for b in range(1, len(cut) - 1):
        cost = total_cost(line, solution, b - 1, b + 1, links)
        shared_users = line.last_cut[b] - line.first_cut[b]
        stride = (shared_users + _FIRST_STEP_PARTS - 1) // _FIRST_STEP_PARTS  # Rounded up.
        while stride:
            for shift in (-stride, stride):
                while line.first_cut[b] <= cut[b] + shift <= line.last_cut[b]:
                    cut[b] += shift
                    trial = total_cost(line, solution, b - 1, b + 1, links)
                    if trial >= cost * (1 - _LEAST_MOVE_GAIN):
                        cut[b] -= shift
                        break
                    cost = trial
                    moved = True
            stride //= 2
    return moved


@kernel
def _exchange(line: UserLine, m: int, n: int) -> None:
    """Swap the users at two places of the line."""
    line.user[m], line.user[n] = line.user[n], line.user[m]
    for values in (line.demand_mbps, line.snr[0], line.snr[1], line.kept[0], line.kept[1]):
        values[m], values[n] = values[n], values[m]


@kernel
def reorder_users(line: UserLine, solution: RowSolution, links: Links) -> bool:
    """Move or swap users near each cut out of their order, which changes the line itself.

    The order is the best one for users that can be split. Whole users may fit better otherwise.
    Says whether any user moved.
    """
    cut = solution.cut
    moved = False
    for b in range(1, len(cut) - 1):
        cost = total_cost(line, solution, b - 1, b + 1, links)
        first = max(cut[b] - _NEAR_THE_CUT, line.first_cut[b])
        end = min(cut[b] + _NEAR_THE_CUT, line.last_cut[b])
        for m in range(first, end):
            for n in range(m, end):
                if m == n:  # One user changes beams: it moves next to the cut, which passes it.
                    is_on_the_left = m < cut[b]
                    partner = cut[b] - 1 if is_on_the_left else cut[b]
                    shift = -1 if is_on_the_left else 1
                elif m < cut[b] <= n:  # Two users on opposite sides trade places.
                    partner = n
                    shift = 0
                else:
                    continue
                _exchange(line, m, partner)
                cut[b] += shift
                trial = total_cost(line, solution, b - 1, b + 1, links)
                if trial < cost * (1 - _LEAST_MOVE_GAIN):
                    cost = trial
                    moved = True
                else:
                    cut[b] -= shift
                    _exchange(line, m, partner)
    return moved


@compiled
def refine(
    line: UserLine, solution: RowSolution, flexible_power: bool, reorder: bool, rounds: int
) -> tuple[float, float]:
    """Improve a solution in place; return its cost and the marginal value of power."""
    links = new_links(line)
    price = 0.0
    for _ in range(rounds):
        if flexible_power:
            price = share_power(line, solution, links)
        moved = slide_cuts(line, solution, links)
        if reorder and not moved:
            moved = reorder_users(line, solution, links)
        if not moved:
            break
    return total_cost(line, solution, any_int(0), len(solution.carriers), links), price
