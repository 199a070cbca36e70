"""The lower bound on a row: raise the bounds of all carrier plans until the lowest is high enough.

Each round takes multipliers from one solution, and `lagrangian.py` turns them into a bound for
every plan. `plan_bounds.py` keeps each plan's highest. The search then solves the plan whose bound
is lowest, for the next round's multipliers. The rounds end when that bound is near the *ceiling*,
which is the cost of the best allocation found. `docs/algorithms.md` gives the whole argument.
"""

from collections import Counter

import numpy as np

from baselines.policies.row.bounds.lagrangian import amplifier_bounds, multipliers_for
from baselines.policies.row.bounds.plan_bounds import LONG_ROW, PlanBounds
from baselines.policies.row.search.line import line_of
from baselines.policies.row.search.solver import RowSolver
from sat_env import Snapshot
from sat_env.seam.model import POWER_TOLERANCE, parts_of

_MOST_ROUNDS = 200
_MOST_ROUNDS_IN_BLOCKS = 25

_MOST_VISITS = 5
"""How often to solve the same plan, if power is flexible. Otherwise once is enough."""

_POWER_GRID_LOSS = 0.001
"""The share of the bound that may be lost because only a grid of powers is tried."""

_FIXED_POWER_LOSS = 1e-9
"""The share that may be lost if power is fixed, so that no such grid is needed."""

_LEAST_GRID_LOSS = 1e-6
"""This share of the squared demand may always be lost. A finer grid would take too long."""

_GAP_LOSS = 1 / 8
"""The share of the gap to the ceiling that may be lost, so that early rounds use a coarse grid."""

_LEAST_RISE = 5e-5
"""On a long row, the rounds end once the bound rises by less than this share of the ceiling.

Some block of such a row nearly always gains a little, so waiting for no rise would take too long.
"""

_NEGLIGIBLE_COST = 1e-9
"""A cost below this share of the squared demand counts as 0, and needs no bound."""

_ROUNDING_ERROR = 1e-12
"""The NQU that is taken off the result, so that rounding cannot lift it above the optimum."""

_NEGLIGIBLE_PRICE = 1e-9
"""Power counts as free if the whole budget would cost less than this share of the squared demand.

Where there is power to spare, rounding leaves its marginal value at 0 or just above. Any price
above 0 brings in the grid of powers and its loss, so a tiny one would loosen the bound.
"""


def row_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below."""
    system = snapshot.system
    line = line_of(snapshot, payload)
    squared_demand = float(line.demand_mbps @ line.demand_mbps)
    # The scorer lets an allocation exceed the limits on power a little, so the bound must too.
    tolerant_line = line._replace(
        budget=line.budget * (1 + POWER_TOLERANCE),
        amplifier_limit=line.amplifier_limit * (1 + POWER_TOLERANCE),
    )
    solver = RowSolver(line, payload)
    flexible_power = solver.flexible_power
    best = solver.best()
    flexible_carriers = "carriers" in parts_of(payload)
    plans = PlanBounds(system.beams, system.carriers, flexible_carriers)
    in_blocks = bool(plans.joins)

    # Blocks keep bounds from different rounds, which add up only if the users at the join of
    # two blocks have the same multipliers in every round.
    join_multiplier = multipliers_for(line, best.solution)
    at_join = np.zeros(len(line.user), np.bool_)
    for beam in plans.joins:
        shared_with_beam_before = slice(line.first_cut[beam], line.last_cut[beam])
        at_join[shared_with_beam_before] = True

    close_enough = (1 - 2 * _POWER_GRID_LOSS) if flexible_power else 1  # A share of the ceiling.
    most_rounds = _MOST_ROUNDS_IN_BLOCKS if in_blocks else _MOST_ROUNDS
    most_visits = _MOST_VISITS if flexible_power else 1
    solution = best.solution
    price = best.marginal_price if system.rate_model == "shannon" else best.path_price
    ceiling = best.cost
    bound = 0.0
    visits = Counter([solution.carriers.tobytes()])
    for _ in range(most_rounds):
        if ceiling <= _NEGLIGIBLE_COST * squared_demand:
            break
        if price * line.budget < _NEGLIGIBLE_PRICE * squared_demand:
            price = 0.0
        loss = _allowed_loss(bound, ceiling, squared_demand, flexible_power)
        tolerance = loss / system.amplifiers
        multiplier = np.where(at_join, join_multiplier, multipliers_for(line, solution))
        by_amplifier = amplifier_bounds(
            tolerant_line, multiplier, flexible_power, price, plans.wanted(), tolerance
        )
        plans.raise_to(by_amplifier)

        bound_before = bound
        bound, plan = plans.lowest(ceiling)
        if plan is None or bound >= ceiling * close_enough:
            break
        has_stalled = abs(bound - bound_before) < _LEAST_RISE * ceiling
        if in_blocks and system.beams > LONG_ROW and has_stalled:
            break
        visits[plan.tobytes()] += 1
        visit = visits[plan.tobytes()]
        if visit > most_visits:
            break

        if in_blocks:  # The blocks share one price of power, which must stay as it is.
            solution = solver.at_price(plan, price)
        else:
            found = solver.for_plan(plan)
            solution = found.solution
            ceiling = min(ceiling, found.cost)
            # Either estimate may give the higher bound, so visits to a plan alternate between them.
            price = found.marginal_price if visit % 2 == 1 else found.path_price

    if squared_demand == 0:
        return 0.0
    return float(max(bound / squared_demand - _ROUNDING_ERROR, 0.0))


def _allowed_loss(
    bound: float, ceiling: float, squared_demand: float, flexible_power: bool
) -> float:
    """Return how far a round's bound may fall short of the best that its multipliers allow."""
    if not flexible_power:
        return _FIXED_POWER_LOSS * ceiling
    gap = ceiling - bound
    return max(ceiling * _POWER_GRID_LOSS, gap * _GAP_LOSS, _LEAST_GRID_LOSS * squared_demand)
