"""The shape of each beam's cell."""

import numpy as np

from sat_env.kernels.arrays import FloatArray
from sat_env.model.geometry import Geometry

# Steps of 5 degrees pass through the corners of a hexagon.
_ANGLES = np.radians(np.arange(0, 360, 5))


def reach_km(geometry: Geometry, angles: FloatArray) -> FloatArray:
    """(K, angles) How far each cell reaches: to its radius, or to where another beam is nearer."""
    directions = np.stack([np.cos(angles), np.sin(angles)])
    offsets = geometry.centres[geometry.adjacent] - geometry.centres[:, None]
    # The line halfway to a beam at offset d lies |d|² / (2 d·u) away in the direction u.
    squared = np.maximum((offsets**2).sum(axis=2, keepdims=True), 1e-300)
    nearness = 2 * (offsets @ directions) / squared
    return geometry.radius_km / nearness.max(axis=1, initial=1.0)


def outlines_km(geometry: Geometry) -> FloatArray:
    """(K, corners, 2) Each cell as a polygon."""
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    return geometry.centres_km[:, None] + reach_km(geometry, _ANGLES)[..., None] * directions
