"""Draw the beams' cells, and users in the colour of the beam that serves them."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.model.geometry import Geometry
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which people with colour blindness can tell apart. It repeats.
BEAM_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
# A longer row drawn to scale would be a thin line, so it is stretched across instead.
MAX_BEAMS_TO_SCALE = 12
_MAX_OUTLINES = 60
# Steps of 5 degrees pass through the corners of a hexagon.
_ANGLES = np.radians(np.arange(0, 360, 5))
_CIRCLE_POINTS = 97
_TINY = 1e-300  # The least divisor, since a beam may be listed as adjacent to itself.

# A plain marker's size in points is this over the root of the number of users, within limits.
_MARKER_SCALE_PT = 75
_MARKER_LIMITS_PT = (1.0, 4.5)
_TRIANGLE_GROWTH = 1.6
_LEAST_SIZE_WITH_EDGE_PT = 2
# A marker grows by a factor each time that the users at its spot reach one of these numbers.
_CROWDS = (3, 9, 27)
_CROWD_GROWTH = 1.5


def reach_km(geometry: Geometry, angles: FloatArray) -> FloatArray:
    """Return how far each cell reaches at each angle, as (K, angles).

    A cell ends at its radius, or where another beam is nearer.
    """
    directions = np.stack([np.cos(angles), np.sin(angles)])
    offsets = geometry.centres[geometry.adjacent] - geometry.centres[:, None]
    # The line halfway to a beam at offset d lies |d|² / (2 d·u) away in the direction u.
    squared = np.maximum((offsets**2).sum(axis=2, keepdims=True), _TINY)
    nearness = 2 * (offsets @ directions) / squared
    return geometry.radius_km / nearness.max(axis=1, initial=1.0)


def outlines_km(geometry: Geometry) -> FloatArray:
    """Return each cell as a polygon, as (K, corners, 2)."""
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    return geometry.centres_km[:, None] + reach_km(geometry, _ANGLES)[..., None] * directions


def draw_users(ax: Axes, snapshot: Snapshot, serving_beam: ArrayLike | None = None) -> None:
    """Draw beams and users in km. A triangle is a user served from outside its own cell."""
    system = snapshot.system
    outline_beams(ax, system)
    centres_km = geometry_of(system).centres_km
    margin_km = 1.05 * system.radius_km
    left_km, bottom_km = centres_km.min(axis=0) - margin_km
    right_km, top_km = centres_km.max(axis=0) + margin_km
    ax.set(xlim=(left_km, right_km), ylim=(bottom_km, top_km))
    if system.beams <= MAX_BEAMS_TO_SCALE:
        ax.set_aspect("equal")
    plot_users(ax, snapshot, snapshot.cell if serving_beam is None else serving_beam)


def outline_beams(ax: Axes, system: System) -> None:
    """Draw a circle for each beam, unless there are too many to tell apart."""
    if system.beams > _MAX_OUTLINES:
        return
    angle = np.linspace(0, 2 * np.pi, _CIRCLE_POINTS)[:, None]
    x_km, y_km = geometry_of(system).centres_km.T
    circles_x_km = x_km + system.radius_km * np.cos(angle)
    circles_y_km = y_km + system.radius_km * np.sin(angle)
    ax.plot(circles_x_km, circles_y_km, color="0.7", linewidth=0.8)


def plot_users(
    ax: Axes, snapshot: Snapshot, serving_beam: ArrayLike, size: float | None = None
) -> list[Artist]:
    """Plot the users as a few lines of markers, which is far quicker than a scatter plot.

    `size` is that of a plain marker, in points. On a layout, users have their beam's own colour.
    """
    serving = np.asarray(serving_beam)
    moved = serving != snapshot.cell
    if not size:
        size = float(np.clip(_MARKER_SCALE_PT / np.sqrt(len(serving) + 1), *_MARKER_LIMITS_PT))
    system = snapshot.system
    colours = serving % len(BEAM_COLOURS) if system.layout is None else system.beam_colour[serving]
    crowding = _crowding(snapshot, serving)
    artists: list[Artist] = []
    # Larger markers are drawn first, so that they hide no smaller ones.
    levels = reversed(range(crowding.max() + 1))
    for level, is_moved in itertools.product(levels, (False, True)):
        marker_size = size * _CROWD_GROWTH**level
        if is_moved:
            marker_size *= _TRIANGLE_GROWTH
        has_edge = is_moved and size > _LEAST_SIZE_WITH_EDGE_PT
        group = (crowding == level) & (moved == is_moved)
        for colour in np.unique(colours[group]):
            artists += ax.plot(
                *snapshot.positions_km[group & (colours == colour)].T,
                linestyle="none",
                marker="^" if is_moved else "o",
                color=BEAM_COLOURS[colour],
                markersize=marker_size,
                markeredgecolor="black",
                markeredgewidth=0.5 if has_edge else 0,
            )
    return artists


def _crowding(snapshot: Snapshot, serving: IntArray) -> IntArray:
    """Give each user a level from 0 up, by how many share its spot, as a city's users do."""
    x_km, y_km = snapshot.positions_km.T
    places = x_km + 1j * y_km  # As complex numbers, places can be compared whole.
    _, spot, counts = np.unique(places, return_inverse=True, return_counts=True)
    if snapshot.system.layout is not None:  # A city that two beams share gets a marker for each.
        spot_and_beam = spot * snapshot.system.beams + serving
        _, spot, counts = np.unique(spot_and_beam, return_inverse=True, return_counts=True)
    return np.digitize(counts[spot], _CROWDS)
