"""Raise the floors of all carrier plans until the lowest is close to the best allocation found."""

import numpy as np

from baselines.bounds.dual import amplifier_floors, rewards_for
from baselines.bounds.plans import PlanFloors
from baselines.search.line import line_of
from baselines.search.solver import Solver
from sat_env import Snapshot
from sat_env.model.allocation import POWER_TOLERANCE, parts_of

_MOST_ROUNDS, _MOST_ROUNDS_IN_BLOCKS = 200, 25
_POWER_GRID_LOSS = 0.003
"""The share of the bound that may be given up by rounding power the safe way."""


def lower_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below.

    It holds with MODCOD tables, and with interference and switching costs, which only lower rates.
    """
    line = line_of(snapshot, payload)
    squared_demand = float(line.demand_mbps @ line.demand_mbps)
    solver = Solver(line, payload)
    found = first = solver.best()
    if found.cost <= 1e-12 * squared_demand:
        return 0.0
    system = snapshot.system
    allowed = line._replace(
        budget=line.budget * (1 + POWER_TOLERANCE),
        amplifier_limit=line.amplifier_limit * (1 + POWER_TOLERANCE),
    )
    floors = PlanFloors(system.beams, system.carriers, "carriers" in parts_of(payload))
    # Floors from different rounds add up only if they agree on all that their blocks share.
    first_reward, on_seam = rewards_for(line, first.solution), np.zeros(len(line.user), np.bool_)
    for b in floors.seams:
        on_seam[line.first_cut[b] : line.last_cut[b]] = True
    ceiling, bound, tried = found.cost, 0.0, {}
    finest = ceiling * (_POWER_GRID_LOSS if solver.flexible_power else 1e-9)
    for _ in range(_MOST_ROUNDS_IN_BLOCKS if floors.seams else _MOST_ROUNDS):
        # A coarse grid is enough while the bound is far off.
        loss = max(finest, (ceiling - bound) / 6) if solver.flexible_power else finest
        key = found.solution.carriers.tobytes()
        if tried.get(key, np.inf) <= 1.2 * loss:
            break
        tried[key] = loss
        reward = np.where(on_seam, first_reward, rewards_for(line, found.solution))
        price = (first if floors.seams else found).power_price
        floors.raise_to(
            amplifier_floors(
                allowed,
                reward,
                solver.flexible_power,
                price,
                floors.wanted(),
                loss / system.amplifiers,
            )
        )
        bound, plan = floors.lowest(ceiling)
        if plan is None:
            break
        found = solver.for_plan(plan)
        ceiling = min(ceiling, found.cost)
    return max(bound / squared_demand - 1e-12, 0.0)
