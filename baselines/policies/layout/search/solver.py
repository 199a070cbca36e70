"""The search on a layout, which minimises the users' squared unmet demand in three stages.

1. Descend in real numbers: carriers may be fractions, and a user may be split between its two
   beams. `descent.py` takes the steps, along the gradient from `slopes.py`.
2. Round the carriers of a few beams at a time, and descend again so that the others adapt.
3. Give each user one beam, and move single users where the scorer agrees (`handovers.py`).
"""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.policies.layout.search.descent import descend, new_descent
from baselines.policies.layout.search.handovers import settle_users
from baselines.policies.layout.search.inputs import RelaxedSolution, even_start, search_input
from baselines.policies.layout.search.slopes import CHEAP
from sat_env import Allocation, Snapshot
from sat_env.seam.model import BoolArray, IntArray, geometry_of, parts_of, system_arrays


class _Steps(NamedTuple):
    """A run of the descent, in which the size of a step falls linearly."""

    steps: int
    first_size: float
    last_size: float


_RELAXED = _Steps(80, 0.08, 0.02)
_AFTER_ROUNDING = _Steps(15, 0.03, 0.015)
_LAST = _Steps(20, 0.015, 0.001)
_FOR_A_PLAN = _Steps(40, 0.1, 0.001)

_ROUNDINGS = 12
_SWEEPS = 3
_LEAST_SAVING = 1e-4  # A sweep takes a plan that saves this share of the cost.
_NEXT_TO_NO_CARRIER = 0.1  # Less of a carrier than this is rounded to none.


class LayoutSolver:
    """Holds a solution for one snapshot and payload, and improves it."""

    def __init__(
        self, snapshot: Snapshot, payload: str, switching: float = 0.0, pooled: bool = False
    ) -> None:
        self._snapshot = snapshot
        self._parts = parts_of(payload)
        self._geometry = geometry_of(snapshot.system)
        self._inputs = search_input(snapshot, payload, switching, pooled)
        self.solution = even_start(self._inputs, flexible_carriers="carriers" in self._parts)
        self._descent = new_descent(self._inputs, self.solution)

    def solve(self) -> None:
        """Descend and round, until every beam has a whole number of carriers."""
        self._descend(_RELAXED)
        for roundings_left in range(_ROUNDINGS, 0, -1):
            self._round_some(1 / roundings_left)
            self._descend(_AFTER_ROUNDING)
        self._descend(_LAST)

    def with_plan(self, carriers: IntArray) -> "LayoutSolver":
        """Return a copy that has these carriers, and powers and weights to suit them."""
        solution = RelaxedSolution._make(values.copy() for values in self.solution)
        solution.carriers[:] = carriers
        solution.least[:] = carriers
        solution.most[:] = carriers
        # Steps multiply the power, so an amplifier that had none needs some to start from.
        even_power = self._inputs.budget / len(solution.power)
        solution.power[:] += even_power / 8
        other = copy.copy(self)
        other.solution = solution
        other._descent = new_descent(self._inputs, solution)
        other._descend(_FOR_A_PLAN)
        return other

    def nearby_plan(self, b: int, change: int) -> IntArray | None:
        """Return the plan with beam b's carriers changed, or None if that is not allowed.

        Rivals give up a carrier if they must, and take one that is given up if they can.
        """
        inputs = self._inputs
        rivals = self._geometry.rivals
        carriers = self.solution.carriers.astype(np.int64)
        carriers[b] += change
        given_up = max(-change, 0)
        for rival in set(rivals[b].tolist()) - {b}:
            its_rivals = rivals[rival][rivals[rival] != rival]
            room = inputs.band - carriers[its_rivals].max()
            carriers[rival] = min(carriers[rival] + given_up, room)
        powered = inputs.flexible_power or carriers.sum() <= round(inputs.budget)
        return carriers if powered and 0 <= carriers[b] <= inputs.band else None

    def allocation(self, move_users: bool = True) -> tuple[Allocation, float]:
        """Return the solution in whole numbers, and its cost by the scorer's schedule."""
        system = self._snapshot.system
        inputs = self._inputs
        carriers = self.solution.carriers.astype(np.int64)
        fed = self._geometry.by_amplifier(carriers)
        power = self.solution.power * (fed > 0) if inputs.flexible_power else fed
        gain = (power / np.maximum(fed, 1))[inputs.amplifier]
        priced_cost = self._descent.slopes.by_weight if move_users else None
        used, cost = settle_users(
            system_arrays(system), inputs, carriers, gain, self.solution.weight, priced_cost
        )
        serving_beam = np.empty(len(self._snapshot.cell), np.int64)
        serving_beam[inputs.links.user[used]] = inputs.links.beam[used]
        allocation = Allocation(
            carriers,
            power * system.carrier_power_w if inputs.flexible_power else None,
            serving_beam if "mapping" in self._parts else None,
        )
        return allocation, cost

    def _descend(self, stage: _Steps) -> None:
        descend(self._inputs, self.solution, self._descent, *stage)

    def _earns_a_carrier(self) -> BoolArray:
        """Say for each beam whether its users would lose more without it than a carrier costs."""
        links = self._inputs.links
        slopes = self._descent.slopes
        beams = len(self.solution.carriers)

        priced_cost = slopes.by_weight
        has_no_twin = links.twin == np.arange(len(priced_cost))
        cost_elsewhere = np.where(has_no_twin, links.demand_mbps**2, priced_cost[links.twin])
        loss = np.bincount(links.beam, self.solution.weight * (cost_elsewhere - priced_cost), beams)

        # What rivals would pay for spare time does not count against real users.
        for_spare_time = 2 * CHEAP * np.mean(links.demand_mbps * slopes.rate_mbps)
        prices = np.maximum(self.solution.conflict_price - for_spare_time, 0)
        conflict_prices, budget_price = prices[:-1], prices[-1]
        # Both beams of a conflict pay its price.
        charge = np.bincount(self._inputs.conflicts.ravel(), conflict_prices.repeat(2), beams)
        return np.asarray(loss > charge + budget_price)

    def _round_some(self, share: float) -> None:
        """Fix the carriers of a share of the beams that are still free.

        Beams go first if they have few carriers, since the rest must make up for their rounding,
        or if they are near a whole number. Each lowers its rivals' limits, so the plan is feasible.
        """
        inputs = self._inputs
        rivals = self._geometry.rivals
        carriers = self.solution.carriers
        least = self.solution.least
        most = self.solution.most

        # A beam's first carriers are worth most, so round up from the geometric mean of the two
        # whole numbers.
        below = np.floor(carriers)
        nearest = below + (carriers**2 > below * (below + 1) + _NEXT_TO_NO_CARRIER**2)
        nearest = np.maximum(nearest, self._earns_a_carrier())

        free = np.flatnonzero(least < most)
        turn = np.where(carriers < 1, -1.0, abs(carriers - nearest) * carriers**2)
        order = free[np.argsort(turn[free], kind="stable")]
        spare = math.inf if inputs.flexible_power else round(inputs.budget) - least.sum()
        for b in order[: math.ceil(share * len(free))].tolist():
            whole = min(nearest[b], most[b], spare)
            most[rivals[b]] = np.minimum(most[rivals[b]], inputs.band - whole)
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
    allocation, _ = solver.allocation(move_users=not pooled)
    return allocation


def search_few_users(snapshot: Snapshot, payload: str) -> Iterator[Allocation]:
    """Yield the allocations met on a walk to ever better plans, one beam's carriers at a time.

    It helps wherever rounding is coarse: with few users, or with few carriers.
    """
    solver = LayoutSolver(snapshot, payload)
    solver.solve()
    _, least_cost = solver.allocation(move_users=False)
    for _ in range(_SWEEPS):
        before_sweep = solver
        for b, change in itertools.product(range(snapshot.system.beams), (1, -1)):
            plan = solver.nearby_plan(b, change)
            if plan is None:
                continue
            trial = solver.with_plan(plan)
            _, cost = trial.allocation(move_users=False)
            if cost < least_cost * (1 - _LEAST_SAVING):
                solver = trial
                least_cost = cost
        if solver is before_sweep:
            return
        allocation, _ = solver.allocation()
        yield allocation
