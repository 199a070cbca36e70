"""The named systems, as keywords of `System`."""

import math
from typing import Any, NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model import checks
from sat_env.model.layout import (
    TIE_DECIMALS,
    BeamLayout,
    checked_layout,
    hexagonal_lattice,
    viewpoint_of,
)
from sat_env.model.orbit import GEO_ALTITUDE_KM, Viewpoint

LAYOUT_PRESET = "3gpp"
"""The system for any beams but the row, unless the user names another."""
HOPPING_PRESET = "hopping"


class _Satellite(NamedTuple):
    """A satellite of 3GPP TR 38.821's Set-1, in the Ka band."""

    altitude_km: float
    eirp_dbw_mhz: float
    peak_gain_dbi: float
    radius_km: float
    free_space_loss_db: float
    atmospheric_loss_db: float  # This is a modelling choice.
    elevation_deg: float | None  # The default over the middle of its beams; None for _GEO_EAST_KM.


_GEO_EAST_KM = 0.107 * GEO_ALTITUDE_KM  # From there, the satellite stands about 45° high.
_GEO = _Satellite(GEO_ALTITUDE_KM, 40.0, 58.5, 55.1195, 209.54, 0.6, None)
_SATELLITES = {
    LAYOUT_PRESET: _GEO,
    HOPPING_PRESET: _GEO,
    "leo-600": _Satellite(600.0, 4.0, 38.5, 9.2396, 174.03, 0.37, 90.0),
    "leo-1200": _Satellite(1200.0, 10.0, 38.5, 18.4792, 180.05, 0.37, 90.0),
}
PRESETS = ("paper", "grid", *_SATELLITES)

_3GPP: dict[str, Any] = {
    "antenna": "aperture",
    "bandwidth_mhz": 400.0,
    "terminal_gt_db_k": 15.9,
    "depointing_loss_db": 0.0,
    "repeater_loss_db": 0.0,
    "antenna_loss_db": 0.0,
    "polarisation_loss_db": 0.0,
    "interference": True,
}
_3GPP_USERS_PER_BEAM = 30
_PATCH_BEAMS = 8 * 8
_RINGS_BEAMS = 1 + 6 + 12  # A centre and two rings.
_GRID: dict[str, Any] = {"radius_km": 50.0, "interference": True}


def preset_keywords(
    name: str, overrides: dict[str, Any], elevation_deg: float | None = None
) -> dict[str, Any]:
    """Return the keywords of `System` for a preset, some of which the user may override."""
    if not isinstance(name, str) or name not in PRESETS:
        raise checks.unknown("system", name, PRESETS)
    given = {key: value for key, value in overrides.items() if value is not None}
    if name in _SATELLITES:
        return _3gpp_keywords(name, given, elevation_deg)
    if elevation_deg is not None:
        raise ValueError(
            f"elevation_deg needs a satellite in orbit, but the preset {name!r} has a flat Earth; "
            f"choose from {', '.join(_SATELLITES)}"
        )
    if name == "paper":
        return overrides
    keywords = _GRID | given
    if "layout" not in keywords:
        keywords["layout"] = _preset_layout(name, keywords)
    return keywords


def _3gpp_keywords(name: str, given: dict[str, Any], elevation_deg: float | None) -> dict[str, Any]:
    satellite = _SATELLITES[name]
    link = {
        "radius_km": satellite.radius_km,
        "peak_gain_dbi": satellite.peak_gain_dbi,
        "free_space_loss_db": satellite.free_space_loss_db,
        "atmospheric_loss_db": satellite.atmospheric_loss_db,
    }
    keywords = _3GPP | link | given
    if "layout" not in given:
        keywords["layout"] = _preset_layout(name, keywords, elevation_deg)
    elif elevation_deg is not None:
        raise ValueError("elevation_deg and layout both say where the beams lie; give only one")
    layout = checked_layout(keywords["layout"])
    if "free_space_loss_db" not in given:
        _require_same_altitude(name, layout)
    scaled = {
        "users": _3GPP_USERS_PER_BEAM * len(layout),
        "total_power_w": _beam_power_w(satellite, keywords["bandwidth_mhz"]) * len(layout),
    }
    return scaled | keywords


def _require_same_altitude(name: str, layout: BeamLayout) -> None:
    """Refuse a layout that is seen from another altitude than the preset's link is for."""
    altitude_km = _SATELLITES[name].altitude_km
    if viewpoint_of(layout) is None or layout.altitude_km == altitude_km:
        return

    def extra_loss_db(preset: str) -> float:
        return 20 * math.log10(layout.altitude_km / _SATELLITES[preset].altitude_km)

    # The power and the beams' radius stay the preset's, so only a near one gives a sound link.
    nearest = min((name, *_SATELLITES), key=lambda preset: abs(extra_loss_db(preset)))
    remedy = f"use the preset {nearest!r}"
    if extra_loss_db(nearest) != 0:
        loss_db = _SATELLITES[nearest].free_space_loss_db + extra_loss_db(nearest)
        remedy += f" with free_space_loss_db={loss_db:.2f}, the loss to nadir from there"
    raise ValueError(
        f"the preset {name!r} has the link of a satellite at {altitude_km:,g} km, but the "
        f"layout's altitude_km is {layout.altitude_km:,g}; {remedy}"
    )


def _beam_power_w(satellite: _Satellite, bandwidth_mhz: float) -> float:
    """Return the power that gives a beam 3GPP's EIRP density over half of the band."""
    bandwidth_mhz = checks.number("bandwidth_mhz", bandwidth_mhz, 1e-3)
    # The preset's gain sets the power, and not the user's, so that another gain changes the link.
    watts_per_mhz = 10 ** ((satellite.eirp_dbw_mhz - satellite.peak_gain_dbi) / 10)
    return watts_per_mhz * bandwidth_mhz / 2


def _preset_layout(
    name: str, keywords: dict[str, Any], elevation_deg: float | None = None
) -> BeamLayout:
    beams = keywords.get("beams", _RINGS_BEAMS if name == HOPPING_PRESET else _PATCH_BEAMS)
    beams = checks.whole_number("beams", beams, 1, checks.MAX_BEAMS)
    radius_km = checks.number("radius_km", keywords["radius_km"], 1e-3, 1e4)
    has_rings = name == HOPPING_PRESET
    centres, colour = _rings(beams) if has_rings else _patch(beams)
    amplifier = None if has_rings else np.arange(beams) // 2
    if name == "grid":  # The circles touch, as on the paper's row.
        return BeamLayout(centres * radius_km * 2, colour, amplifier)

    satellite = _SATELLITES[name]
    centres_km = centres * radius_km * math.sqrt(3)  # The circles overlap, and leave no gaps.
    middle_km = np.zeros(2) if has_rings else centres_km.mean(axis=0)
    viewpoint = Viewpoint(0.0, altitude_km=satellite.altitude_km)
    if elevation_deg is None:
        elevation_deg = satellite.elevation_deg
    east_km = _GEO_EAST_KM
    if elevation_deg is not None:
        east_km = _east_km(viewpoint, elevation_deg, centres_km - middle_km, radius_km)
    centres_km += (east_km, 0.0) - middle_km
    return BeamLayout(centres_km, colour, amplifier, *viewpoint)


def _east_km(
    viewpoint: Viewpoint, elevation_deg: float, offsets_km: FloatArray, radius_km: float
) -> float:
    """Return how far from nadir the satellite has this elevation, if a patch of beams fits there.

    `offsets_km` are the beams' centres, measured from the middle of the patch.
    """
    elevation_deg = checks.number("elevation_deg", elevation_deg, 0, 90)

    def east_km(degrees: float) -> float:
        return viewpoint.horizon_km * math.sin(math.radians(90 - degrees))

    def fits(degrees: float) -> bool:
        from_nadir_km = np.hypot(offsets_km[:, 0] + east_km(degrees), offsets_km[:, 1])
        return bool(from_nadir_km.max() + radius_km <= viewpoint.horizon_km)

    if fits(elevation_deg):
        return east_km(elevation_deg)
    whole_degrees = range(90 + 1)
    lowest = next(filter(fits, whole_degrees), None)
    higher = "" if lowest is None else f"an elevation_deg of at least {lowest}, or "
    raise ValueError(
        f"at elevation_deg={elevation_deg:g}, the patch of {len(offsets_km):,} beam(s) runs off "
        f"the edge of the Earth; give {higher}fewer or narrower beams"
    )


def _patch(beams: int) -> tuple[FloatArray, IntArray]:
    """Return centres and colours in about as many rows as columns. The last row may be short."""
    columns = 2 * math.ceil(math.sqrt(beams) / 2)
    row, column = np.divmod(np.arange(beams), columns)
    return hexagonal_lattice(row, column)


def _rings(beams: int) -> tuple[FloatArray, IntArray]:
    """Return the centres and colours of the beams nearest to one at the origin, row by row."""
    reach = math.isqrt(beams) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    centres, colour = hexagonal_lattice(row, column)
    distance = np.hypot(*centres.T).round(TIE_DECIMALS)
    nearest = np.sort(np.argsort(distance, kind="stable")[:beams])
    return centres[nearest], colour[nearest]
