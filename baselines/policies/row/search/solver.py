"""The search on a row, which minimises the users' squared unmet demand in linear time.

1. `line.py` sorts the users, so that a mapping is one cut at each boundary.
2. `cost_table.py` tabulates each beam's cost on a grid of cuts, carriers and gains.
3. `path.py` finds the cheapest combination at a price of power, by dynamic programming. This file
   bisects on that price until the budget is about spent.
4. `refine.py` improves the best of those solutions between the grid's points.

With few users, `budget.py` takes the place of steps 2 and 3.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from baselines.policies.row.search.budget import cheapest_within_budget
from baselines.policies.row.search.cost_table import tabulate
from baselines.policies.row.search.line import RowSolution, UserLine, allocation_of, line_of
from baselines.policies.row.search.path import cheapest_path
from baselines.policies.row.search.refine import refine
from sat_env import Allocation, Snapshot
from sat_env.seam.model import IntArray, parts_of

_PRICE_RANGE = 1e-6, 4.0
"""The prices of power to try. At a price of 1, the whole budget costs all the squared demand."""

_BISECTIONS = 9

_LEAST_BUDGET = 1e-9  # Refining takes its steps from the budget, so that must not be 0.

# A user is medium or large if it asks for more than this share of a carrier's peak rate.
_MEDIUM_USER = 1 / 6
_LARGE_USER = 1 / 3

_SHORT_ROW = 16
"""A price can miss the best plan by one amplifier's cost. That matters on short rows only."""

_RESTARTS = 4

# Rounds of refining. On a long row some cut always moves, so going on until none does would take
# more than linear time.
_ROUNDS = 8
_ROUNDS_ON_A_LONG_ROW = 2


@dataclass(frozen=True)
class Candidate:
    """A solution, its cost, and two estimates of what more power would be worth."""

    solution: RowSolution
    cost: float
    marginal_price: float
    path_price: float = 0.0  # coarser, but not misled by the steps of a MODCOD table


class RowSolver:
    """Solves one line, for any limits on each beam's carriers."""

    def __init__(self, line: UserLine, payload: str) -> None:
        self.line = line
        self.flexible_power = "power" in parts_of(payload)
        self._flexible_carriers = "carriers" in parts_of(payload)
        self._beams = len(line.carriers_in_force)
        self._table = tabulate(line, self.flexible_power)
        self._rounds = _ROUNDS if self._beams <= _SHORT_ROW else _ROUNDS_ON_A_LONG_ROW

    def best(self) -> Candidate:
        """Return the best solution found over all the carrier plans that the payload allows."""
        band = self.line.band
        if not self._flexible_carriers:
            return self.for_plan(np.full(self._beams, band // 2))
        allowed = np.tile([0, band], (self._beams, 1))
        best = self._within(allowed)
        if not self.flexible_power or self._beams > _SHORT_ROW:
            return best

        # The price may have skipped a better plan. So for each beam, try the best plan that gives
        # it fewer carriers, and the best that gives it more.
        price = best.path_price
        seen = {best.solution.carriers.tobytes()}
        for limits in _excluding(best.solution.carriers, allowed):
            path = cheapest_path(self.line, self._table, limits, price)
            plan = path.solution.carriers.tobytes()
            if path.value < best.cost and plan not in seen:
                seen.add(plan)
                best = min(best, self.refined(path.solution, price), key=lambda found: found.cost)
        return best

    def for_plan(self, carriers: IntArray) -> Candidate:
        """Return the best solution found with exactly these carriers."""
        return self._within(np.column_stack([carriers, carriers]))

    def at_price(self, carriers: IntArray, price: float) -> RowSolution:
        """Return the best use of a plan when power has a price and no budget."""
        allowed = np.column_stack([carriers, carriers])
        path = cheapest_path(self.line, self._table, allowed, price)
        line = self.line._replace(budget=max(path.power, _LEAST_BUDGET))
        refine(line, path.solution, self.flexible_power, reorder=False, rounds=self._rounds)
        return path.solution

    def refined(
        self, solution: RowSolution, price: float = 0.0, reorder: bool = False
    ) -> Candidate:
        """Improve a solution in place. `price` is the one at which its path was found."""
        cost, marginal = refine(self.line, solution, self.flexible_power, reorder, self._rounds)
        return Candidate(solution, cost, marginal_price=marginal, path_price=price)

    def _within(self, allowed: IntArray) -> Candidate:
        """Bisect on the price, and refine the last paths above and below the budget."""
        line = self.line
        if not self.flexible_power:
            return self.refined(cheapest_path(line, self._table, allowed, 0.0).solution)
        # At this price, the whole budget would cost as much as leaving all demand unmet.
        unit = float(line.demand_mbps @ line.demand_mbps) / line.budget
        low, high = _PRICE_RANGE
        last_on_each_side = {}
        for _ in range(_BISECTIONS):
            price = (low * high) ** 0.5
            path = cheapest_path(line, self._table, allowed, price * unit)
            over_budget = path.power > line.budget
            last_on_each_side[over_budget] = path.solution
            if over_budget:
                low = price
            else:
                high = price
        refined = [self.refined(solution, price * unit) for solution in last_on_each_side.values()]
        return min(refined, key=lambda found: found.cost)


def _excluding(carriers: IntArray, allowed: IntArray) -> Iterator[IntArray]:
    """Yield limits that give one beam fewer, or more, carriers than it has."""
    for b, count in enumerate(carriers.tolist()):
        least_allowed, most_allowed = allowed[b]
        fewer = least_allowed, count - 1
        more = count + 1, most_allowed
        for least, most in (fewer, more):
            if least <= most:
                limits = allowed.copy()
                limits[b] = least, most
                yield limits


def optimise(
    snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
) -> Allocation:
    """Return the best allocation found for a payload, counting that share of switching costs.

    Pooling a beam's carriers is quick, and close to the truth unless some users are large. With
    `pooled`, it is done even then.
    """
    packed = _asks_for_more_than(snapshot, _LARGE_USER) and not pooled
    return _search(snapshot, payload, line_of(snapshot, payload, switching, packed))


def search_packed(snapshot: Snapshot, payload: str) -> Allocation:
    """Search as `optimise` does, but pack users onto carriers however small they are."""
    return _search(snapshot, payload, line_of(snapshot, payload, packed=True))


def has_medium_users(snapshot: Snapshot) -> bool:
    """Say whether `optimise` pools the carriers, although a weak link may fill much of one."""
    large = _asks_for_more_than(snapshot, _LARGE_USER)
    return _asks_for_more_than(snapshot, _MEDIUM_USER) and not large


def _asks_for_more_than(snapshot: Snapshot, share: float) -> bool:
    """Say whether any user asks for more than this share of a carrier's peak rate."""
    system = snapshot.system
    return bool(snapshot.demand_mbps.max() > share * system.rate_mbps(system.peak_snr))


def _search(snapshot: Snapshot, payload: str, line: UserLine) -> Allocation:
    solver = RowSolver(line, payload)
    found = solver.refined(solver.best().solution, reorder=True)
    return allocation_of(snapshot, payload, line, found.solution)


def search_few_users(snapshot: Snapshot, payload: str) -> Iterator[Allocation]:
    """Yield ever better allocations of a payload with flexible carriers and mapping.

    This search always packs users onto carriers, and puts no price on power. Refining moves users
    out of their order, after which another plan may be best, so it starts again on the new line.
    """
    line = line_of(snapshot, payload, packed=True)
    flexible_power = "power" in parts_of(payload)
    cut = line.idle_cut
    least_cost = np.inf
    for _ in range(_RESTARTS):
        order_before = line.user.copy()
        if flexible_power:
            solution = cheapest_within_budget(line, cut)
        else:
            solution = RowSolver(line, payload).best().solution
        cost, _ = refine(line, solution, flexible_power, reorder=True, rounds=_ROUNDS)
        if cost >= least_cost:
            return
        yield allocation_of(snapshot, payload, line, solution)
        if (line.user == order_before).all():
            return
        cut = solution.cut
        least_cost = cost
