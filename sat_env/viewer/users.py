"""The map of the row: beams as circles, and users in the colour of the beam that serves them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which people with colour blindness can tell apart. It repeats.
BEAM_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
# A longer row drawn to scale would be a thin line, so it is stretched across instead.
MAX_BEAMS_TO_SCALE = 12
_MAX_OUTLINES = 60


def draw_users(ax: Axes, snapshot: Snapshot, serving_beam: ArrayLike | None = None) -> None:
    """Draw beams and users in km. A triangle is a user served from outside its own cell."""
    system = snapshot.system
    outline_beams(ax, system)
    ax.set_xlim(-1.05 * system.radius_km, (2 * system.beams - 0.95) * system.radius_km)
    ax.set_ylim(-1.05 * system.radius_km, 1.05 * system.radius_km)
    if system.beams <= MAX_BEAMS_TO_SCALE:
        ax.set_aspect("equal")
    plot_users(ax, snapshot, snapshot.cell if serving_beam is None else serving_beam)


def outline_beams(ax: Axes, system: System) -> None:
    if system.beams > _MAX_OUTLINES:
        return
    angle = np.linspace(0, 2 * np.pi, 97)[:, None]
    x_km = system.centres_km + system.radius_km * np.cos(angle)
    ax.plot(x_km, system.radius_km * np.sin(angle), color="0.7", linewidth=0.8)


def plot_users(ax: Axes, snapshot: Snapshot, serving_beam: ArrayLike) -> list[Artist]:
    """Plot the users alone, as a few lines of markers: far quicker than a scatter plot."""
    serving = np.asarray(serving_beam)
    moved = serving != snapshot.cell
    size = float(np.clip(75 / np.sqrt(len(serving) + 1), 1.0, 4.5))
    artists: list[Artist] = []
    for group, marker, scale in ((~moved, "o", 1.0), (moved, "^", 1.6)):
        for index, colour in enumerate(BEAM_COLOURS):
            x_km, y_km = snapshot.positions_km[group & (serving % len(BEAM_COLOURS) == index)].T
            if len(x_km):
                artists += ax.plot(
                    x_km,
                    y_km,
                    linestyle="none",
                    marker=marker,
                    color=colour,
                    markersize=size * scale,
                    markeredgecolor="black",
                    markeredgewidth=0.5 if marker == "^" and size > 2 else 0,
                )
    return artists
