"""POW: flexible power, with the same carriers in every beam."""

import math

import cvxpy as cp
import numpy as np
from scipy import optimize

from baselines.policies.beams import Cells, cells_of, even_carriers, within_budget
from baselines.policies.convex import minimise, squared_unmet
from sat_env import Allocation, Snapshot, System
from sat_env.kernels.records import FloatArray


def allocate(snapshot: Snapshot) -> Allocation:
    """Minimise sum((requested - offered)²) over the beams, as the paper's tables do."""
    return _allocation(snapshot.system, unweighted_gains(snapshot.system, cells_of(snapshot)))


def allocate_weighted(snapshot: Snapshot) -> Allocation:
    """Divide each beam's term by its users, and clip its surplus, as the paper's text does."""
    system, cells = snapshot.system, cells_of(snapshot)
    gain = cp.Variable(system.amplifiers, nonneg=True)
    snr = cp.multiply(cells.snr, gain[np.arange(system.beams) // 2])
    capacity = system.carriers_per_colour * cp.log1p(snr) / math.log(2)
    offered = cp.Variable(system.beams)  # at the optimum, the lesser of capacity and request
    minimise(
        squared_unmet(cells.requested, offered, cells.weights),
        [offered <= capacity, gain <= _most_gain(system), cp.sum(gain) <= system.amplifiers],
    )
    return _allocation(system, gain.value)


def unweighted_gains(system: System, cells: Cells) -> FloatArray:
    """Return each amplifier's power over its even share.

    The unclipped objective is outside cvxpy's rules, and general solvers are cubic in the row's
    length. Amplifiers meet only in the budget, though: at a price for power, each stops where its
    marginal value falls to that price, and the price is set to meet the budget.
    """
    requested, snr = cells.requested.reshape(-1, 2), cells.snr.reshape(-1, 2)
    carriers, most = system.carriers_per_colour, _most_gain(system)

    def marginal_value(gain: FloatArray) -> FloatArray:
        # It falls for as long as it is positive, so it meets any price at most once.
        signal = 1 + gain[:, None] * snr
        return np.asarray(((requested - carriers * np.log2(signal)) * snr / signal).sum(axis=1))

    def gains_at(price: float) -> FloatArray:
        gain, step = np.zeros(system.amplifiers), most
        for _ in range(36):
            step /= 2
            gain += step * (marginal_value(gain + step) > price)
        return gain

    def excess(log_price: float) -> float:
        return float(gains_at(math.exp(log_price)).sum() - system.amplifiers)

    if excess(-60) <= 0:
        return gains_at(0.0)
    highest = math.log(marginal_value(np.zeros(system.amplifiers)).max())
    return gains_at(math.exp(optimize.brentq(excess, -60, highest, xtol=1e-8)))


def _most_gain(system: System) -> float:
    return system.max_amplifier_power_w * system.amplifiers / system.total_power_w


def _allocation(system: System, gain: FloatArray) -> Allocation:
    power_w = gain * system.total_power_w / system.amplifiers
    return Allocation(even_carriers(system), within_budget(system, power_w))
