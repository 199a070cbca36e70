"""MAP and BW-MAP: users may be served by a neighbouring beam, at uniform carrier power."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.policies.paper.cell_model import even_carriers, round_carriers
from baselines.policies.paper.convex import carrier_limits, minimise, squared_unmet
from sat_env import Allocation, Snapshot
from sat_env.seam.model import NONE, FloatArray, IntArray

_NOTHING = 1e-6


def allocate(snapshot: Snapshot) -> Allocation:
    _, serving_beam = _solve(snapshot, flexible_bandwidth=False)
    return Allocation(even_carriers(snapshot.system), serving_beam=serving_beam)


def allocate_with_bandwidth(snapshot: Snapshot) -> Allocation:
    wanted, serving_beam = _solve(snapshot, flexible_bandwidth=True)
    has_users = np.bincount(serving_beam, minlength=len(wanted)) > 0
    carriers = round_carriers(snapshot.system, wanted, has_users)
    return Allocation(carriers, serving_beam=serving_beam)


def _solve(snapshot: Snapshot, flexible_bandwidth: bool) -> tuple[FloatArray, IntArray]:
    """Give each user a share of a carrier from each beam that may serve it.

    Returns each beam's carriers, as a real number, and the beam that gives each user the most.
    """
    system, users = snapshot.system, len(snapshot.cell)
    eligible = np.flatnonzero(snapshot.neighbour != NONE)
    # One link for each user to its own cell, then one for each eligible user to its neighbour.
    user = np.concatenate([np.arange(users), eligible])
    beam = np.concatenate([snapshot.cell, snapshot.neighbour[eligible]])
    rate_mbps = system.rate_mbps(np.concatenate([snapshot.snr, snapshot.neighbour_snr[eligible]]))
    links, ones = np.arange(len(user)), np.ones(len(user))
    of_user = sparse.csr_array((ones, (user, links)), (users, len(links)))
    of_beam = sparse.csr_array((ones, (beam, links)), (system.beams, len(links)))
    unit_mbps = min(snapshot.demand_mbps.mean(), rate_mbps.max()) or 1.0
    unit_share = unit_mbps / (rate_mbps.max() or unit_mbps)

    scaled = cp.Variable(len(links), nonneg=True)
    share = unit_share * scaled
    offered = of_user @ cp.multiply(rate_mbps / unit_mbps, share)
    carriers = cp.Variable(system.beams)
    constraints = [carriers == of_beam @ share, of_user @ share <= 1]
    if flexible_bandwidth:
        constraints += carrier_limits(system, carriers)
    else:
        constraints.append(carriers <= system.carriers_per_colour)
    minimise(squared_unmet(snapshot.demand_mbps / unit_mbps, offered, np.ones(users)), constraints)

    own, other = scaled.value[eligible], scaled.value[users:]
    moved = eligible[other > own + _NOTHING]
    serving_beam = snapshot.cell.copy()
    serving_beam[moved] = snapshot.neighbour[moved]
    return carriers.value, serving_beam
