"""The antenna pattern and the rate models, as the tables that kernels read."""

import functools

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.special import jv

from sat_env.kernels.arrays import FloatArray, LinkArrays
from sat_env.kernels.link import PATTERN_PIECES, carrier_rates
from sat_env.model import checks
from sat_env.model.modcod import MODCODS

ANTENNAS = ("paper", "aperture")

_PATTERN_REACH_RADII = 23
_DVB_ROLL_OFF = 0.2


def amplitude(antenna: str, radii: ArrayLike) -> FloatArray:
    """Return an antenna's pattern, whose square is the gain relative to the peak.

    Each argument is scaled so that the gain has halved at one radius.
    """
    if antenna == "aperture":  # A uniformly lit circular aperture.
        u = np.maximum(1.61634 * np.abs(radii), 1e-8)
        return np.asarray(2 * jv(1, u) / u)
    u = np.maximum(2.07123 * np.abs(radii), 1e-8)
    return np.asarray(jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3)


@functools.cache
def pattern_table(antenna: str) -> FloatArray:
    """Tabulate `amplitude`, to within 1e-10, as cubics in the squared distance.

    Each cubic passes through four exact values. The last piece is zero, for all that is further.
    """
    pieces = PATTERN_PIECES * _PATTERN_REACH_RADII**2
    nodes = np.array([0, 0.25, 0.75, 1])
    values = amplitude(antenna, np.sqrt((np.arange(pieces) + nodes[:, None]) / PATTERN_PIECES))
    table = np.zeros((pieces + 1, 4))
    for node, value in zip(nodes, values, strict=True):
        others = nodes[nodes != node]
        lagrange = polynomial.polyfromroots(others)[::-1] / np.prod(node - others)
        table[:-1] += np.outer(value, lagrange)
    return table


def link_arrays(
    model: str, carrier_mhz: float, roll_off: float | None, margin_db: float
) -> LinkArrays:
    modcods = MODCODS.get(model, {})
    default = _DVB_ROLL_OFF if modcods else 0.0
    widening = 1 + (default if roll_off is None else roll_off)
    ladder = sorted((es_n0_db, efficiency) for efficiency, es_n0_db in modcods.values())
    thresholds = np.array([10 ** (es_n0_db / 10) for es_n0_db, _ in ladder], np.float64)
    # The tables are not monotonic: use the best entry among those whose threshold is met.
    efficiencies = np.maximum.accumulate([0.0] + [efficiency for _, efficiency in ladder])
    # The receiver's filter lets in the noise of the symbol rate, not of the whole carrier.
    snr_scale = widening * 10 ** (-margin_db / 10)
    return LinkArrays(
        carrier_mhz / widening, snr_scale, thresholds, *_bins(thresholds, efficiencies)
    )


def _bins(
    thresholds: FloatArray, efficiencies: FloatArray
) -> tuple[int, int, FloatArray, FloatArray]:
    """Return the last four fields of `LinkArrays`, for the widest bins that keep the steps apart.

    `efficiencies[k]` holds if k thresholds are met.
    """
    steps = np.unique(thresholds[np.diff(efficiencies) > 0])
    if len(steps) == 0:
        return 0, 0, np.empty(0), np.empty(0)
    bits = steps.view(np.int64)  # Positive floats are in the same order as their bits.
    shift = next(shift for shift in range(52, -1, -1) if np.diff(bits >> shift).all())
    first = int(bits[0] >> shift)
    bins = (bits >> shift) - first
    bin_threshold = np.full(bins[-1] + 1, np.inf)
    bin_threshold[bins] = steps
    reached = np.append(0.0, efficiencies[np.searchsorted(thresholds, steps, "right")])
    return shift, first, bin_threshold, reached[np.searchsorted(bins, np.arange(bins[-1] + 2))]


def rate_mbps(link: LinkArrays, snr: ArrayLike) -> FloatArray:
    """Return the rate of a whole carrier for an array of SNRs of any shape."""
    values = np.array(snr, np.float64, order="C")
    checks.require("snr", values, (values >= 0) & (values < np.inf), "linear: finite, at least 0")
    rates = np.empty(values.shape)
    carrier_rates(link, values.reshape(-1), 1.0, rates.reshape(-1))
    return rates[()]
