"""MAP and BW-MAP: users may be served by a neighbouring beam, at uniform carrier power."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.policies.paper.cell_model import even_carriers, round_carriers
from baselines.policies.paper.convex import carrier_limits, objective_unit, solve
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
    unit_mbps = min(snapshot.demand_mbps.mean(), rate_mbps.max()) or 1.0
    unit_share = unit_mbps / (rate_mbps.max() or unit_mbps)
    demand, rate = snapshot.demand_mbps / unit_mbps, rate_mbps / unit_mbps * unit_share
    scale, shares = 1 / objective_unit(demand, np.ones(users)), np.full(len(user), unit_share)

    # Every factor is folded into a matrix, because cvxpy's time goes by the number of operations.
    scaled = cp.Variable(len(user))  # each link's share, over `unit_share`
    offered, carriers = cp.Variable(users), cp.Variable(system.beams)
    constraints = [
        scaled >= 0,
        _sums(rate, user, users) @ scaled == offered,
        _sums(shares, beam, system.beams) @ scaled == carriers,
        _sums(shares, user, users) @ scaled <= 1,
    ]
    if flexible_bandwidth:
        constraints += carrier_limits(system, carriers)
    else:
        constraints.append(carriers <= system.carriers_per_colour)
    unmet = scale * cp.sum_squares(offered) + (-2 * scale * demand[user] * rate) @ scaled
    solve(cp.Problem(cp.Minimize(unmet), constraints))

    own, other = scaled.value[eligible], scaled.value[users:]
    moved = eligible[other > own + _NOTHING]
    serving_beam = snapshot.cell.copy()
    serving_beam[moved] = snapshot.neighbour[moved]
    return carriers.value, serving_beam


def _sums(weights: FloatArray, group: IntArray, groups: int) -> sparse.csc_array:
    """Return the matrix that adds up weighted links by their group, which is a user or a beam."""
    return sparse.csc_array((weights, group, np.arange(len(group) + 1)), (groups, len(group)))
