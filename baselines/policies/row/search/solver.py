"""Find the price of power, and keep the best of the solutions met on the way."""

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

_MEDIUM_USER, _LARGE_USER = 1 / 6, 1 / 3
"""The shares of a carrier's rate, at the centre of a beam, above which a user has these sizes."""

_SHORT_ROW = 16
"""A price can miss the best plan by one amplifier's cost. That matters on short rows only."""

_RESTARTS = 4
_ROUNDS, _ROUNDS_ON_A_LONG_ROW = 8, 2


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
        self.line, self._parts = line, parts_of(payload)
        self.flexible_power = "power" in self._parts
        self._table = tabulate(line, self.flexible_power)
        # On a long row some cut always moves, so refining until none does is more than linear.
        short = len(line.carriers_in_force) <= _SHORT_ROW
        self._rounds = _ROUNDS if short else _ROUNDS_ON_A_LONG_ROW

    def best(self) -> Candidate:
        beams, band = len(self.line.carriers_in_force), self.line.band
        if "carriers" not in self._parts:
            return self.for_plan(np.full(beams, band // 2))
        allowed = np.tile([0, band], (beams, 1))
        best = self._within(allowed)
        price = best.path_price
        if not self.flexible_power or beams > _SHORT_ROW:
            return best
        seen = {best.solution.carriers.tobytes()}
        for limits in _excluding(best.solution.carriers, allowed):
            solution, floor, _ = cheapest_path(self.line, self._table, limits, price)
            if floor < best.cost and solution.carriers.tobytes() not in seen:
                seen.add(solution.carriers.tobytes())
                best = min(best, self.refined(solution, price), key=lambda found: found.cost)
        return best

    def for_plan(self, carriers: IntArray) -> Candidate:
        return self._within(np.column_stack([carriers, carriers]))

    def at_price(self, carriers: IntArray, price: float) -> RowSolution:
        """Return the best use of a plan when power has a price and no budget."""
        allowed = np.column_stack([carriers, carriers])
        solution, _, power = cheapest_path(self.line, self._table, allowed, price)
        line = self.line._replace(budget=max(power, 1e-9))
        refine(line, solution, self.flexible_power, False, self._rounds)
        return solution

    def refined(
        self, solution: RowSolution, price: float = 0.0, reorder: bool = False
    ) -> Candidate:
        cost, marginal = refine(self.line, solution, self.flexible_power, reorder, self._rounds)
        return Candidate(solution, cost, marginal, price)

    def _within(self, allowed: IntArray) -> Candidate:
        """Bisect on the price, and refine the last paths above and below the budget."""
        line = self.line
        if not self.flexible_power:
            return self.refined(cheapest_path(line, self._table, allowed, 0.0)[0])
        unit = float(line.demand_mbps @ line.demand_mbps) / line.budget
        low, high = _PRICE_RANGE
        last = {}
        for _ in range(_BISECTIONS):
            price = (low * high) ** 0.5
            solution, _, power = cheapest_path(line, self._table, allowed, price * unit)
            low, high = (price, high) if power > line.budget else (low, price)
            last[power > line.budget] = solution
        refined = [self.refined(solution, price * unit) for solution in last.values()]
        return min(refined, key=lambda found: found.cost)


def _excluding(carriers: IntArray, allowed: IntArray) -> Iterator[IntArray]:
    """Yield limits that give one beam fewer, or more, carriers than it has."""
    for b, count in enumerate(carriers.tolist()):
        for least, most in ((allowed[b, 0], count - 1), (count + 1, allowed[b, 1])):
            if least <= most:
                limits = allowed.copy()
                limits[b] = least, most
                yield limits


def optimise(
    snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
) -> Allocation:
    """Return the best allocation found for a payload, counting that share of switching costs.

    Pooling a beam's carriers is quick, and close to the truth unless some users are large.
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
    line, flexible_power = line_of(snapshot, payload, packed=True), "power" in parts_of(payload)
    cut, least = line.idle_cut, np.inf
    for _ in range(_RESTARTS):
        order = line.user.copy()
        if flexible_power:
            solution = cheapest_within_budget(line, cut)
        else:
            solution = RowSolver(line, payload).best().solution
        cost, _ = refine(line, solution, flexible_power, True, _ROUNDS)
        if cost >= least:
            return
        yield allocation_of(snapshot, payload, line, solution)
        if (line.user == order).all():
            return
        cut, least = solution.cut, cost
