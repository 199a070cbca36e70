"""The named systems, as keywords of `System`."""

import math
from typing import Any

import numpy as np

from sat_env.kernels.layout.cells import ALTITUDE_KM
from sat_env.model import checks
from sat_env.model.layout import BeamLayout, checked_layout, hexagonal_lattice

PRESETS = ("paper", "grid", "3gpp", "hopping")
LAYOUT_PRESET = "3gpp"
"""The system for any beams but the row, unless the user names another."""
HOPPING_PRESET = "hopping"

# 3GPP TR 38.821, Set-1, GEO, Ka band. The atmosphere's loss is a modelling choice.
_3GPP_GAIN_DBI = 58.5
_3GPP: dict[str, Any] = {
    "antenna": "aperture",
    "radius_km": 55.1195,
    "bandwidth_mhz": 400.0,
    "peak_gain_dbi": _3GPP_GAIN_DBI,
    "terminal_gt_db_k": 15.9,
    "free_space_loss_db": 209.54,
    "atmospheric_loss_db": 0.6,
    "depointing_loss_db": 0.0,
    "repeater_loss_db": 0.0,
    "antenna_loss_db": 0.0,
    "polarisation_loss_db": 0.0,
    "interference": True,
}
_3GPP_EIRP_DBW_MHZ = 40.0
_3GPP_USERS_PER_BEAM = 30
_3GPP_CENTRE_KM = (0.107 * ALTITUDE_KM, 0.0)  # where the satellite stands 45° high
_GRID: dict[str, Any] = {"radius_km": 50.0, "interference": True}


def preset_keywords(name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `System` for a preset, some of which the user may override."""
    if not isinstance(name, str) or name not in PRESETS:
        raise checks.unknown("system", name, PRESETS)
    if name == "paper":
        return overrides
    given = {key: value for key, value in overrides.items() if value is not None}
    keywords = (_GRID if name == "grid" else _3GPP) | given
    if "layout" not in keywords:
        keywords["layout"] = _preset_layout(name, keywords.get("beams"), keywords["radius_km"])
    if name == "grid":
        return keywords
    beams = len(checked_layout(keywords["layout"]))
    scaled = {
        "users": _3GPP_USERS_PER_BEAM * beams,
        "total_power_w": _3gpp_beam_power_w(keywords["bandwidth_mhz"]) * beams,
    }
    return scaled | keywords


def _3gpp_beam_power_w(bandwidth_mhz: float) -> float:
    """Return the power that gives a beam 3GPP's EIRP density over half of the band."""
    bandwidth_mhz = checks.number("bandwidth_mhz", bandwidth_mhz, 1e-3)
    # The preset's gain sets the power, and not the user's, so that another gain changes the link.
    watts_per_mhz = 10 ** ((_3GPP_EIRP_DBW_MHZ - _3GPP_GAIN_DBI) / 10)
    return watts_per_mhz * bandwidth_mhz / 2


def _preset_layout(name: str, beams: int | None, radius_km: float) -> BeamLayout:
    if beams is None:
        beams = 19 if name == HOPPING_PRESET else 64
    beams = checks.whole_number("beams", beams, 1, checks.MAX_BEAMS)
    radius_km = checks.number("radius_km", radius_km, 1e-3, 1e4)
    if name == HOPPING_PRESET:
        return _rings(beams, radius_km)
    return _patch(beams, radius_km, from_orbit=name == "3gpp")


def _patch(beams: int, radius_km: float, from_orbit: bool) -> BeamLayout:
    """Return about as many rows as columns. The last row may be short."""
    columns = 2 * math.ceil(math.sqrt(beams) / 2)
    row, column = np.divmod(np.arange(beams), columns)
    centres, colour = hexagonal_lattice(row, column)
    amplifier = np.arange(beams) // 2
    if not from_orbit:  # The circles touch, as on the paper's row.
        return BeamLayout(centres * radius_km * 2, colour, amplifier)
    centres_km = centres * radius_km * math.sqrt(3)  # The circles overlap, and leave no gaps.
    centres_km += _3GPP_CENTRE_KM - centres_km.mean(axis=0)
    return BeamLayout(centres_km, colour, amplifier, satellite_longitude_deg=0.0)


def _rings(beams: int, radius_km: float) -> BeamLayout:
    """Return the beams nearest to a central one, row by row, seen from orbit."""
    reach = math.isqrt(beams) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    centres, colour = hexagonal_lattice(row, column)
    distance = np.hypot(*centres.T).round(6)  # Rounded, so that the beams of a ring tie.
    nearest = np.sort(np.argsort(distance, kind="stable")[:beams])
    centres_km = centres[nearest] * radius_km * math.sqrt(3) + _3GPP_CENTRE_KM
    return BeamLayout(centres_km, colour[nearest], satellite_longitude_deg=0.0)
