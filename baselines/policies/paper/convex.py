"""What the paper's convex programs share: stating them, solving them and rounding their answers.

They are written in cvxpy and solved by Clarabel. A solver's answer is in real numbers and only
nearly feasible, so `round_carriers` and `within_limits` turn it into one that the scorer accepts.
"""

import warnings

import cvxpy as cp
import numpy as np

from sat_env import System
from sat_env.seam.model import BoolArray, FloatArray, IntArray, geometry_of

_SOLVED_DECIMALS = 6
"""The further digits are the solver's error: its 3.9999999 carriers are 4."""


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


def round_carriers(system: System, wanted: FloatArray, has_users: BoolArray) -> IntArray:
    """Round down. Then, largest fraction first, add one to each beam with users where it fits."""
    wanted = wanted.clip(0, system.carriers).round(_SOLVED_DECIMALS)
    carriers = np.floor(wanted).astype(int).tolist()
    rivals = geometry_of(system).rivals.tolist()
    most_powered = system.beams * system.carriers_per_colour
    spare = most_powered - sum(carriers)
    order = np.argsort(-(wanted % 1), kind="stable")
    for b in order[has_users[order]].tolist():
        fullest_rival = 0
        for rival in rivals[b]:
            if rival != b and carriers[rival] > fullest_rival:
                fullest_rival = carriers[rival]
        if spare > 0 and carriers[b] + fullest_rival < system.carriers:
            carriers[b] += 1
            spare -= 1
    return np.array(carriers)


def within_limits(system: System, power_w: FloatArray) -> FloatArray:
    """Remove a solver's small excesses over the power limits."""
    power_w = np.clip(power_w, 0, system.max_amplifier_power_w)
    return np.asarray(power_w * system.total_power_w / max(power_w.sum(), system.total_power_w))
