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
_POINTS = 1500
_LABEL_PT = 7.5


class GridLine(NamedTuple):
    """A parallel from west to east, or a meridian from south to north, as far as it is in view."""

    label: str
    is_meridian: bool
    positions_km: FloatArray  # (points, 2), with NaN where the line leaves the view for a while
    horizon_km: float  # the radius of the Earth's disc, at which the line may end


def degrees(value: float, signs: str, form: str = "g") -> str:
    """Write a latitude, with `signs` "SN", or a longitude, with "WE"."""
    value = round((value + 180) % 360 - 180, 6)
    compass_point = "" if abs(value) in (0, 180) else signs[int(value > 0)]
    return f"{abs(value):{form}}°{compass_point}"


def position_of(viewpoint: Viewpoint) -> str:
    """Say where a satellite is, in few enough words for a map's title."""
    if viewpoint.is_geostationary:
        return f"satellite at {degrees(viewpoint.longitude_deg, 'WE')}"
    return viewpoint.with_compass_points()


def grid_lines(window_km: FloatArray, viewpoint: Viewpoint) -> list[GridLine]:
    """Return lines at round angles in a window, given by its lower left and upper right corners."""
    low, high = window_km
    samples = np.stack(np.meshgrid(*np.linspace(low, high, 41).T), axis=-1).reshape(-1, 2)
    places = viewpoint.from_view(samples)
    on_earth = places[np.isfinite(places).all(axis=1)]
    if not len(on_earth):
        return []
    # Longitudes are counted on from their mean, so they do not jump at the antimeridian.
    middle_deg = mean_longitude(on_earth[:, 1])
    on_earth[:, 1] -= 360 * np.round((on_earth[:, 1] - middle_deg) / 360)
    usual_low, usual_high = np.percentile(on_earth, [2, 98], axis=0)
    steps = [_step(span) for span in usual_high - usual_low]
    spare = np.ptp(on_earth, axis=0) / 10
    if len(on_earth) < len(places):
        spare += 20  # Towards the edge of the Earth, much ground lies between two samples.
    first = np.maximum(on_earth.min(axis=0) - spare, [-90, middle_deg - 180])
    last = np.minimum(on_earth.max(axis=0) + spare, [90, middle_deg + 180])

    lines = []
    for axis, (step, signs) in enumerate(zip(steps, ("SN", "WE"), strict=True)):
        for count in range(math.ceil(first[axis] / step), math.floor(last[axis] / step) + 1):
            line_deg = np.linspace(first, last, _POINTS)
            line_deg[:, axis] = count * step
            positions_km = _part_in_view(line_deg, window_km, viewpoint)
            if positions_km is not None:
                label = degrees(count * step, signs)
                is_meridian = axis == 1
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
    points_per_km = 72 / km_per_inch
    for line in lines:
        if np.hypot(*np.ptp(line.positions_km[[0, -1]], axis=0)) < 0.6 * km_per_inch:
            continue  # It only cuts a corner.
        half_size = _LABEL_PT * np.array([0.32 * len(line.label), 0.6])
        for end_km, outwards in _ends(line, window_km):
            centre = end_km * points_per_km + outwards * (half_size + 2)
            overlaps = ((abs(centre - other) < half_size + size + 2).all() for other, size in taken)
            if not any(overlaps):
                taken.append((centre, half_size))
                x_km, y_km = centre / points_per_km
                ax.text(x_km, y_km, line.label, ha="center", va="center", size=_LABEL_PT, c="0.3")
                break


def _ends(line: GridLine, window_km: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the ends of a line that have room for a label, each with the direction of that room."""
    low, high = window_km
    slack_km = 0.02 * (high - low)
    ends_km = line.positions_km[[0, -1]]
    for end_km in ends_km:
        at_left, at_bottom = end_km - low < slack_km
        if at_bottom and line.is_meridian:
            yield np.array([end_km[0], low[1]]), np.array([0.0, -1.0])
        elif at_left:
            yield np.array([low[0], end_km[1]]), np.array([-1.0, 0.0])
    for end_km in ends_km:
        at_horizon = np.hypot(*end_km) > 0.999 * line.horizon_km
        if at_horizon and _inside(end_km, low + slack_km, high - 4 * slack_km):
            yield end_km, end_km / np.hypot(*end_km)
