"""Solve the convex programs."""

import warnings

import cvxpy as cp
import numpy as np

from sat_env import System
from sat_env.seam.model import FloatArray, geometry_of


def minimise(objective: cp.Expression, constraints: list[cp.Constraint]) -> None:
    """Leave the optimum in the variables. Clarabel's answers do not depend on earlier solves."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        # Callers round or project the answer, so an inaccurate optimum is still feasible.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL, accept_unknown=True)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        raise RuntimeError(f"Clarabel ended with the status {problem.status!r}")


def carrier_limits(system: System, carriers: cp.Expression) -> list[cp.Constraint]:
    """Return the limits on carriers of uniform power: the band's, and the budget's."""
    limits = [geometry_of(system).band_limits @ carriers <= system.carriers]
    if system.beams < 2 * system.amplifiers:  # Otherwise the band's limits imply it.
        limits.append(cp.sum(carriers) <= system.beams * system.carriers_per_colour)
    return limits


def squared_unmet(
    requested: FloatArray, offered: cp.Expression, weights: FloatArray
) -> cp.Expression:
    """Return sum(weights (requested - offered)²), less a constant, in units that solvers like.

    Without the constant, and divided by the largest demand, the gradient stays near 1 however far
    the demand exceeds the capacity.
    """
    linear = weights * requested
    unit = max(float(linear.max()), 1.0)
    return (cp.sum_squares(cp.multiply(np.sqrt(weights), offered)) - 2 * linear @ offered) / unit
