"""A heuristic to start from: hand out carriers one at a time, where each helps most.

python -m baselines.evaluate --policy examples/greedy.py:allocate,uniform --against uniform
"""

import numpy as np

from sat_env import Allocation, Snapshot


def allocate(snapshot: Snapshot) -> Allocation:
    system = snapshot.system
    users = np.maximum(np.bincount(snapshot.cell, minlength=system.beams), 1)
    demand_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, system.beams)
    carrier_mbps = system.rate_mbps(snapshot.snr).mean()

    def cost(carriers: np.ndarray) -> np.ndarray:
        """Each beam's sum of squared shortfalls, if its users share the shortage evenly."""
        return np.maximum(demand_mbps - carriers * carrier_mbps, 0) ** 2 / users

    carriers = np.zeros(system.beams, dtype=int)
    # Each conflict is listed both ways round.
    beam, rival = np.concatenate([system.conflicts, system.conflicts[:, ::-1]]).T
    for _ in range(system.beams * system.carriers_per_colour):  # The power suffices for this many.
        # Beams in conflict share the band, so the fullest rival decides whether there is room.
        fullest_rival = np.zeros_like(carriers)
        np.maximum.at(fullest_rival, beam, carriers[rival])
        room = carriers + fullest_rival < system.carriers
        gain = room * (cost(carriers) - cost(carriers + 1))
        if gain.max() <= 0:
            break
        carriers[gain.argmax()] += 1
    return Allocation(carriers=carriers)
