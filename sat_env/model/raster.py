"""A raster over a layout that lists, for each square, the beams that may be nearest."""

import math

import numpy as np

from sat_env.kernels.arrays import CoverageArrays
from sat_env.model.geometry import Geometry

_FINEST_SQUARE = 0.25  # in beam radii
_SQUARES_A_BEAM = 100  # Beams far apart get larger squares, so that the raster stays small.
_MARGIN = 1.5


def coverage_arrays(geometry: Geometry, from_orbit: bool) -> CoverageArrays:
    from scipy.spatial import KDTree

    low, high = geometry.centres.min(axis=0) - _MARGIN, geometry.centres.max(axis=0) + _MARGIN
    most = _SQUARES_A_BEAM * geometry.beams
    side = max(_FINEST_SQUARE, math.sqrt((high - low).prod() / most), (high - low).max() / most)
    columns, rows = np.ceil((high - low) / side).astype(int).tolist()
    row, column = np.divmod(np.arange(rows * columns), columns)
    middles = low + side * (np.column_stack([column, row]) + 0.5)
    # No point of a square is more than half a diagonal from its middle. So a beam that is a whole
    # diagonal further from the middle than the second nearest is never among the two nearest.
    tree = KDTree(geometry.centres)
    second = tree.query(middles, k=[min(2, geometry.beams)])[0][:, 0]
    lists = [*tree.query_ball_point(middles, second + side * 1.4143), range(geometry.beams)]
    return CoverageArrays(
        float(low[0]),
        float(low[1]),
        float(1 / side),
        columns,
        rows,
        first_candidate=np.cumsum([0, *map(len, lists)]).astype(np.uint32),
        candidate=np.concatenate(lists).astype(np.uint32),
        adjacent=geometry.adjacent.astype(np.uint32),
        from_orbit=from_orbit,
    )
