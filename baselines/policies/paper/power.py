"""POW: the paper's flexible power, with the same carriers in every beam.

The variables are the amplifiers' *gains*: their carrier powers over the uniform one. A beam offers
carriers log2(1 + gain snr), and the gains must keep to each amplifier's limit and to the budget.
"""

import functools
import math

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse

from baselines.policies.paper.cell_model import Cells, cells_of, even_carriers
from baselines.policies.paper.convex import objective_unit, solve, within_limits
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import FloatArray, geometry_of

_GAIN_BISECTIONS = 36

_LEAST_LOG_PRICE = -60
"""If the budget is not spent at a price of power this low, power counts as free."""


def allocate(snapshot: Snapshot) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams, as the paper's tables do."""
    system = snapshot.system
    return _allocation(system, unweighted_gains(system, cells_of(snapshot)))


def allocate_weighted(snapshot: Snapshot) -> Allocation:
    """Divide each beam's term by its users, and clip its surplus, as the paper's text does."""
    system = snapshot.system
    geometry = geometry_of(system)
    cells = cells_of(snapshot)
    gain = cp.Variable(system.amplifiers, nonneg=True)
    snr_per_gain = sparse.csr_array((cells.snr, (np.arange(system.beams), geometry.amplifier)))
    capacity = system.carriers_per_colour * cp.log1p(snr_per_gain @ gain) / math.log(2)
    offered = cp.Variable(system.beams)  # at the optimum, the lesser of capacity and request
    within_budget = geometry.beams_fed / 2 @ gain <= system.beams / 2
    constraints = [offered <= capacity, gain <= _most_gain(system), within_budget]
    # The square is multiplied out, and its constant term dropped.
    squares = cp.sum_squares(cp.multiply(np.sqrt(cells.weights), offered))
    unmet = squares - 2 * (cells.weights * cells.requested) @ offered
    objective = cp.Minimize(unmet / objective_unit(cells.requested, cells.weights))
    solve(cp.Problem(objective, constraints))
    return _allocation(system, gain.value)


def unweighted_gains(system: System, cells: Cells) -> FloatArray:
    """Return the gains that minimise sum((requested - offered)²) over the beams.

    cvxpy's rules do not admit this objective, and general solvers take time cubic in the number
    of beams. But only the budget links the amplifiers, so it is solved through its Lagrange
    multiplier, the price of power. Each amplifier takes power until its marginal value falls to
    that price, and the price is set to meet the budget.
    """
    geometry = geometry_of(system)
    amplifier = geometry.amplifier
    carriers = system.carriers_per_colour
    most_gain = _most_gain(system)
    pairs_fed = geometry.beams_fed / 2

    def marginal_value(gain: FloatArray) -> FloatArray:
        # It falls for as long as it is positive, so it meets any price at most once.
        signal = 1 + gain[amplifier] * cells.snr
        by_beam = (cells.requested - carriers * np.log2(signal)) * cells.snr / signal
        return geometry.by_amplifier(by_beam)

    @functools.cache  # The search for a root returns to prices that it has tried.
    def gains_at(price: float) -> FloatArray:
        charge = price * pairs_fed
        gain = np.zeros(system.amplifiers)
        step = most_gain.copy()
        for _ in range(_GAIN_BISECTIONS):  # for all amplifiers at once
            step /= 2
            gain += step * (marginal_value(gain + step) > charge)
        return gain

    def excess(log_price: float) -> float:
        return float((gains_at(math.exp(log_price)) * pairs_fed).sum() - system.beams / 2)

    if excess(_LEAST_LOG_PRICE) <= 0:
        return gains_at(0.0)
    highest_price = (marginal_value(np.zeros(system.amplifiers)) / pairs_fed).max()
    log_price = optimize.brentq(excess, _LEAST_LOG_PRICE, math.log(highest_price), xtol=1e-8)
    return gains_at(math.exp(log_price))


def _most_gain(system: System) -> FloatArray:
    """Return the gain at which each amplifier reaches its limit."""
    # At a gain of 1, an amplifier has the budget divided by this.
    uniform_parts = system.beams / geometry_of(system).beams_fed
    return np.asarray(system.max_amplifier_power_w * uniform_parts / system.total_power_w)


def _allocation(system: System, gain: FloatArray) -> Allocation:
    power_w = gain * system.total_power_w / (system.beams / geometry_of(system).beams_fed)
    return Allocation(even_carriers(system), within_limits(system, power_w))
