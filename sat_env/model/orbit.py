"""The view from a geostationary satellite, over a spherical Earth.

A position in the view is the satellite's altitude times the direction cosines east and north of
nadir. Distances in it are therefore angles at the antenna, and near nadir also kilometres on the
ground.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.layout.cells import ALTITUDE_KM, EARTH_KM, ORBIT_KM

HORIZON_KM = ALTITUDE_KM * EARTH_KM / ORBIT_KM
"""The radius of the Earth's disc in the view."""


def radius_of(beamwidth_deg: float) -> float:
    """Return the radius in km of a beam with this full width at half power."""
    return ALTITUDE_KM * math.sin(math.radians(beamwidth_deg) / 2)


def beamwidth_of(radius_km: float) -> float:
    """Return the full width at half power, in degrees, of a beam with this radius."""
    return 2 * math.degrees(math.asin(min(radius_km / ALTITUDE_KM, 1)))


def to_view(places_deg: ArrayLike, satellite_longitude_deg: float) -> tuple[FloatArray, FloatArray]:
    """Return the positions of places given as (..., 2) latitude and longitude, and elevations.

    The elevation is that of the satellite, in degrees. A position means nothing if it is negative.
    """
    latitude, longitude = np.radians(np.moveaxis(np.asarray(places_deg, float), -1, 0))
    longitude = longitude - np.radians(satellite_longitude_deg)
    cos_arc = np.cos(latitude) * np.cos(longitude)  # The arc runs from nadir to the place.
    range_km = np.sqrt(ORBIT_KM**2 + EARTH_KM**2 - 2 * ORBIT_KM * EARTH_KM * cos_arc)
    across = np.stack([np.cos(latitude) * np.sin(longitude), np.sin(latitude)], axis=-1)
    elevation = np.arcsin(np.clip((ORBIT_KM * cos_arc - EARTH_KM) / range_km, -1, 1))
    positions_km = across * (ALTITUDE_KM * EARTH_KM / range_km)[..., None]
    return positions_km, np.degrees(elevation)


def from_view(positions_km: ArrayLike, satellite_longitude_deg: float) -> FloatArray:
    """Return the latitude and longitude at (..., 2) positions, or NaN beyond the Earth's disc."""
    east, north = np.moveaxis(np.asarray(positions_km, float), -1, 0) / ALTITUDE_KM
    with np.errstate(invalid="ignore"):
        down = np.sqrt(1 - east**2 - north**2)
        range_km = ORBIT_KM * down - np.sqrt(EARTH_KM**2 - ORBIT_KM**2 * (east**2 + north**2))
    longitude = np.degrees(np.arctan2(range_km * east, ORBIT_KM - range_km * down))
    latitude = np.degrees(np.arcsin(range_km * north / EARTH_KM))
    longitude = (longitude + satellite_longitude_deg + 180) % 360 - 180
    return np.stack([latitude, longitude], axis=-1)
