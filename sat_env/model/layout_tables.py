"""The tables that make a layout quick: a raster of the nearest beams, and the antenna's pattern."""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from sat_env.kernels.arrays import LayoutArrays, SingleArray
from sat_env.kernels.layout.interference import DEGREE, NEAR_RADII, POLYNOMIALS_A_RADIUS
from sat_env.kernels.link import PATTERN_PIECES
from sat_env.model import link
from sat_env.model.geometry import BOUNDARY_RADII, INTERFERENCE_RADII, Geometry

_FINEST_SQUARE = 0.2  # in beam radii
_SQUARES_A_BEAM = 150  # Beams far apart get larger squares, so that the raster stays small.
_MARGIN = 1.5
_FEWEST_CANDIDATES = 3  # Most lists are padded to this, so that the processor foresees their ends.


def coverage_arrays(
    geometry: Geometry, antenna: str, least_gain: float, from_orbit: bool
) -> LayoutArrays:
    """`least_gain` is the gain, relative to the peak, below which no beam may be a neighbour."""
    from scipy.spatial import KDTree

    low, high = geometry.centres.min(axis=0) - _MARGIN, geometry.centres.max(axis=0) + _MARGIN
    most = _SQUARES_A_BEAM * geometry.beams
    side = max(_FINEST_SQUARE, math.sqrt((high - low).prod() / most), (high - low).max() / most)
    columns, rows = np.ceil((high - low) / side).astype(int).tolist()
    row, column = np.divmod(np.arange(rows * columns), columns)
    middles = low + side * (np.column_stack([column, row]) + 0.5)
    strong = np.flatnonzero(1.1 * link.pattern_table(antenna)[:, -1] ** 2 >= least_gain)
    reach = math.sqrt((strong.max(initial=0) + 1) / PATTERN_PIECES)
    # No point of a square is more than half a diagonal from its middle. So a beam that is a whole
    # diagonal further from the middle than another is further from every point.
    tree, diagonal = KDTree(geometry.centres), side * 1.4143
    nearest, second = tree.query(middles, k=2)[0].T + diagonal
    within = np.maximum(nearest, np.minimum(second, reach + diagonal / 2))
    found = [*tree.query_ball_point(middles, within), list(range(geometry.beams))]
    lists = [beams + [geometry.beams] * (_FEWEST_CANDIDATES - len(beams)) for beams in found]
    return LayoutArrays(
        float(low[0]),
        float(low[1]),
        float(1 / side),
        columns,
        rows,
        first_candidate=np.cumsum([0, *map(len, lists)]).astype(np.uint32),
        candidate=np.fromiter(itertools.chain.from_iterable(lists), np.uint32),
        centres=np.vstack([geometry.centres, [1e30, 1e30]]),
        boundary_squared=BOUNDARY_RADII**2,
        from_orbit=from_orbit,
        polynomials=_polynomials(antenna),
    )


@functools.cache
def _polynomials(antenna: str) -> SingleArray:
    """Fit the amplitude as a polynomial in t = (squared distance - middle) × scale, from -1 to 1.

    Each row holds the middle, the scale and the coefficients, from the constant up.
    """
    rows, t = [], chebyshev.chebpts1(DEGREE + 1)
    spread = NEAR_RADII + 0.5 / POLYNOMIALS_A_RADIUS
    for distance in np.arange(0, INTERFERENCE_RADII + 0.1, 1 / POLYNOMIALS_A_RADIUS):
        least, most = max(distance - spread, 0) ** 2, (distance + spread) ** 2
        middle, scale = (least + most) / 2, 2 / (most - least)
        values = link.amplitude(antenna, np.sqrt(middle + t / scale))
        rows.append([middle, scale, *np.linalg.solve(np.vander(t, increasing=True), values)])
    return np.array(rows, np.float32)
