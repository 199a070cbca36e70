"""MAP and BW-MAP: the paper's flexible mapping, at uniform carrier power.

A *link* joins a user to a beam that may serve it. A quadratic program gives each link a share of a
carrier's time, to minimise sum((demand - offered)²) over the users. A user may have one carrier's
time in all, and a beam no more than its carriers. Each user then goes to the beam that gives it
the most. In BW-MAP the carriers are variables too, and are rounded afterwards.
"""

import functools
import threading
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.policies.paper.cell_model import even_carriers
from baselines.policies.paper.convex import carrier_limits, objective_unit, round_carriers, solve
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import NONE, FloatArray, IntArray

_NOTHING = 1e-6
"""A difference between shares that is only the solver's error."""

_MOST_PARAMETERS = 4000
"""A cached program has a parameter per beam and link. Above this many, rebuilding is quicker."""


class _MappingInputs(NamedTuple):
    """What the program needs of a draw with K beams and L links: numbers, or cvxpy's parameters.

    The users are ordered so that those with a neighbour come first. Link n joins user n to its own
    cell. The remaining links join the users with a neighbour to that neighbour, in the same order.
    The variables count a link's share of a carrier in units of `unit_share`.
    """

    unit_share: float | cp.Parameter
    of_beam: FloatArray | sparse.csc_array | cp.Parameter  # (K, L) `unit_share` at a beam's links
    rate: FloatArray | cp.Parameter  # (L,) at one unit of share
    worth: FloatArray | cp.Parameter  # (L,) how fast the objective falls with a link's first share
    scale: float | cp.Parameter  # of the objective


class _MappingProgram:
    """The quadratic program, and the variables that hold its answer."""

    def __init__(
        self, system: System, flexible_bandwidth: bool, users: int, draw: _MappingInputs
    ) -> None:
        links = draw.rate.shape[0]
        self.draw = draw
        self.share = cp.Variable(links)
        self.carriers = cp.Variable(system.beams)
        offered = cp.Variable(users)
        user_of_link = np.arange(links) % users
        of_user = _sums(user_of_link, users)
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
        # The square is multiplied out, and its constant term dropped.
        unmet = draw.scale * cp.sum_squares(offered) - draw.worth @ self.share
        self.problem = cp.Problem(cp.Minimize(unmet), constraints)


@functools.lru_cache(maxsize=128)
def _kept_program(
    system: System, flexible_bandwidth: bool, users: int, links: int, thread: int
) -> _MappingProgram:
    """Return a thread's program for all draws of one size, which cvxpy translates only once.

    `thread` only serves as a key of the cache, so that threads never share a program.
    """
    draw = _MappingInputs(
        unit_share=cp.Parameter(),
        of_beam=cp.Parameter((system.beams, links)),
        rate=cp.Parameter(links),
        worth=cp.Parameter(links),
        scale=cp.Parameter(nonneg=True),
    )
    return _MappingProgram(system, flexible_bandwidth, users, draw)


def allocate(snapshot: Snapshot) -> Allocation:
    """Choose the mapping, with the same carriers in every beam."""
    _, serving_beam = _solve(snapshot, flexible_bandwidth=False)
    return Allocation(even_carriers(snapshot.system), serving_beam=serving_beam)


def allocate_with_bandwidth(snapshot: Snapshot) -> Allocation:
    """Choose the mapping and the carriers together."""
    wanted, serving_beam = _solve(snapshot, flexible_bandwidth=True)
    has_users = np.bincount(serving_beam, minlength=len(wanted)) > 0
    carriers = round_carriers(snapshot.system, wanted, has_users)
    return Allocation(carriers, serving_beam=serving_beam)


def _solve(snapshot: Snapshot, flexible_bandwidth: bool) -> tuple[FloatArray, IntArray]:
    """Give each user a share of a carrier from each beam that may serve it.

    Returns each beam's carriers, as a real number, and the beam that gives each user the most.
    """
    system = snapshot.system
    users = len(snapshot.cell)
    is_shared = snapshot.neighbour != NONE
    shared = np.flatnonzero(is_shared)
    shared_first = np.concatenate([shared, np.flatnonzero(~is_shared)])
    user = np.concatenate([shared_first, shared])
    beam = np.concatenate([snapshot.cell[shared_first], snapshot.neighbour[shared]])
    snr = np.concatenate([snapshot.snr[shared_first], snapshot.neighbour_snr[shared]])

    # The units keep the program's numbers near 1, however large or small the demands are.
    # Each `or` avoids a division by zero when there is no demand, or no link has any rate.
    rate_mbps = system.rate_mbps(snr)
    unit_mbps = min(snapshot.demand_mbps.mean(), rate_mbps.max()) or 1.0
    unit_share = unit_mbps / (rate_mbps.max() or unit_mbps)
    demand = snapshot.demand_mbps / unit_mbps
    rate = rate_mbps / unit_mbps * unit_share
    scale = 1 / objective_unit(demand, np.ones(users))
    worth = 2 * scale * demand[user] * rate

    if system.beams * len(beam) > _MOST_PARAMETERS:
        of_beam = unit_share * _sums(beam, system.beams)
        draw = _MappingInputs(unit_share, of_beam, rate, worth, scale)
        program = _MappingProgram(system, flexible_bandwidth, users, draw)
    else:
        program = _kept_program(system, flexible_bandwidth, users, len(beam), threading.get_ident())
        is_of_beam = beam == np.arange(system.beams)[:, None]
        values = _MappingInputs(unit_share, unit_share * is_of_beam, rate, worth, scale)
        for parameter, value in zip(program.draw, values, strict=True):
            cast(cp.Parameter, parameter).value = value
    solve(program.problem)

    from_cell = program.share.value[: len(shared)]
    from_neighbour = program.share.value[users:]
    moved = shared[from_neighbour > from_cell + _NOTHING]
    serving_beam = snapshot.cell.copy()
    serving_beam[moved] = snapshot.neighbour[moved]
    return program.carriers.value, serving_beam


def _sums(row_of_link: IntArray, rows: int) -> sparse.csc_array:
    """Return the matrix that adds each link to its row, which stands for a user or a beam."""
    links = len(row_of_link)
    return sparse.csc_array((np.ones(links), row_of_link, np.arange(links + 1)), (rows, links))
