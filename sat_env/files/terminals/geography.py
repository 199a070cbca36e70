"""Turn latitude and longitude into kilometres along and across a row of beams, on WGS 84.

pyproj and SciPy are imported inside the functions, to keep `import sat_env` quick.
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sat_env.files.terminals.numbers import read_number
from sat_env.kernels.arrays import FloatArray

LIMITS_DEG = {"latitude": (-90.0, 90.0), "longitude": (-180.0, 360.0)}

_BRACKET = re.compile(r"[()\[\]]")
_SPACE_AFTER_COMPASS = re.compile(r"(?<=[NSEW])\s+")
_SPACE_BEFORE_COMPASS = re.compile(r"\s+(?=[NSEW])")
_BETWEEN_SEPARATORS = re.compile(r"[^,;\s]+")


@dataclass(frozen=True)
class RowOnMap:
    """Touching beams, evenly spaced on the geodesic from the first centre to the last."""

    centres_deg: FloatArray  # (K, 2): latitude, longitude
    heading_deg: FloatArray  # (K,): the row's direction at each centre, clockwise from north
    radius_km: float


def lay_row(row: str | Sequence[float], beams: int) -> RowOnMap:
    """Lay the beams between the two centres given as LAT,LON,LAT,LON."""
    from pyproj import Geod

    earth = Geod(ellps="WGS84")
    lat, lon, last_lat, last_lon = _parse_row(row)
    heading, _, length_m = earth.inv(lon, lat, last_lon, last_lat)
    if length_m < 1:
        raise ValueError("--row gives the same place twice; give the centres of the two end beams")
    lons, lats, back_heading = earth.fwd(
        np.full(beams, lon),
        np.full(beams, lat),
        np.full(beams, heading),
        np.linspace(0, length_m, beams),
    )
    half_length_km = length_m / 2000
    return RowOnMap(
        centres_deg=np.column_stack([lats, lons]),
        heading_deg=back_heading + 180,
        radius_km=half_length_km / (beams - 1),  # Adjacent centres are two radii apart.
    )


def project(row: RowOnMap, places_deg: FloatArray) -> FloatArray:
    """Return x along the row from the first centre, and y to its left, in km.

    Each place keeps its true distance and bearing from the nearest centre. One map projection
    for the whole row would distort the beams at the ends of a long one.
    """
    from pyproj import Geod
    from scipy.spatial import KDTree

    _, beam = KDTree(_cartesian(row.centres_deg)).query(_cartesian(places_deg))
    centres = row.centres_deg[beam]
    bearing, _, distance_m = Geod(ellps="WGS84").inv(*_lon_lat(centres), *_lon_lat(places_deg))
    angle = np.radians(row.heading_deg[beam] - bearing)
    distance_km = np.asarray(distance_m) / 1000
    along_km = 2 * row.radius_km * beam + distance_km * np.cos(angle)
    return np.column_stack([along_km, distance_km * np.sin(angle)])


def _cartesian(places_deg: FloatArray) -> FloatArray:
    from pyproj import Transformer

    to_metres = Transformer.from_pipeline("+proj=cart +ellps=WGS84")
    heights_m = [0.0] * len(places_deg)
    return np.column_stack(to_metres.transform(*_lon_lat(places_deg), heights_m))


def _lon_lat(places_deg: FloatArray) -> tuple[list[float], list[float]]:
    # pyproj would treat an array of one element as a scalar, which makes NumPy warn.
    latitudes, longitudes = places_deg.T
    return longitudes.tolist(), latitudes.tolist()


def _parse_row(row: str | Sequence[float]) -> list[float]:
    units = ("latitude", "longitude", "latitude", "longitude")
    if isinstance(row, str):
        cells = zip(_split_row(row), itertools.cycle(units))
        values = [read_number(cell, ".", unit) for cell, unit in cells]
    else:
        try:
            values = np.asarray(row, dtype=np.float64).ravel().tolist()
        except (TypeError, ValueError):
            values = []
    if len(values) != 4 or not all(map(math.isfinite, values)):
        raise ValueError(
            "--row takes four numbers with decimal points, LAT,LON,LAT,LON, such as "
            f"-33.9,18.4,-34.0,25.6; got {row!r}"
        )
    for value, unit in zip(values, units, strict=True):
        low, high = LIMITS_DEG[unit]
        if not low <= value <= high:
            raise ValueError(
                f"--row: {unit} {value:g} is not between {low:g} and {high:g}; "
                "the order is LAT,LON,LAT,LON"
            )
    return values


def _split_row(row: str) -> list[str]:
    """Split at commas, semicolons and spaces, but keep an angle with its compass point."""
    text = _BRACKET.sub(" ", row).strip().upper()
    compass_comes_first = text.startswith(("N", "S"))
    inner_space = _SPACE_AFTER_COMPASS if compass_comes_first else _SPACE_BEFORE_COMPASS
    return _BETWEEN_SEPARATORS.findall(inner_space.sub("", text))
