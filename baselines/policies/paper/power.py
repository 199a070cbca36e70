"""POW: the paper's flexible power, with the same carriers in every beam.

The variables are the amplifiers' *gains*: their carrier powers over the uniform one. A beam offers
carriers log2(1 + gain snr), and the gains must keep to each amplifier's limit and to the budget.
"""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse

from baselines.policies.paper.cell_model import Cells, cells_of, even_carriers
from baselines.policies.paper.convex import objective_unit, solve, within_limits
from sat_env import Allocation, Snapshot, System
from sat_env.seam.kernels import inlined, kernel
from sat_env.seam.model import FloatArray, IntArray, geometry_of

_GAIN_BISECTIONS = 36

_LEAST_LOG_PRICE = -60
"""If the budget is not spent at a price of power this low, power counts as free."""

_LOG_PRICE_TOLERANCE = 1e-8


class _PowerInput(NamedTuple):
    """What the compiled bisection reads of K cells and A amplifiers."""

    requested: FloatArray  # (K,) as in `Cells`
    snr: FloatArray  # (K,)
    carriers: int  # of each beam
    amplifier_beams: IntArray  # (A, 2) An amplifier that feeds one beam lists it twice.
    most_gain: FloatArray  # (A,)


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
    inputs = _PowerInput(
        cells.requested,
        cells.snr,
        system.carriers_per_colour,
        geometry.amplifier_beams,
        _most_gain(system),
    )
    pairs_fed = geometry.beams_fed / 2

    def gains_at(price: float) -> FloatArray:
        gain = np.empty(system.amplifiers)
        _bisect_gains(inputs, price * pairs_fed, gain)
        return gain

    def excess(log_price: float) -> float:
        return float((gains_at(math.exp(log_price)) * pairs_fed).sum() - system.beams / 2)

    if excess(_LEAST_LOG_PRICE) <= 0:
        return gains_at(0.0)
    first_value = geometry.by_amplifier(cells.requested * cells.snr)  # the marginal one, at gain 0
    most_log_price = math.log((first_value / pairs_fed).max())
    log_price = optimize.brentq(excess, _LEAST_LOG_PRICE, most_log_price, xtol=_LOG_PRICE_TOLERANCE)
    return gains_at(math.exp(log_price))


@inlined
def _marginal_value(inputs: _PowerInput, beam: int, gain: float) -> float:
    """Return how fast a beam's squared shortfall falls with the gain, up to a constant factor."""
    signal = 1 + gain * inputs.snr[beam]
    shortfall = inputs.requested[beam] - inputs.carriers * np.log2(signal)
    return float(shortfall * inputs.snr[beam] / signal)


@kernel
def _bisect_gains(inputs: _PowerInput, charge: FloatArray, gain: FloatArray) -> None:
    """Fill in the gain at which each amplifier's marginal value falls to its charge.

    The value falls for as long as it is positive, so it meets any charge at most once.
    """
    gain[:] = 0.0
    step_share = 1.0
    for _ in range(_GAIN_BISECTIONS):
        step_share /= 2
        for j, (first, last) in enumerate(inputs.amplifier_beams):
            tried = gain[j] + step_share * inputs.most_gain[j]
            value = _marginal_value(inputs, first, tried)
            if last != first:
                value += _marginal_value(inputs, last, tried)
            gain[j] = tried if value > charge[j] else gain[j]


def _most_gain(system: System) -> FloatArray:
    """Return the gain at which each amplifier reaches its limit."""
    # At a gain of 1, an amplifier has the budget divided by this.
    uniform_parts = system.beams / geometry_of(system).beams_fed
    return np.asarray(system.max_amplifier_power_w * uniform_parts / system.total_power_w)


def _allocation(system: System, gain: FloatArray) -> Allocation:
    power_w = gain * system.total_power_w / (system.beams / geometry_of(system).beams_fed)
    return Allocation(even_carriers(system), within_limits(system, power_w))
