"""POW: flexible power, with the same carriers in every beam."""

import functools
import math

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse

from baselines.policies.paper.cell_model import Cells, cells_of, even_carriers, within_limits
from baselines.policies.paper.convex import objective_unit, solve
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import FloatArray, geometry_of


def allocate(snapshot: Snapshot) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams, as the paper's tables do."""
    return _allocation(snapshot.system, unweighted_gains(snapshot.system, cells_of(snapshot)))


def allocate_weighted(snapshot: Snapshot) -> Allocation:
    """Divide each beam's term by its users, and clip its surplus, as the paper's text does."""
    system, cells = snapshot.system, cells_of(snapshot)
    geometry = geometry_of(system)
    gain = cp.Variable(system.amplifiers, nonneg=True)
    snr = sparse.csr_array((cells.snr, (np.arange(system.beams), geometry.amplifier))) @ gain
    capacity = system.carriers_per_colour * cp.log1p(snr) / math.log(2)
    offered = cp.Variable(system.beams)  # at the optimum, the lesser of capacity and request
    within_budget = geometry.beams_fed / 2 @ gain <= system.beams / 2
    squares = cp.sum_squares(cp.multiply(np.sqrt(cells.weights), offered))
    unmet = squares - 2 * (cells.weights * cells.requested) @ offered
    objective = cp.Minimize(unmet / objective_unit(cells.requested, cells.weights))
    solve(cp.Problem(objective, [offered <= capacity, gain <= _most_gain(system), within_budget]))
    return _allocation(system, gain.value)


def unweighted_gains(system: System, cells: Cells) -> FloatArray:
    """Return each amplifier's carrier power over the uniform one.

    cvxpy's rules do not admit this objective, and general solvers take time cubic in the number
    of beams. But only the budget links the amplifiers, so it is solved through its Lagrange
    multiplier, the price of power. Each amplifier takes power until its marginal value falls to
    that price, and the price is set to meet the budget.
    """
    geometry, carriers, most = geometry_of(system), system.carriers_per_colour, _most_gain(system)
    amplifier, pairs_fed = geometry.amplifier, geometry.beams_fed / 2

    def marginal_value(gain: FloatArray) -> FloatArray:
        # It falls for as long as it is positive, so it meets any price at most once.
        signal = 1 + gain[amplifier] * cells.snr
        by_beam = (cells.requested - carriers * np.log2(signal)) * cells.snr / signal
        return geometry.by_amplifier(by_beam)

    @functools.cache  # The search for a root returns to prices that it has tried.
    def gains_at(price: float) -> FloatArray:
        gain, step, charge = np.zeros(len(most)), most.copy(), price * pairs_fed
        for _ in range(36):  # Bisection, for all amplifiers at once.
            step /= 2
            gain += step * (marginal_value(gain + step) > charge)
        return gain

    def excess(log_price: float) -> float:
        return float((gains_at(math.exp(log_price)) * pairs_fed).sum() - system.beams / 2)

    if excess(-60) <= 0:
        return gains_at(0.0)
    highest = math.log((marginal_value(np.zeros(len(most))) / pairs_fed).max())
    return gains_at(math.exp(optimize.brentq(excess, -60, highest, xtol=1e-8)))


def _most_gain(system: System) -> FloatArray:
    beams_fed = geometry_of(system).beams_fed
    return np.asarray(
        system.max_amplifier_power_w * (system.beams / beams_fed) / system.total_power_w
    )


def _allocation(system: System, gain: FloatArray) -> Allocation:
    power_w = gain * system.total_power_w / (system.beams / geometry_of(system).beams_fed)
    return Allocation(even_carriers(system), within_limits(system, power_w))
