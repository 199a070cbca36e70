"""BW: the paper's flexible bandwidth, at uniform carrier power.

A quadratic program gives each beam a real number of carriers, which is then rounded. It minimises
sum(weight (requested - efficiency carriers)²) over the beams, within the limits of the band.
"""

import functools
import threading

import cvxpy as cp
import numpy as np

from baselines.policies.paper.cell_model import Cells, cells_of
from baselines.policies.paper.convex import carrier_limits, objective_unit, round_carriers, solve
from sat_env import Allocation, Snapshot, System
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


class _BandwidthProgram:
    """A system's program, with the draw as parameters, so that cvxpy translates it only once."""

    def __init__(self, system: System) -> None:
        self.carriers = cp.Variable(system.beams, nonneg=True)
        self.root_weighted_efficiency = cp.Parameter(system.beams)
        self.worth = cp.Parameter(system.beams)  # of each beam's first carrier
        self.scale = cp.Parameter(nonneg=True)
        offered = cp.Variable(system.beams)  # times the root of the beam's weight
        # The square is multiplied out, and its constant term dropped.
        unmet = self.scale * cp.sum_squares(offered) - self.worth @ self.carriers
        offers = cp.multiply(self.root_weighted_efficiency, self.carriers) == offered
        limits = carrier_limits(system, self.carriers)
        self.problem = cp.Problem(cp.Minimize(unmet), [offers, *limits])


@functools.lru_cache(maxsize=16)
def _program(system: System, thread: int) -> _BandwidthProgram:
    """Return the program of one thread. It holds values, so threads cannot share it."""
    return _BandwidthProgram(system)


def _solve(snapshot: Snapshot, cells: Cells, weights: FloatArray) -> Allocation:
    program = _program(snapshot.system, threading.get_ident())
    # Any efficiency will do for an empty cell, so long as it makes carriers there a surplus.
    efficiency = np.where(cells.users > 0, np.log2(1 + cells.snr), 1.0)
    scale = 1 / objective_unit(cells.requested, weights)
    program.root_weighted_efficiency.value = np.sqrt(weights) * efficiency
    program.worth.value = 2 * weights * cells.requested * efficiency * scale
    program.scale.value = scale
    solve(program.problem)
    return Allocation(round_carriers(snapshot.system, program.carriers.value, cells.users > 0))
