"""The named systems, as keywords of `System`."""

import math
from typing import Any

import numpy as np

from sat_env.kernels.layout.cells import ALTITUDE_KM
from sat_env.model import checks
from sat_env.model.layout import BeamLayout, hexagonal_lattice

PRESETS = ("paper", "grid", "3gpp", "hopping")
LAYOUT_PRESET = "3gpp"
"""The system for any beams but the row, unless the user names another."""
HOPPING_PRESET = "hopping"

# 3GPP TR 38.821, Set-1, GEO, Ka band. The atmosphere's loss is a modelling choice.
_3GPP = {
    "antenna": "aperture",
    "radius_km": 55.1195,
    "bandwidth_mhz": 400.0,
    "peak_gain_dbi": 58.5,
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
_3GPP_USERS_A_BEAM = 30
_3GPP_CENTRE_KM = (0.107 * ALTITUDE_KM, 0.0)  # where the satellite stands 45° high
_GRID = {"radius_km": 50.0, "interference": True}


def preset_keywords(name: str, overrides: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(name, str) or name not in PRESETS:
        raise checks.unknown("system", name, PRESETS)
    if name == "paper":
        return overrides
    given = {key: value for key, value in overrides.items() if value is not None}
    keywords = (_GRID if name == "grid" else _3GPP) | given
    if "layout" not in keywords:
        beams = keywords.get("beams", 19 if name == HOPPING_PRESET else 64)
        beams = checks.whole_number("beams", beams, 1, checks.MAX_BEAMS)
        radius_km = checks.number("radius_km", keywords["radius_km"], 1e-3, 1e4)
        if name == HOPPING_PRESET:
            keywords["layout"] = _rings(beams, radius_km)
        else:
            keywords["layout"] = _patch(beams, radius_km, from_orbit=name == "3gpp")
    if name == "grid":
        return keywords
    beams = len(layout_of(keywords["layout"]))
    # The preset's own gain sets the power, so that another gain changes the link.
    watts_a_mhz = 10 ** ((_3GPP_EIRP_DBW_MHZ - 58.5) / 10)
    beam_w = watts_a_mhz * checks.number("bandwidth_mhz", keywords["bandwidth_mhz"], 1e-3) / 2
    return {"users": _3GPP_USERS_A_BEAM * beams, "total_power_w": beam_w * beams} | keywords


def layout_of(value: Any) -> BeamLayout:
    """Check a layout. A dict of its arguments stands for one, since that is how it is stored."""
    if isinstance(value, dict):
        return BeamLayout(**value)
    return checks.instance("layout", value, BeamLayout)


def _patch(beams: int, radius_km: float, from_orbit: bool) -> BeamLayout:
    """Return about as many rows as columns. The last row may be short."""
    columns = 2 * math.ceil(math.sqrt(beams) / 2)
    row, column = np.divmod(np.arange(beams), columns)
    centres, colour = hexagonal_lattice(row, column)
    centres_km = centres * radius_km * (math.sqrt(3) if from_orbit else 2)
    if from_orbit:
        centres_km += _3GPP_CENTRE_KM - centres_km.mean(axis=0)
    return BeamLayout(centres_km, colour, np.arange(beams) // 2, 0.0 if from_orbit else None)


def _rings(beams: int, radius_km: float) -> BeamLayout:
    """Return the beams nearest to a central one, row by row, seen from orbit."""
    reach = math.isqrt(beams) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    centres, colour = hexagonal_lattice(row, column)
    nearest = np.sort(np.argsort(np.hypot(*centres.T).round(6), kind="stable")[:beams])
    centres_km = centres[nearest] * radius_km * math.sqrt(3) + _3GPP_CENTRE_KM
    return BeamLayout(centres_km, colour[nearest], satellite_longitude_deg=0.0)
