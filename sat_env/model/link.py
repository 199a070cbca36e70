"""The antenna pattern and the rate models, as the tables that kernels read."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.special import jv

from sat_env.kernels.arrays import FloatArray, LinkArrays
from sat_env.kernels.link import PATTERN_PIECES, carrier_rates
from sat_env.model import checks
from sat_env.model.modcod import MODCODS

ANTENNAS = ("paper", "aperture")
RATE_MODELS = ("shannon", "dvb-s2", "dvb-s2x")

PATTERN_RADII = 23
"""How far the antenna's table reaches, unless more distant beams interfere."""

_DVB_ROLL_OFF = 0.2
_MANTISSA_BITS = 52
_LEAST_ARGUMENT = 1e-8  # At the very centre, each pattern would be 0 / 0.


def amplitude(antenna: str, radii: ArrayLike) -> FloatArray:
    """Return an antenna's pattern, whose square is the gain relative to the peak.

    Each argument is scaled so that the gain has halved at one radius.
    """
    if antenna == "aperture":  # A uniformly lit circular aperture.
        u = np.maximum(1.61634 * np.abs(radii), _LEAST_ARGUMENT)
        return np.asarray(2 * jv(1, u) / u)
    u = np.maximum(2.07123 * np.abs(radii), _LEAST_ARGUMENT)
    return np.asarray(jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3)


@functools.lru_cache(maxsize=8)
def pattern_table(antenna: str, radii: int) -> FloatArray:
    """Tabulate `amplitude`, to within 1e-10, as cubics in the squared distance.

    Each cubic passes through four exact values. The last piece is zero, for all that is further.
    """
    pieces = PATTERN_PIECES * radii**2
    nodes = np.array([0, 0.25, 0.75, 1])  # Where in its piece each exact value lies.
    squared_radii = (np.arange(pieces) + nodes[:, None]) / PATTERN_PIECES
    values = amplitude(antenna, np.sqrt(squared_radii))
    table = np.zeros((pieces + 1, 4))
    for node, value in zip(nodes, values, strict=True):
        others = nodes[nodes != node]
        # Lagrange's cubic is 1 at this node and 0 at the others. The highest power comes first.
        lagrange = polynomial.polyfromroots(others)[::-1] / np.prod(node - others)
        table[:-1] += np.outer(value, lagrange)
    return table


def link_arrays(
    model: str, carrier_mhz: float, roll_off: float | None, margin_db: float
) -> LinkArrays:
    """Return a rate model in the form that the kernels take. Shannon's has no MODCODs."""
    modcods = MODCODS.get(model, {})
    if roll_off is None:
        roll_off = _DVB_ROLL_OFF if modcods else 0.0
    widening = 1 + roll_off
    ladder = sorted((es_n0_db, efficiency) for efficiency, es_n0_db in modcods.values())
    thresholds = np.array([10 ** (es_n0_db / 10) for es_n0_db, _ in ladder], np.float64)
    # The tables are not monotonic: use the best entry among those whose threshold is met.
    efficiencies = np.maximum.accumulate([0.0] + [efficiency for _, efficiency in ladder])
    # The receiver's filter lets in the noise of the symbol rate, not of the whole carrier.
    snr_scale = widening * 10 ** (-margin_db / 10)
    bins = _bins(thresholds, efficiencies)
    return LinkArrays(
        symbol_mhz=carrier_mhz / widening,
        snr_scale=snr_scale,
        thresholds=thresholds,
        bin_shift=bins.shift,
        first_bin=bins.first,
        bin_threshold=bins.threshold,
        bin_efficiency=bins.efficiency,
    )


class _Bins(NamedTuple):
    """The look-up table of MODCODs that `LinkArrays` describes."""

    shift: int
    first: int
    threshold: FloatArray
    efficiency: FloatArray


def _bins(thresholds: FloatArray, efficiencies: FloatArray) -> _Bins:
    """Return the widest bins in each of which the efficiency steps up at most once.

    `efficiencies[k]` holds if k thresholds are met.
    """
    steps = np.unique(thresholds[np.diff(efficiencies) > 0])
    if len(steps) == 0:
        return _Bins(0, 0, np.empty(0), np.empty(0))
    bits = steps.view(np.int64)  # Positive floats are in the same order as their bits.
    shift = _MANTISSA_BITS
    while not np.diff(bits >> shift).all():  # Two steps share a bin.
        shift -= 1
    first = int(bits[0] >> shift)
    bin_of_step = (bits >> shift) - first
    count = bin_of_step[-1] + 1

    threshold = np.full(count, np.inf)
    threshold[bin_of_step] = steps
    efficiency_at_step = efficiencies[np.searchsorted(thresholds, steps, "right")]
    steps_below_bin = np.searchsorted(bin_of_step, np.arange(count + 1))
    efficiency = np.append(0.0, efficiency_at_step)[steps_below_bin]
    return _Bins(shift, first, threshold, efficiency)


def rate_mbps(link: LinkArrays, snr: ArrayLike) -> FloatArray:
    """Return the rate of a whole carrier for an array of SNRs of any shape."""
    values = np.array(snr, np.float64, order="C")
    checks.require("snr", values, (values >= 0) & (values < np.inf), "linear: finite, at least 0")
    rates = np.empty(values.shape)
    carrier_rates(link, values.reshape(-1), 1.0, rates.reshape(-1))
    return rates[()]  # A single SNR gives a number, and not an array without axes.
