"""The usual heuristic baseline: carriers and power in proportion to demand."""

import numpy as np

from baselines.policies.paper.cell_model import uniform
from sat_env import Allocation, Snapshot, nearest_feasible


def proportional(snapshot: Snapshot) -> Allocation:
    """Share the uniform allocation's carriers, and the power budget, by the cells' demand.

    A cell with any demand wishes for at least one carrier. Each user stays in its own cell.
    """
    system = snapshot.system
    demand_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, system.beams)
    if not demand_mbps.any():
        return uniform(snapshot)
    share = demand_mbps / demand_mbps.sum()
    carriers = share * system.beams * system.carriers_per_colour
    carriers[share > 0] = np.maximum(carriers[share > 0], 1)
    power_w = system.total_power_w * np.bincount(system.beam_amplifier, share)
    return nearest_feasible(snapshot, carriers, power_w)
