"""What the small maps show of each beam, and on which scales of colour."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.beam_totals import beam_totals

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

NO_VALUE = "0.8"
_SINR_RANGE_DB = 18
_SINR_ROUNDING_DB = 3  # The scale ends at a multiple of this, at least 1 dB above the peak SNR.


class BeamQuantities(NamedTuple):
    """Four values for each of K beams. Before any allocation, all but the load are NaN.

    Attributes:
        load_mbps: What the users that the beam serves request.
        carriers: How many it holds.
        power_w: Its carriers' share of its amplifier's power.
        sinr: The geometric mean SINR of its users that have a carrier, or 0 if none has.
    """

    load_mbps: FloatArray
    carriers: FloatArray
    power_w: FloatArray
    sinr: FloatArray

    def as_shown(self) -> list[FloatArray]:
        """Return the values in the units of the maps, with NaN where there is none."""
        sinr_db = 10 * np.log10(np.where(self.sinr > 0, self.sinr, np.nan))
        return [self.load_mbps / 1000, self.carriers, self.power_w, sinr_db]


def beam_quantities(snapshot: Snapshot, outcome: Outcome | None) -> BeamQuantities:
    """Return the load, carriers, power and SINR of each beam."""
    geometry = geometry_of(snapshot.system)
    load_mbps = beam_totals(snapshot, outcome).requested_mbps.astype(float)
    if outcome is None:
        carriers, power_w, sinr = np.full((3, geometry.beams), np.nan)
        return BeamQuantities(load_mbps, carriers, power_w, sinr)
    carrier_w = outcome.amplifier_power_w / np.maximum(geometry.by_amplifier(outcome.carriers), 1)
    served = outcome.sinr > 0
    beam = outcome.serving_beam[served]
    log_sinr = np.log(outcome.sinr[served])
    users = np.bincount(beam, minlength=geometry.beams)
    mean_log_sinr = np.bincount(beam, log_sinr, geometry.beams) / np.maximum(users, 1)
    return BeamQuantities(
        load_mbps=load_mbps,
        carriers=outcome.carriers.astype(float),
        power_w=outcome.carriers * carrier_w[geometry.amplifier],
        sinr=np.where(users > 0, np.exp(mean_log_sinr), 0.0),
    )


class ColourScale(NamedTuple):
    """The title of a small map, its colours, and the ticks and open ends of its colour bar."""

    title: str
    colours: ScalarMappable
    ticks: list[float]
    extend: str = "neither"


def top_of_load_gbps(snapshot: Snapshot) -> float:
    """Round up the busiest cell's demand, which is the same for all policies and seldom jumps."""
    most_gbps = np.bincount(snapshot.cell, snapshot.demand_mbps, minlength=1).max() / 1000
    return float(2.0 ** math.ceil(math.log2(most_gbps))) if most_gbps > 0 else 1.0


def colour_scales(system: System, top_gbps: float) -> list[ColourScale]:
    """Return a scale for each quantity. For carriers and power, white is the uniform allocation."""
    from matplotlib import colormaps, colors
    from matplotlib.cm import ScalarMappable

    def scale(name: str, norm: colors.Normalize, steps: int = 256) -> ScalarMappable:
        return ScalarMappable(norm, colormaps[name].resampled(steps).with_extremes(bad=NO_VALUE))

    band = system.carriers
    even_w = system.total_power_w / system.beams
    most_w = max(min(system.max_amplifier_power_w, system.total_power_w), 2 * even_w)
    peak_db = 10 * math.log10(system.peak_snr)
    top_db = _SINR_ROUNDING_DB * math.ceil((peak_db + 1) / _SINR_ROUNDING_DB)
    sinr_db = np.linspace(top_db - _SINR_RANGE_DB, top_db, 4).tolist()
    return [
        # A few cities can ask for most of the rate, so the colour follows the square root.
        ColourScale(
            "Load (Gbps)",
            scale("YlOrRd", colors.PowerNorm(gamma=0.5, vmin=0, vmax=top_gbps)),
            [0, top_gbps / 4, top_gbps],
            extend="max",
        ),
        ColourScale(
            "Carriers",
            scale("PuOr_r", colors.Normalize(-0.5, band + 0.5), steps=band + 1),
            [0, band // 2, band],
        ),
        ColourScale(
            "Power (W)",
            # An odd number of steps puts white exactly at the even power.
            scale("PuOr_r", colors.TwoSlopeNorm(even_w, vmin=0, vmax=most_w), steps=255),
            [0, even_w, most_w],
        ),
        ColourScale(
            "SINR (dB)" if system.interference else "SNR (dB)",
            scale("viridis", colors.Normalize(sinr_db[0], top_db)),
            sinr_db,
            extend="both",
        ),
    ]
