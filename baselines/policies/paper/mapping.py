"""MAP and BW-MAP: users may be served by a neighbouring beam, at uniform carrier power."""

import functools
import threading
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.policies.paper.cell_model import even_carriers, round_carriers
from baselines.policies.paper.convex import carrier_limits, objective_unit, solve
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import NONE, FloatArray, IntArray

_NOTHING = 1e-6

_MOST_PARAMETERS = 4000
"""A kept program has one for each beam and link. With more, stating it afresh is quicker."""


class _MappingInputs(NamedTuple):
    """What the program needs of a draw with K beams and L links: numbers, or cvxpy's parameters.

    Link n joins user n to its own cell. The further links join the first users to their neighbours.
    The variables count a link's share of a carrier in units of `unit_share`.
    """

    unit_share: Any
    of_beam: Any  # (K, L) `unit_share` where a link is a beam's
    rate: Any  # (L,) at one unit of share
    worth: Any  # (L,) how fast the objective falls with a link's first share
    scale: Any  # of the objective


class _MappingProgram:
    def __init__(
        self, system: System, flexible_bandwidth: bool, users: int, draw: _MappingInputs
    ) -> None:
        links = draw.rate.shape[0]
        self.draw, self.share, self.carriers = draw, cp.Variable(links), cp.Variable(system.beams)
        offered, of_user = cp.Variable(users), _sums(np.arange(links) % users, users)
        constraints = [
            self.share >= 0,
            of_user @ cp.multiply(draw.rate, self.share) == offered,
            draw.of_beam @ self.share == self.carriers,
            draw.unit_share * (of_user @ self.share) <= 1,
        ]
        if flexible_bandwidth:
            constraints += carrier_limits(system, self.carriers)
        else:
            constraints.append(self.carriers <= system.carriers_per_colour)
        unmet = draw.scale * cp.sum_squares(offered) - draw.worth @ self.share
        self.problem = cp.Problem(cp.Minimize(unmet), constraints)


@functools.lru_cache(maxsize=128)
def _kept(
    system: System, flexible_bandwidth: bool, users: int, links: int, thread: int
) -> _MappingProgram:
    """Return a thread's program for all draws of one size, which cvxpy translates only once."""
    shapes = (), (system.beams, links), links, links
    draw = _MappingInputs._make([*map(cp.Parameter, shapes), cp.Parameter(nonneg=True)])
    return _MappingProgram(system, flexible_bandwidth, users, draw)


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
    system, users, shared = snapshot.system, len(snapshot.cell), snapshot.neighbour != NONE
    eligible = np.flatnonzero(shared)
    in_order = np.concatenate([eligible, np.flatnonzero(~shared)])
    beam = np.concatenate([snapshot.cell[in_order], snapshot.neighbour[eligible]])
    snr = np.concatenate([snapshot.snr[in_order], snapshot.neighbour_snr[eligible]])
    rate_mbps, demand_mbps = system.rate_mbps(snr), snapshot.demand_mbps
    unit_mbps = min(demand_mbps.mean(), rate_mbps.max()) or 1.0
    unit_share = unit_mbps / (rate_mbps.max() or unit_mbps)
    demand, rate = demand_mbps / unit_mbps, rate_mbps / unit_mbps * unit_share
    scale = 1 / objective_unit(demand, np.ones(users))
    worth = 2 * scale * demand[np.concatenate([in_order, eligible])] * rate
    draw = _MappingInputs(unit_share, unit_share * _sums(beam, system.beams), rate, worth, scale)
    if system.beams * len(beam) > _MOST_PARAMETERS:
        program = _MappingProgram(system, flexible_bandwidth, users, draw)
    else:
        program = _kept(system, flexible_bandwidth, users, len(beam), threading.get_ident())
        values = draw._replace(of_beam=draw.of_beam.toarray())
        for parameter, value in zip(program.draw, values, strict=True):
            parameter.value = value
    solve(program.problem)

    own, other = program.share.value[: len(eligible)], program.share.value[users:]
    moved = eligible[other > own + _NOTHING]
    serving_beam = snapshot.cell.copy()
    serving_beam[moved] = snapshot.neighbour[moved]
    return program.carriers.value, serving_beam


def _sums(group: IntArray, groups: int) -> sparse.csc_array:
    """Return the matrix that adds up the links by their group, which is a user or a beam."""
    links = len(group)
    return sparse.csc_array((np.ones(links), group, np.arange(links + 1)), (groups, links))
