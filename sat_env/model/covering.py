"""Lay a hexagonal grid of beams over places, and fit a system's link to other beams.

Positions are in the satellite's view, as in `orbit.py`.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from sat_env.kernels.arrays import BoolArray, FloatArray, IntArray
from sat_env.model.checks import MAX_BEAMS
from sat_env.model.layout import BeamLayout, altitude_of, hexagonal_lattice, viewpoint_of
from sat_env.model.orbit import Viewpoint, beamwidth_of, radius_of
from sat_env.model.system import System, geometry_of

DEFAULT_BEAMS = 64
LOWEST_ELEVATION_DEG = 5.0
WIDEST_DEG = 30.0
"""From GEO, one such beam holds the whole Earth, wherever on it the grid is centred."""
NARROWEST_DEG = 0.05
"""Where the search for a width starts. At 20 GHz, such a beam needs a reflector of 20 m."""

_SPACING_RADII = math.sqrt(3)  # The corners of each beam's hexagon then lie on its circle.
_ROW_SPACING_RADII = 1.5
_ROW_SQUARED = 0.75  # The square of the rows' spacing, over that of the columns'.
_EDGE_SLACK = 1e-12  # Keeps a terminal that was placed on the very edge of a circle.

_COLUMNS = 2**32
"""A point of the lattice has the number `row * _COLUMNS + column`. Either may be negative."""


def inside(positions_km: FloatArray, system: System) -> BoolArray:
    """Say which places are within a beam's circle."""
    distance_km = geometry_of(system).distance_to_nearest_km(positions_km)
    return distance_km <= system.radius_km * (1 + _EDGE_SLACK)


def narrowest_width(positions_km: FloatArray, beams: int, altitude_km: float) -> float:
    """Return the least beamwidth, to three digits, at which this many beams hold every place.

    A wider grid may need more beams, so bisection could miss it, and each width is tried in turn.
    A few places are enough to rule out most widths.
    """
    places = positions_km - _middle(positions_km)
    stride = len(places) // (4 * beams) + 1  # The sample starts with about four places per beam.
    sample = places[::stride]
    for width_deg in _widths_deg():
        radius_km = radius_of(width_deg, altitude_km)
        if len(np.unique(_cells(sample, radius_km))) > beams:
            continue
        cells, first_in_cell = np.unique(_cells(places, radius_km), return_index=True)
        if len(cells) <= beams:
            return width_deg
        # The places that ruled out this width are likely to rule out the next ones too.
        sample = np.concatenate([sample, places[first_in_cell]])
    needed = len(np.unique(_cells(places, radius_of(WIDEST_DEG, altitude_km))))
    raise ValueError(
        f"from {altitude_km:,g} km its places need {needed} beams even at the widest, "
        f"{WIDEST_DEG:g}°; give --beams {needed} or more, or keep a smaller region"
    )


def _widths_deg() -> Iterator[float]:
    """Yield the beamwidths with three significant digits, from the narrowest up."""
    for scale in (10_000, 1000, 100, 10):
        for digits in range(100, 1000):
            width_deg = digits / scale
            if NARROWEST_DEG <= width_deg <= WIDEST_DEG:
                yield width_deg


def grid_over(positions_km: FloatArray, radius_km: float, viewpoint: Viewpoint) -> BeamLayout:
    """Return the beams that hold any place, row by row from the south-west."""
    middle = _middle(positions_km)
    cells = np.unique(_cells(positions_km - middle, radius_km))
    if len(cells) > MAX_BEAMS:
        width_deg = beamwidth_of(radius_km, viewpoint.altitude_km)
        raise ValueError(
            f"its places need {len(cells):,} beams of {width_deg:.4g}°, and the "
            f"limit is {MAX_BEAMS:,}; give a larger --beamwidth, or --beams instead"
        )
    centres, colour = hexagonal_lattice(*_row_and_column(cells))
    centres_km = middle + _SPACING_RADII * radius_km * centres
    return BeamLayout(centres_km, colour, None, *viewpoint)


def _middle(positions_km: FloatArray) -> FloatArray:
    """Return the centre of the smallest rectangle that holds the places."""
    return np.array([(axis.min() + axis.max()) / 2 for axis in positions_km.T])


def _cells(positions_km: FloatArray, radius_km: float) -> IntArray:
    """Return a number for each place's nearest point of the lattice. They sort row by row."""
    x = positions_km[:, 0] / (_SPACING_RADII * radius_km)
    y = positions_km[:, 1] / (_ROW_SPACING_RADII * radius_km)
    # The even rows form one rectangular lattice, and the odd rows another.
    even_row = 2 * np.rint(y / 2)
    even_column = np.rint(x)
    odd_row = 2 * np.floor(y / 2) + 1
    odd_column = np.floor(x)
    to_even = (x - even_column) ** 2 + _ROW_SQUARED * (y - even_row) ** 2
    to_odd = (x - odd_column - 0.5) ** 2 + _ROW_SQUARED * (y - odd_row) ** 2
    is_odd = to_odd < to_even
    row = np.where(is_odd, odd_row, even_row).astype(np.int64)
    column = np.where(is_odd, odd_column, even_column).astype(np.int64)
    return row * _COLUMNS + column


def _row_and_column(cells: IntArray) -> tuple[IntArray, IntArray]:
    """Return the rows and the columns of the points that `_cells` numbered."""
    row = (cells + _COLUMNS // 2) // _COLUMNS  # This rounds to the nearest whole number.
    return row, cells - row * _COLUMNS


def radius_to_suit(system: System, layout: BeamLayout) -> float:
    """Return the radius at which a layout's beams overlap as much as the system's own do."""
    if len(layout) == 1:
        return system.radius_km * _altitude_ratio(system, layout)
    spacing_radii = _SPACING_RADII
    if system.beams > 1:
        spacing_radii = _spacing_km(system.beam_centres_km) / system.radius_km
    return _spacing_km(layout.centres_km) / spacing_radii


def _spacing_km(centres_km: FloatArray) -> float:
    """Return the median distance from a beam to the nearest other beam."""
    from scipy.spatial import KDTree

    distances_km, _ = KDTree(centres_km).query(centres_km, k=2)
    _to_itself_km, to_other_km = distances_km.T
    return float(np.median(to_other_km))


def with_beams(system: System, layout: BeamLayout, radius_km: float) -> System:
    """Return the system on other beams, each with the same SNR at nadir and number of users.

    An aperture's gain falls with the square of its beamwidth, and the path loss grows with the
    square of the altitude. The power makes up for both, so it follows a beam's area on the ground.
    """
    area_ratio = (radius_km / system.radius_km) ** 2
    beams_ratio = len(layout) / system.beams
    # From higher up, the same area takes a narrower beam, which gains what the path loses.
    higher_db = 20 * math.log10(_altitude_ratio(system, layout))
    return dataclasses.replace(
        system,
        layout=layout,
        beams=len(layout),
        radius_km=radius_km,
        peak_gain_dbi=system.peak_gain_dbi - 10 * math.log10(area_ratio) + higher_db,
        free_space_loss_db=system.free_space_loss_db + higher_db,
        total_power_w=system.total_power_w * area_ratio * beams_ratio,
        max_amplifier_power_w=system.max_amplifier_power_w * area_ratio,
        users=max(round(system.users * beams_ratio), 1),
    )


def _altitude_ratio(system: System, layout: BeamLayout) -> float:
    """Return a layout's altitude over the system's. A flat one leaves the satellite where it is."""
    if viewpoint_of(layout) is None:
        return 1.0
    return layout.altitude_km / altitude_of(system.layout)
