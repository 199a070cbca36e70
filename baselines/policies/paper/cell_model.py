"""The paper's model of a cell as a single user, and the uniform allocation that it starts from."""

import functools
from dataclasses import dataclass

import numpy as np

from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import FloatArray, IntArray, system_arrays

_LEAST_SNR = 1e-30  # Keeps the logarithm of a dead link finite.


def uniform(snapshot: Snapshot) -> Allocation:
    """Give every beam the same carriers and power, and serve each user from its cell."""
    return Allocation(even_carriers(snapshot.system))


def even_carriers(system: System) -> IntArray:
    return np.full(system.beams, system.carriers_per_colour)


@dataclass(frozen=True)
class Cells:
    """Each cell's users taken as one user. Rates are in bits per symbol, so they are near 1.

    A beam with m carriers, at g times the uniform carrier power, offers m log2(1 + g snr).
    """

    users: IntArray
    requested: FloatArray
    snr: FloatArray  # the geometric mean of the users' SNRs, or 0 for an empty cell

    @property
    def weights(self) -> FloatArray:
        """One over each cell's users, as in the paper's text, scaled to be near 1."""
        return np.asarray(self.users.mean() / np.maximum(self.users, 1))


def cells_of(snapshot: Snapshot) -> Cells:
    symbol_mhz, snr_scale = smooth_link(snapshot.system)
    requested_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, snapshot.system.beams)
    users = np.bincount(snapshot.cell, minlength=snapshot.system.beams)
    return Cells(users, requested_mbps / symbol_mhz, snr_scale * effective_snr(snapshot))


def effective_snr(snapshot: Snapshot) -> FloatArray:
    """Return the geometric mean of each cell's SNRs, or 0 for an empty cell."""
    beams = snapshot.system.beams
    users = np.bincount(snapshot.cell, minlength=beams)
    logs = np.bincount(snapshot.cell, np.log(np.maximum(snapshot.snr, _LEAST_SNR)), beams)
    return np.where(users > 0, np.exp(logs / np.maximum(users, 1)), 0.0)


@functools.lru_cache(maxsize=64)
def smooth_link(system: System) -> tuple[float, float]:
    """Return (a, b) such that a log2(1 + b snr) is the system's carrier rate in Mbps, or near it.

    A MODCOD table is fitted by least squares, from 12 dB below the peak SNR to 3 dB above.
    """
    link = system_arrays(system).link
    snr = system.peak_snr * np.geomspace(1 / 16, 2, 200)
    rates = system.rate_mbps(snr)
    if system.rate_model == "shannon" or not rates.any():
        return link.symbol_mhz, link.snr_scale
    # For each b on a grid, the best a has a closed form.
    scales = link.snr_scale * np.geomspace(0.05, 5, 200)
    curves = np.log2(1 + scales[:, None] * snr)
    heights = curves @ rates / (curves**2).sum(axis=1)
    squared_error = ((heights[:, None] * curves - rates) ** 2).sum(axis=1)
    best = squared_error.argmin()
    return float(heights[best]), float(scales[best])
