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


def reach_km(geometry: Geometry, angles: FloatArray) -> FloatArray:
    """Return how far each cell reaches at each angle, as (K, angles).

    A cell ends at its radius, or where another beam is nearer.
    """
    directions = np.stack([np.cos(angles), np.sin(angles)])
    offsets = geometry.centres[geometry.adjacent] - geometry.centres[:, None]
    # The line halfway to a beam at offset d lies |d|² / (2 d·u) away in the direction u.
    squared = np.maximum((offsets**2).sum(axis=2, keepdims=True), 1e-300)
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
    low = centres_km.min(axis=0) - margin_km
    high = centres_km.max(axis=0) + margin_km
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    if system.beams <= MAX_BEAMS_TO_SCALE:
        ax.set_aspect("equal")
    plot_users(ax, snapshot, snapshot.cell if serving_beam is None else serving_beam)


def outline_beams(ax: Axes, system: System) -> None:
    """Draw a circle for each beam, unless there are too many to tell apart."""
    if system.beams > _MAX_OUTLINES:
        return
    angle = np.linspace(0, 2 * np.pi, 97)[:, None]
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
    size = size or float(np.clip(75 / np.sqrt(len(serving) + 1), 1.0, 4.5))
    system = snapshot.system
    colours = serving % len(BEAM_COLOURS) if system.layout is None else system.beam_colour[serving]
    crowding = _crowding(snapshot, serving)
    artists: list[Artist] = []
    # Larger markers are drawn first, so that they hide no smaller ones.
    for level, is_moved in itertools.product(range(crowding.max(), -1, -1), (False, True)):
        group = (crowding == level) & (moved == is_moved)
        for colour in np.unique(colours[group]):
            artists += ax.plot(
                *snapshot.positions_km[group & (colours == colour)].T,
                linestyle="none",
                marker="^" if is_moved else "o",
                color=BEAM_COLOURS[colour],
                markersize=size * 1.5**level * (1.6 if is_moved else 1),
                markeredgecolor="black",
                markeredgewidth=0.5 if is_moved and size > 2 else 0,
            )
    return artists


def _crowding(snapshot: Snapshot, serving: IntArray) -> IntArray:
    """Grade users by how many share their spot (3, 9, 27 or more), as a city's users do."""
    x_km, y_km = snapshot.positions_km.T
    _, spot, counts = np.unique(x_km + 1j * y_km, return_inverse=True, return_counts=True)
    if snapshot.system.layout is not None:  # A city that two beams share gets a marker for each.
        group = spot * snapshot.system.beams + serving
        _, spot, counts = np.unique(group, return_inverse=True, return_counts=True)
    return np.digitize(counts[spot], [3, 9, 27])
