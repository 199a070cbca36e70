"""Solve the convex programs."""

import warnings

import cvxpy as cp

from sat_env import System
from sat_env.seam.model import FloatArray, geometry_of


def solve(problem: cp.Problem) -> None:
    """Leave the optimum in the variables. Without a warm start, earlier solves cannot change it."""
    with warnings.catch_warnings():
        # Callers round or project the answer, so an inaccurate optimum is still feasible.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL, accept_unknown=True, warm_start=False)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        raise RuntimeError(f"Clarabel ended with the status {problem.status!r}")


def carrier_limits(system: System, carriers: cp.Expression) -> list[cp.Constraint]:
    """Return the limits on carriers of uniform power: the band's, and the budget's."""
    limits = [geometry_of(system).band_limits @ carriers <= system.carriers]
    if system.beams < 2 * system.amplifiers:  # Otherwise the band's limits imply it.
        limits.append(cp.sum(carriers) <= system.beams * system.carriers_per_colour)
    return limits


def objective_unit(requested: FloatArray, weights: FloatArray) -> float:
    """Return the unit in which solvers like sum(weights (requested - offered)²).

    In that unit, and less its constant term, the sum has a gradient near 1 however far the demand
    exceeds the capacity.
    """
    return max(float((weights * requested).max()), 1.0)
