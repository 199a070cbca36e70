"""Descend in real numbers, round the carriers a few at a time, and then settle the users."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np

from baselines.policies.layout.search.descent import descend, new_descent
from baselines.policies.layout.search.handovers import settle_users
from baselines.policies.layout.search.inputs import RelaxedSolution, even_start, search_input
from baselines.policies.layout.search.slopes import CHEAP
from sat_env import Allocation, Snapshot
from sat_env.seam.model import BoolArray, IntArray, geometry_of, parts_of, system_arrays

# For each stage of the descent: its steps, and the sizes of the first and the last.
_RELAXED, _AFTER_ROUNDING, _LAST = (80, 0.08, 0.02), (15, 0.03, 0.015), (20, 0.015, 0.001)
_FOR_A_PLAN = 40, 0.1, 0.001

_ROUNDINGS = 12
_SWEEPS = 3


class LayoutSolver:
    """Holds a solution to one problem, and improves it."""

    def __init__(
        self, snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
    ) -> None:
        self._snapshot, self._parts = snapshot, parts_of(payload)
        self._geometry = geometry_of(snapshot.system)
        self._problem = search_input(snapshot, payload, switching, pooled)
        self.solution = even_start(self._problem, "carriers" in self._parts)
        self._descent = new_descent(self._problem, self.solution)

    def solve(self) -> None:
        descend(self._problem, self.solution, self._descent, *_RELAXED)
        for left in range(_ROUNDINGS, 0, -1):
            self._round_some(1 / left)
            descend(self._problem, self.solution, self._descent, *_AFTER_ROUNDING)
        descend(self._problem, self.solution, self._descent, *_LAST)

    def with_plan(self, carriers: IntArray) -> "LayoutSolver":
        """Return a copy that has these carriers, and powers and weights to suit them."""
        other = copy.copy(self)
        other.solution = RelaxedSolution._make(values.copy() for values in self.solution)
        other.solution.carriers[:] = other.solution.least[:] = other.solution.most[:] = carriers
        other.solution.power[:] += self._problem.budget / len(self.solution.power) / 8
        other._descent = new_descent(self._problem, other.solution)
        descend(self._problem, other.solution, other._descent, *_FOR_A_PLAN)
        return other

    def nearby_plan(self, b: int, change: int) -> IntArray | None:
        """Return the plan with one beam's carriers changed, or None if that is not allowed.

        Rivals give up a carrier if they must, and take one that is given up if they can.
        """
        carriers, rivals = self.solution.carriers.astype(np.int64), self._geometry.rivals
        band = self._problem.band
        carriers[b] += change
        for rival in set(rivals[b].tolist()) - {b}:
            beside = carriers[rivals[rival][rivals[rival] != rival]].max()
            carriers[rival] = min(carriers[rival] - min(change, 0), band - beside)
        powered = self._problem.flexible_power or carriers.sum() <= round(self._problem.budget)
        return carriers if powered and 0 <= carriers[b] <= band else None

    def allocation(self, move_users: bool = True) -> tuple[Allocation, float]:
        """Return the solution in whole numbers, and its cost by the scorer's schedule."""
        system, problem = self._snapshot.system, self._problem
        carriers = self.solution.carriers.astype(np.int64)
        fed = self._geometry.by_amplifier(carriers)
        power = self.solution.power * (fed > 0) if problem.flexible_power else fed
        gain = (power / np.maximum(fed, 1))[problem.amplifier]
        priced_cost = self._descent.slopes.by_weight if move_users else None
        used, cost = settle_users(
            system_arrays(system), problem, carriers, gain, self.solution.weight, priced_cost
        )
        serving_beam = np.empty(len(self._snapshot.cell), np.int64)
        serving_beam[problem.links.user[used]] = problem.links.beam[used]
        power_w = power * system.carrier_power_w if problem.flexible_power else None
        return Allocation(
            carriers, power_w, serving_beam if "mapping" in self._parts else None
        ), cost

    def _earns_a_carrier(self) -> BoolArray:
        """Say which beams' users would lose more without them than a whole carrier is charged."""
        links, rate_mbps = self._problem.links, self._descent.slopes.rate_mbps
        # What rivals would pay for spare time does not count against real users.
        for_spare_time = 2 * CHEAP * np.mean(links.demand_mbps * rate_mbps)
        prices = np.maximum(self.solution.conflict_price - for_spare_time, 0)
        priced, beams = self._descent.slopes.by_weight, len(self.solution.carriers)
        alone = links.twin == np.arange(len(priced))
        elsewhere = np.where(alone, links.demand_mbps**2, priced[links.twin])
        loss = np.bincount(links.beam, self.solution.weight * (elsewhere - priced), beams)
        charge = np.bincount(self._problem.conflicts.ravel(), prices[:-1].repeat(2), beams)
        return np.asarray(loss > charge + prices[-1])

    def _round_some(self, share: float) -> None:
        """Fix the carriers of a share of the beams that are still free.

        Beams go first if they have few carriers, since the rest must make up for their rounding,
        or if they are near a whole number. Each lowers its rivals' limits, so the plan is feasible.
        """
        problem, rivals = self._problem, self._geometry.rivals
        carriers, least, most = self.solution.carriers, self.solution.least, self.solution.most
        below = np.floor(carriers)
        # Up from the geometric mean: a beam's last carriers are worth most. 0.1 is next to none.
        nearest = below + (carriers**2 > below * (below + 1) + 0.1**2)
        nearest = np.maximum(nearest, self._earns_a_carrier())
        free = np.flatnonzero(least < most)
        turn = np.where(carriers < 1, -1.0, abs(carriers - nearest) * carriers**2)
        order = free[np.argsort(turn[free], kind="stable")]
        spare = math.inf if problem.flexible_power else round(problem.budget) - least.sum()
        for b in order[: math.ceil(share * len(free))].tolist():
            whole = min(nearest[b], most[b], spare)
            most[rivals[b]] = np.minimum(most[rivals[b]], problem.band - whole)
            least[b] = most[b] = whole
            spare -= whole
        carriers.clip(least, most, out=carriers)


def optimise(
    snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
) -> Allocation:
    """Return the best allocation found for a payload, counting that share of switching costs.

    If `pooled`, the cost is the pooled one, without interference.
    """
    solver = LayoutSolver(snapshot, payload, switching, pooled)
    solver.solve()
    return solver.allocation(move_users=not pooled)[0]


def search_few_users(snapshot: Snapshot, payload: str) -> Iterator[Allocation]:
    """Yield the allocations met on a walk to ever better plans, one beam's carriers at a time.

    It helps wherever rounding is coarse: with few users, or with few carriers.
    """
    solver = LayoutSolver(snapshot, payload)
    solver.solve()
    least = solver.allocation(move_users=False)[1]
    for _ in range(_SWEEPS):
        start = solver
        for b, change in itertools.product(range(snapshot.system.beams), (1, -1)):
            if (plan := solver.nearby_plan(b, change)) is not None:
                trial = solver.with_plan(plan)
                if (cost := trial.allocation(move_users=False)[1]) < least * (1 - 1e-4):
                    solver, least = trial, cost
        if solver is start:
            return
        yield solver.allocation()[0]
