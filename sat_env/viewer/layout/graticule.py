"""Draw lines of latitude and longitude in a satellite's view, and the edge of the Earth."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sat_env.kernels.arrays import BoolArray, FloatArray
from sat_env.model.orbit import Viewpoint, mean_longitude

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS_DEG = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 45)
_MAX_LINES = 8
_POINTS = 1500  # On each line.
_LATITUDE = 0
_LONGITUDE = 1

# The window is sampled on a square grid, to find the part of the Earth that it shows.
_SAMPLES_ACROSS = 41
# The lines' spacing ignores the few samples beyond these percentiles, as near the horizon.
_USUAL_PERCENTILES = (2, 98)
# Towards the edge of the Earth, about this much ground may lie between two samples.
_SPARE_AT_HORIZON_DEG = 20

_POINTS_PER_INCH = 72
_LABEL_PT = 7.5
_LABEL_GAP_PT = 2
# Half of a character's width and of its height, as shares of the font's size.
_HALF_CHARACTER_WIDTH = 0.32
_HALF_CHARACTER_HEIGHT = 0.6
_SHORTEST_LABELLED_IN = 0.6  # A shorter line only cuts a corner.
_NEAR_EDGE = 0.02  # A line ends at the window's edge if it is within this share of the window.
_NEAR_HORIZON = 0.999


class GridLine(NamedTuple):
    """A parallel from west to east, or a meridian from south to north, as far as it is in view."""

    label: str
    is_meridian: bool
    positions_km: FloatArray  # (points, 2), with NaN where the line leaves the view for a while
    horizon_km: float  # the radius of the Earth's disc, at which the line may end


def degrees(value: float, signs: str, form: str = "g") -> str:
    """Write a latitude, with `signs` "SN", or a longitude, with "WE"."""
    negative_sign, positive_sign = tuple(signs)
    value = round((value + 180) % 360 - 180, 6)  # From -180 to 180, without rounding error.
    compass_point = positive_sign if value > 0 else negative_sign
    if abs(value) in (0, 180):
        compass_point = ""
    return f"{abs(value):{form}}°{compass_point}"


def position_of(viewpoint: Viewpoint) -> str:
    """Say where a satellite is, in few enough words for a map's title."""
    if viewpoint.is_geostationary:
        return f"satellite at {degrees(viewpoint.longitude_deg, 'WE')}"
    return viewpoint.with_compass_points()


def grid_lines(window_km: FloatArray, viewpoint: Viewpoint) -> list[GridLine]:
    """Return lines at round angles in a window, given by its lower left and upper right corners."""
    low, high = window_km
    x_km, y_km = np.linspace(low, high, _SAMPLES_ACROSS).T
    samples = np.stack(np.meshgrid(x_km, y_km), axis=-1).reshape(-1, 2)
    places = viewpoint.from_view(samples)
    on_earth = places[np.isfinite(places).all(axis=1)]
    if not len(on_earth):
        return []
    # Longitudes are counted on from their mean, so they do not jump at the antimeridian.
    middle_deg = mean_longitude(on_earth[:, _LONGITUDE])
    turns_from_middle = np.round((on_earth[:, _LONGITUDE] - middle_deg) / 360)
    on_earth[:, _LONGITUDE] -= 360 * turns_from_middle
    usual_low, usual_high = np.percentile(on_earth, _USUAL_PERCENTILES, axis=0)
    steps = [_step(span) for span in usual_high - usual_low]
    spare = np.ptp(on_earth, axis=0) / 10
    if len(on_earth) < len(places):
        spare += _SPARE_AT_HORIZON_DEG
    first = np.maximum(on_earth.min(axis=0) - spare, [-90, middle_deg - 180])
    last = np.minimum(on_earth.max(axis=0) + spare, [90, middle_deg + 180])

    lines = []
    for axis, (step, signs) in enumerate(zip(steps, ("SN", "WE"), strict=True)):
        # There is a line at each multiple of the step.
        first_count = math.ceil(first[axis] / step)
        last_count = math.floor(last[axis] / step)
        for count in range(first_count, last_count + 1):
            line_deg = np.linspace(first, last, _POINTS)
            line_deg[:, axis] = count * step
            positions_km = _part_in_view(line_deg, window_km, viewpoint)
            if positions_km is not None:
                label = degrees(count * step, signs)
                is_meridian = axis == _LONGITUDE
                lines.append(GridLine(label, is_meridian, positions_km, viewpoint.horizon_km))
    return lines


def _part_in_view(
    line_deg: FloatArray, window_km: FloatArray, viewpoint: Viewpoint
) -> FloatArray | None:
    """Return a line's positions from its first visible point to its last, if it has two."""
    low, high = window_km
    positions_km, elevation_deg = viewpoint.to_view(line_deg)
    is_visible = (elevation_deg >= 0) & _inside(positions_km, low, high)
    visible = np.flatnonzero(is_visible)
    if len(visible) < 2:
        return None
    positions_km[~is_visible] = np.nan
    return positions_km[visible[0] : visible[-1] + 1]


def _inside(positions_km: FloatArray, low: FloatArray, high: FloatArray) -> BoolArray:
    return np.asarray(((positions_km >= low) & (positions_km <= high)).all(axis=-1))


def _step(span_deg: float) -> float:
    return next(step for step in _STEPS_DEG if span_deg <= _MAX_LINES * step)


def draw_earth(ax: Axes, lines: list[GridLine], viewpoint: Viewpoint) -> None:
    """Draw the lines on a white Earth, with grey space around it."""
    from matplotlib.patches import Circle

    ax.set_facecolor("0.9")
    earth = Circle((0, 0), viewpoint.horizon_km, fc="white", ec="0.4", linewidth=0.7, zorder=0)
    ax.add_artist(earth)
    for line in lines:
        ax.plot(*line.positions_km.T, color="0.5", alpha=0.45, linewidth=0.5, zorder=0.8)


def label_lines(ax: Axes, lines: list[GridLine], window_km: FloatArray, km_per_inch: float) -> None:
    """Label each line at one of its ends, unless that would cover another label."""
    taken: list[tuple[FloatArray, FloatArray]] = []  # Each label's centre and half size, in points.
    points_per_km = _POINTS_PER_INCH / km_per_inch
    for line in lines:
        start_km, finish_km = line.positions_km[[0, -1]]
        if np.hypot(*(finish_km - start_km)) < _SHORTEST_LABELLED_IN * km_per_inch:
            continue
        half_width = _HALF_CHARACTER_WIDTH * len(line.label)
        half_size = _LABEL_PT * np.array([half_width, _HALF_CHARACTER_HEIGHT])
        for end_km, outwards in _ends(line, window_km):
            centre = end_km * points_per_km + outwards * (half_size + _LABEL_GAP_PT)
            overlaps = (
                (abs(centre - other_centre) < half_size + other_half_size + _LABEL_GAP_PT).all()
                for other_centre, other_half_size in taken
            )
            if not any(overlaps):
                taken.append((centre, half_size))
                x_km, y_km = centre / points_per_km
                ax.text(x_km, y_km, line.label, ha="center", va="center", size=_LABEL_PT, c="0.3")
                break


def _ends(line: GridLine, window_km: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the ends of a line that have room for a label, each with the direction of that room."""
    low, high = window_km
    left_km, bottom_km = low
    slack_km = _NEAR_EDGE * (high - low)
    ends_km = line.positions_km[[0, -1]]
    for end_km in ends_km:
        x_km, y_km = end_km
        at_left, at_bottom = end_km - low < slack_km
        if at_bottom and line.is_meridian:
            yield np.array([x_km, bottom_km]), np.array([0.0, -1.0])
        elif at_left:
            yield np.array([left_km, y_km]), np.array([-1.0, 0.0])
    # A label may also stand in space, if it is clear of the window's edges.
    for end_km in ends_km:
        at_horizon = np.hypot(*end_km) > _NEAR_HORIZON * line.horizon_km
        if at_horizon and _inside(end_km, low + slack_km, high - 4 * slack_km):
            yield end_km, end_km / np.hypot(*end_km)
