"""Raise the floors of all carrier plans until the lowest is close to the best allocation found."""

from collections import Counter

import numpy as np

from baselines.bounds.dual import amplifier_floors, rewards_for
from baselines.bounds.plans import PlanFloors
from baselines.search.line import line_of
from baselines.search.solver import Solver
from sat_env import Snapshot
from sat_env.model.allocation import POWER_TOLERANCE, parts_of

_MOST_ROUNDS, _MOST_ROUNDS_IN_BLOCKS = 200, 25
_POWER_GRID_LOSS = 0.001
"""The share of the bound that may be given up by rounding power the safe way."""


def lower_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below.

    It holds with MODCOD tables, and with interference and switching costs, which only lower rates.
    Heuristics choose the prices and when to stop, which affects only how tight it is.
    """
    line = line_of(snapshot, payload)
    squared_demand = float(line.demand_mbps @ line.demand_mbps)
    solver = Solver(line, payload)
    best = solver.best()
    system, flexible_power = snapshot.system, solver.flexible_power
    tolerated = line._replace(
        budget=line.budget * (1 + POWER_TOLERANCE),
        amplifier_limit=line.amplifier_limit * (1 + POWER_TOLERANCE),
    )
    floors = PlanFloors(system.beams, system.carriers, "carriers" in parts_of(payload))
    # Floors from different rounds add up only if they agree on all that their blocks share.
    seam_reward, on_seam = rewards_for(line, best.solution), np.zeros(len(line.user), np.bool_)
    for b in floors.seams:
        on_seam[line.first_cut[b] : line.last_cut[b]] = True
    solution = best.solution
    price = best.marginal_price if system.rate_model == "shannon" else best.path_price
    ceiling, bound = best.cost, 0.0
    visits = Counter([solution.carriers.tobytes()])
    for _ in range(_MOST_ROUNDS_IN_BLOCKS if floors.seams else _MOST_ROUNDS):
        if ceiling <= 1e-9 * squared_demand:
            break
        # A coarse grid is enough while the bound is far off, and too fine a one would never end.
        loss = max(ceiling * _POWER_GRID_LOSS, (ceiling - bound) / 8, 1e-6 * squared_demand)
        tolerance = (loss if flexible_power else 1e-9 * ceiling) / system.amplifiers
        reward = np.where(on_seam, seam_reward, rewards_for(line, solution))
        floors.raise_to(
            amplifier_floors(tolerated, reward, flexible_power, price, floors.wanted(), tolerance)
        )
        bound, plan = floors.lowest(ceiling)
        if plan is None or bound >= ceiling * (1 - 2 * _POWER_GRID_LOSS * flexible_power):
            break
        visits[plan.tobytes()] += 1
        visit = visits[plan.tobytes()]
        if visit > (5 if flexible_power else 1):
            break
        if floors.seams:
            solution = solver.at_price(plan, price)
        else:
            found = solver.for_plan(plan)
            solution, ceiling = found.solution, min(ceiling, found.cost)
            price = found.marginal_price if visit % 2 else found.path_price
    return float(max(bound / squared_demand - 1e-12, 0.0)) if squared_demand else 0.0
