"""The tables that make a layout quick: a raster of the nearest beams, and the antenna's pattern."""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from sat_env.kernels.arrays import FloatArray, LayoutArrays, SingleArray
from sat_env.kernels.layout.interference import DEGREE, NEAR_RADII, POLYNOMIALS_A_RADIUS
from sat_env.kernels.link import PATTERN_PIECES
from sat_env.model import link
from sat_env.model.geometry import BOUNDARY_RADII, Geometry
from sat_env.model.orbit import Viewpoint

# Lengths are in beam radii.
_FINEST_SQUARE = 0.2
_MARGIN = 1.5  # How far the raster reaches beyond the outermost centres.
_SQUARES_PER_BEAM = 150  # Beams far apart get larger squares, so that the raster stays small.
_FEWEST_CANDIDATES = 3  # Most lists are padded to this, so that the processor predicts their ends.
_FAR_AWAY = (1e30, 1e30)  # The centre of the imaginary beam that pads them.


def layout_tables(
    geometry: Geometry, antenna: str, least_gain: float, viewpoint: Viewpoint | None
) -> LayoutArrays:
    """Return what the kernels need of a layout, beyond its geometry.

    Args:
        geometry: The layout's beams.
        antenna: The name of their pattern.
        least_gain: The gain, relative to the peak, below which a beam may not be a neighbour.
        viewpoint: The satellite in whose view the positions lie, or None on a flat Earth.
    """
    low = geometry.centres.min(axis=0) - _MARGIN
    high = geometry.centres.max(axis=0) + _MARGIN
    extent = high - low
    most_squares = _SQUARES_PER_BEAM * geometry.beams
    side = max(_FINEST_SQUARE, math.sqrt(extent.prod() / most_squares), extent.max() / most_squares)
    columns, rows = np.ceil(extent / side).astype(int).tolist()

    row, column = np.divmod(np.arange(rows * columns), columns)
    middles = low + side * (np.column_stack([column, row]) + 0.5)
    candidates = _candidates(geometry, middles, side, _neighbour_reach(antenna, least_gain))
    return LayoutArrays(
        left=float(low[0]),
        bottom=float(low[1]),
        per_radius=float(1 / side),
        columns=columns,
        rows=rows,
        first_candidate=np.cumsum([0, *map(len, candidates)]).astype(np.uint32),
        candidate=np.fromiter(itertools.chain.from_iterable(candidates), np.uint32),
        centres=np.vstack([geometry.centres, _FAR_AWAY]),
        boundary_squared=BOUNDARY_RADII**2,
        altitude_km=0.0 if viewpoint is None else viewpoint.altitude_km,
        polynomials=_polynomials(antenna, math.ceil(geometry.furthest_nearby_radii)),
    )


def _neighbour_reach(antenna: str, least_gain: float) -> float:
    """Return a distance from a beam's centre beyond which its gain is below `least_gain`."""
    # The last coefficient of a piece's cubic is the amplitude at its start.
    gain = link.pattern_table(antenna, link.PATTERN_RADII)[:, -1] ** 2
    strong = np.flatnonzero(1.1 * gain >= least_gain)
    return math.sqrt((strong.max(initial=0) + 1) / PATTERN_PIECES)


def _candidates(
    geometry: Geometry, middles: FloatArray, side: float, neighbour_reach: float
) -> list[list[int]]:
    """List for each square the beams that may be the cell or the neighbour of a point in it.

    One more list follows, of all the beams, for points outside the raster.
    """
    from scipy.spatial import KDTree

    # No point of a square is more than half a diagonal from its middle. So a beam that is a whole
    # diagonal further from the middle than another is further from every point.
    diagonal = side * 1.4143
    tree = KDTree(geometry.centres)
    distances, _ = tree.query(middles, k=2)
    for_cell = distances[:, 0] + diagonal
    for_neighbour = np.minimum(distances[:, 1] + diagonal, neighbour_reach + diagonal / 2)
    found = list(tree.query_ball_point(middles, np.maximum(for_cell, for_neighbour)))
    found.append(list(range(geometry.beams)))
    padding = [geometry.beams]
    return [beams + padding * (_FEWEST_CANDIDATES - len(beams)) for beams in found]


@functools.lru_cache(maxsize=16)
def _polynomials(antenna: str, reach_radii: int) -> SingleArray:
    """Fit the amplitude as a polynomial in t = (squared distance - middle) × scale, from -1 to 1.

    Each row holds the middle, the scale and the coefficients, from the constant up.
    """
    t = chebyshev.chebpts1(DEGREE + 1)
    spread = NEAR_RADII + 0.5 / POLYNOMIALS_A_RADIUS
    rows = []
    for distance in np.arange(reach_radii * POLYNOMIALS_A_RADIUS + 1) / POLYNOMIALS_A_RADIUS:
        least = max(distance - spread, 0) ** 2
        most = (distance + spread) ** 2
        middle = (least + most) / 2
        scale = 2 / (most - least)
        values = link.amplitude(antenna, np.sqrt(middle + t / scale))
        coefficients = np.linalg.solve(np.vander(t, increasing=True), values)
        rows.append([middle, scale, *coefficients])
    return np.array(rows, np.float32)
