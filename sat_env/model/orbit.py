"""The view from a satellite, over a spherical Earth.

A position in the view is the satellite's altitude times the direction cosines east and north of
nadir. Distances in it are therefore angles at the antenna, and near nadir also kilometres on the
ground.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.layout.cells import EARTH_KM

GEO_ALTITUDE_KM = 35_786.0
ALTITUDE_LIMITS_KM = (100, 50_000)
"""From the edge of space to beyond the apogee of the orbits that serve high latitudes."""


def radius_of(beamwidth_deg: float, altitude_km: float) -> float:
    """Return the radius in km of a beam with this full width at half power."""
    return altitude_km * math.sin(math.radians(beamwidth_deg) / 2)


def beamwidth_of(radius_km: float, altitude_km: float) -> float:
    """Return the full width at half power, in degrees, of a beam with this radius."""
    return 2 * math.degrees(math.asin(min(radius_km / altitude_km, 1)))


def mean_longitude(longitudes_deg: FloatArray) -> float:
    """Return the mean direction of some longitudes, even if they straddle the antimeridian."""
    return float(np.angle(np.exp(1j * np.radians(longitudes_deg)).sum(), deg=True))


class Viewpoint(NamedTuple):
    """Where a satellite stands. With a longitude alone, it is geostationary."""

    longitude_deg: float
    latitude_deg: float = 0.0
    altitude_km: float = GEO_ALTITUDE_KM

    def __str__(self) -> str:
        longitude = f"longitude {self.longitude_deg:g}"
        if self.is_geostationary:
            return longitude
        return f"{self.altitude_km:,g} km above latitude {self.latitude_deg:zg}, {longitude}"

    def with_compass_points(self) -> str:
        """Write the place for a heading, such as "61°W" or "600 km above 46°N 5°E"."""
        east = (self.longitude_deg + 180) % 360 - 180
        longitude = f"{abs(east):g}°{'W' if east < 0 else 'E'}"
        if self.is_geostationary:
            return longitude
        latitude = f"{abs(self.latitude_deg):g}°{'S' if self.latitude_deg < 0 else 'N'}"
        return f"{self.altitude_km:,g} km above {latitude} {longitude}"

    @property
    def is_geostationary(self) -> bool:
        return self == Viewpoint(self.longitude_deg)

    @property
    def horizon_km(self) -> float:
        """The radius of the Earth's disc in the view."""
        return self.altitude_km * EARTH_KM / (self.altitude_km + EARTH_KM)

    def to_view(self, places_deg: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return the positions of places given as (..., 2) latitude and longitude, and elevations.

        The elevation is that of the satellite, in degrees. Where the elevation is negative, the
        place is out of sight and its position means nothing.
        """
        orbit_km = self.altitude_km + EARTH_KM
        latitude, longitude = np.radians(np.moveaxis(np.asarray(places_deg, float), -1, 0))
        longitude = longitude - np.radians(self.longitude_deg)
        # The place's direction from the Earth's centre. `up` points at the satellite.
        east = np.cos(latitude) * np.sin(longitude)
        equatorial = np.cos(latitude) * np.cos(longitude)
        up, north = _rotated(equatorial, np.sin(latitude), -self.latitude_deg)

        range_km = np.sqrt(orbit_km**2 + EARTH_KM**2 - 2 * orbit_km * EARTH_KM * up)
        elevation = np.arcsin(np.clip((orbit_km * up - EARTH_KM) / range_km, -1, 1))
        scale_km = self.altitude_km * EARTH_KM / range_km
        return np.stack([east, north], axis=-1) * scale_km[..., None], np.degrees(elevation)

    def from_view(self, positions_km: ArrayLike) -> FloatArray:
        """Return the latitude and longitude at (..., 2) positions, or NaN beyond the Earth."""
        orbit_km = self.altitude_km + EARTH_KM
        east, north = np.moveaxis(np.asarray(positions_km, float), -1, 0) / self.altitude_km
        with np.errstate(invalid="ignore"):
            down = np.sqrt(1 - east**2 - north**2)
            range_km = orbit_km * down - np.sqrt(EARTH_KM**2 - orbit_km**2 * (east**2 + north**2))
        up_km = orbit_km - range_km * down
        equatorial_km, polar_km = _rotated(up_km, range_km * north, self.latitude_deg)

        longitude = np.degrees(np.arctan2(range_km * east, equatorial_km))
        latitude = np.degrees(np.arcsin(np.clip(polar_km / EARTH_KM, -1, 1)))
        longitude = (longitude + self.longitude_deg + 180) % 360 - 180
        return np.stack([latitude, longitude], axis=-1)


def _rotated(x: FloatArray, y: FloatArray, angle_deg: float) -> tuple[FloatArray, FloatArray]:
    """Turn vectors from the x axis towards the y axis."""
    cosine = math.cos(math.radians(angle_deg))
    sine = math.sin(math.radians(angle_deg))
    return x * cosine - y * sine, x * sine + y * cosine
