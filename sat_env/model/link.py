"""The antenna pattern and the rate model, and the tables that kernels read them from."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.special import jv

from sat_env.kernels.link import (
    INTERFERING_BEAMS,
    PATTERN_PIECES,
    carrier_rates,
    interference_over_carrier,
)
from sat_env.kernels.records import FloatArray, Link, Physics
from sat_env.model import checks
from sat_env.model.modcod import MODCODS

if TYPE_CHECKING:
    from sat_env.model.system import System

_HALF_POWER_ARGUMENT = 2.07123
_DVB_ROLL_OFF = 0.2


def amplitude(radii: ArrayLike) -> FloatArray:
    """Return the Bessel pattern, whose square is the gain relative to the peak."""
    u = np.maximum(_HALF_POWER_ARGUMENT * np.abs(radii), 1e-8)
    return np.asarray(jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3)


@functools.cache
def _pattern() -> FloatArray:
    """Tabulate `amplitude` as cubics in the squared distance, to 1e-10, then 0 beyond the table."""
    pieces = PATTERN_PIECES * (2 * INTERFERING_BEAMS + 3) ** 2
    nodes = np.array([0, 0.25, 0.75, 1])
    values = amplitude(np.sqrt((np.arange(pieces) + nodes[:, None]) / PATTERN_PIECES))
    table = np.zeros((pieces + 1, 4))
    for node, value in zip(nodes, values, strict=True):
        others = nodes[nodes != node]
        table[:-1] += np.outer(
            value, polynomial.polyfromroots(others)[::-1] / np.prod(node - others)
        )
    return table


def _link(system: System) -> Link:
    modcods = MODCODS.get(system.rate_model, {})
    default = _DVB_ROLL_OFF if modcods else 0.0
    widening = 1 + (default if system.roll_off is None else system.roll_off)
    ladder = sorted((es_n0_db, efficiency) for efficiency, es_n0_db in modcods.values())
    return Link(
        symbol_mhz=system.carrier_mhz / widening,
        # The receiver's filter lets in the noise of the symbol rate, not of the whole carrier.
        snr_scale=widening * 10 ** (-system.margin_db / 10),
        thresholds=np.array([10 ** (es_n0_db / 10) for es_n0_db, _ in ladder], np.float64),
        # The tables are not monotonic: use the best entry among those whose threshold is met.
        efficiencies=np.maximum.accumulate([0.0] + [efficiency for _, efficiency in ladder]),
    )


@functools.lru_cache(maxsize=64)
def physics_of(system: System) -> Physics:
    return Physics(
        system.beams,
        system.carriers,
        system.radius_km,
        system.carrier_power_w,
        system.total_power_w,
        system.max_amplifier_power_w,
        system.peak_snr,
        10 ** (system.neighbour_threshold_db / 10),
        system.interference,
        _pattern(),
        _link(system),
    )


def rate_mbps(link: Link, snr: ArrayLike) -> FloatArray:
    """Return the rate of a whole carrier for an array of SNRs of any shape."""
    values = np.array(snr, np.float64, order="C")
    checks.require("snr", values, (values >= 0) & (values < np.inf), "linear: finite, at least 0")
    rates = np.empty(values.shape)
    carrier_rates(link, values.reshape(-1), 1.0, rates.reshape(-1))
    return rates[()]


def interference_ratio(system: System, positions_km: ArrayLike, beam: int) -> FloatArray:
    """Return I/C at each position, when `beam` serves it under the uniform allocation."""
    physics = physics_of(system)
    beam = checks.whole_number("beam", beam, 0, system.beams - 1)
    carriers, gains = np.full(system.beams, system.carriers_per_colour), np.ones(system.beams)
    return np.array(
        [
            interference_over_carrier(physics, carriers, gains, beam, 0, x_km, y_km)
            for x_km, y_km in checks.positions(positions_km).tolist()
        ]
    )
