"""BW: flexible bandwidth, at uniform carrier power."""

import cvxpy as cp
import numpy as np

from baselines.policies.paper.cell_model import Cells, cells_of, round_carriers
from baselines.policies.paper.convex import carrier_limits, minimise, squared_unmet
from sat_env import Allocation, Snapshot
from sat_env.seam.model import FloatArray


def allocate(snapshot: Snapshot) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams, as the paper's tables do."""
    cells = cells_of(snapshot)
    return _solve(snapshot, cells, np.ones(len(cells.users)))


def allocate_weighted(snapshot: Snapshot) -> Allocation:
    """Divide each beam's term by its users, as the paper's text does.

    Clipping the surplus changes nothing here: a beam can always give up bandwidth.
    """
    cells = cells_of(snapshot)
    return _solve(snapshot, cells, cells.weights)


def _solve(snapshot: Snapshot, cells: Cells, weights: FloatArray) -> Allocation:
    system = snapshot.system
    carriers = cp.Variable(len(weights), nonneg=True)
    # Any efficiency will do for an empty cell, so long as it makes carriers there a surplus.
    efficiency = np.where(cells.users > 0, np.log2(1 + cells.snr), 1.0)
    offered = cp.multiply(efficiency, carriers)
    minimise(squared_unmet(cells.requested, offered, weights), carrier_limits(system, carriers))
    return Allocation(round_carriers(system, carriers.value, cells.users > 0))
