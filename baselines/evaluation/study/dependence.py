"""Recognise a fixed set whose snapshots follow each other in time, and so are not independent.

An interval over draws assumes that they are. Over 100 consecutive steps of the moving traffic, a
95% interval would hold the true mean only about a quarter of the time.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from baselines.evaluation.study.study import Study
from sat_env import Snapshot
from sat_env.seam.model import SnapshotSet

# An independent set is mistaken for a dependent one with a chance of at most 1 in this many.
_ORDERS = 1000
# A weaker correlation between neighbours narrows an interval by less than a tenth.
_LEAST_CORRELATION = 0.1
# So many snapshots show such a correlation clearly, and more would only take longer.
_MOST_SNAPSHOTS = 2000


def dependent_traffic(study: Study) -> list[str]:
    """Return the labels of the fixed sets whose draws are not independent of each other."""
    used = min(study.selection.draws, _MOST_SNAPSHOTS)
    sets = {
        label: traffic[:used]
        for label, traffic in study.scenario.traffic.items()
        if isinstance(traffic, SnapshotSet)
    }
    return [label for label, snapshots in sets.items() if are_dependent(snapshots)]


def are_dependent(snapshots: Sequence[Snapshot]) -> bool:
    return _hold_steps_of_one_episode(snapshots) or _neighbours_are_alike(snapshots)


def _hold_steps_of_one_episode(snapshots: Sequence[Snapshot]) -> bool:
    """Say whether most snapshots are the next step of an `Episode`. A short set is enough."""
    steps = [_is_next_step(before, after) for before, after in itertools.pairwise(snapshots)]
    return sum(steps) > len(steps) / 2


def _is_next_step(before: Snapshot, after: Snapshot) -> bool:
    if after.in_force is None or len(before.cell) != len(after.cell):
        return False
    stayed = ~after.in_force.arrived
    same_places = np.array_equal(before.positions_km[stayed], after.positions_km[stayed])
    return bool(stayed.any()) and same_places


def _demand_by_cell(snapshot: Snapshot) -> np.ndarray:
    return np.bincount(snapshot.cell, snapshot.demand_mbps, minlength=snapshot.system.beams)


def _neighbours_are_alike(snapshots: Sequence[Snapshot]) -> bool:
    """Test whether the cells' demand correlates more in this order than in any of many shuffles."""
    demand = np.array([_demand_by_cell(snapshot) for snapshot in snapshots])
    if np.allclose(demand, demand[0]):
        return False
    deviations = demand - demand.mean(axis=0)
    products = deviations @ deviations.T

    def correlation(order: np.ndarray) -> float:
        """Return the correlation of each snapshot with the next, in this order."""
        return float(products[order[:-1], order[1:]].sum() / products.trace())

    observed = correlation(np.arange(len(snapshots)))
    if observed < _LEAST_CORRELATION:
        return False
    random = np.random.default_rng(0)
    shuffles = (random.permutation(len(snapshots)) for _ in range(_ORDERS - 1))
    # The reversed order has the same correlation but for rounding, and must count as a tie.
    return all(correlation(order) < observed - 1e-9 for order in shuffles)
