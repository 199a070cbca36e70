"""A large map of the users, and small ones of each beam's load, carriers, power and SINR."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.cells import BEAM_COLOURS, outlines_km, plot_users
from sat_env.viewer.layout import graticule
from sat_env.viewer.layout.panels import Box, arrange
from sat_env.viewer.layout.quantities import BeamQuantities, ColourScale, colour_scales

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_IN = 10.0
# A figure of many beams may be taller, which gives a wide coverage larger small maps.
_USUAL_IN, _TALLEST_IN, _MANY_BEAMS = 7.5, 12.0, 150
# A thinner coverage is given margins, so that its titles and labels have room.
_FLATTEST, _TALLEST = 0.25, 2.0
# A cell that is at least this wide has its value written in it, and on the large map its number.
_VALUE_IN, _NUMBER_IN = 0.42, 0.8
# A narrower map has a shorter title and key.
_ROOMY_IN = 3.4
# A vector file of more marks than this would hardly open.
_MOST_MARKS = 10_000


class LayoutMap:
    """The parts of the figure that depend on the system alone. `show` adds a decision.

    `top_gbps` ends the scale of the load. Without `height_in`, the figure is as tall as it needs.
    """

    def __init__(self, system: System, top_gbps: float, height_in: float | None = None) -> None:
        from matplotlib.figure import Figure

        self.system, self._outlines_km = system, outlines_km(geometry_of(system))
        self._window_km = _window_km(system)
        across_km, up_km = np.ptp(self._window_km, axis=0)
        room_in = _TALLEST_IN if system.beams > _MANY_BEAMS else _USUAL_IN
        panels = arrange(up_km / across_km, WIDTH_IN, height_in or room_in)
        self.figure = Figure(figsize=(WIDTH_IN, height_in or panels.height_in))
        self._left_in = min(panels.large[0], panels.small[0][0])
        self._large_in, self._small_in = (
            2 * system.radius_km * box[2] / across_km for box in (panels.large, panels.small[0])
        )  # the width of a beam
        self._satellite_deg = system.layout.satellite_longitude_deg if system.layout else None
        self._lines = []
        if self._satellite_deg is not None:
            self._lines = graticule.grid_lines(self._window_km, self._satellite_deg)
        self.users = self._large_map(panels.large, across_km / panels.large[2])
        self._scales = colour_scales(system, top_gbps)
        self.beams = list(map(self._small_map, panels.small, self._scales))

    def show(
        self, title: str, snapshot: Snapshot, serving_beam: ArrayLike, beams: BeamQuantities
    ) -> list[Artist]:
        """Draw a decision, and return what was added for it."""
        users_a_beam = len(snapshot.cell) / self.system.beams
        size = float(np.clip(24 * self._large_in / np.sqrt(users_a_beam + 1), 0.9, 4.0))
        artists = plot_users(self.users, snapshot, serving_beam, size)
        for line in artists:
            line.set_rasterized(len(snapshot.cell) > _MOST_MARKS)
        for ax, scale, values in zip(self.beams, self._scales, beams.as_shown(), strict=True):
            colours = scale.colours.to_rgba(np.ma.masked_invalid(values))
            artists.append(self._cells(ax, colours, "0.45", min(1.5 * self._small_in, 0.4)))
            if self._small_in >= _VALUE_IN:
                artists += self._write(ax, values, colours)
        top = 1 - 0.33 / self.figure.get_figheight()
        size = min(12, 1100 / max(len(title), 1))  # A long name still fits.
        heading = self.figure.text(min(self._left_in, 1.0) / WIDTH_IN, top, title, size=size)
        return [*artists, heading]

    def show_places(self, positions_km: FloatArray) -> None:
        """Mark the places that users are drawn from, which outline a country."""
        style: dict[str, Any] = {"color": "0.68", "markersize": 1.1, "markeredgewidth": 0}
        self.users.plot(*positions_km.T, "o", zorder=0.7, rasterized=True, **style)

    def _large_map(self, box: Box, km_an_inch: float) -> Axes:
        from matplotlib.colors import to_rgba_array

        title = "Users by serving beam"
        if self._satellite_deg is not None and box[2] > _ROOMY_IN:
            title += f" (satellite at {graticule.degrees(self._satellite_deg, 'WE')})"
        ax = self._map(box, title)
        tints = to_rgba_array(BEAM_COLOURS, 0.13)[self.system.beam_colour]
        self._cells(ax, tints, "0.6", min(1.5 * self._large_in, 0.5)).set_zorder(0.5)
        if self._large_in >= _NUMBER_IN:
            for beam, (x_km, y_km) in enumerate(self.system.beam_centres_km):
                ax.text(x_km, y_km, str(beam), ha="center", va="center", size=7, c="0.45", zorder=1)
        if self._satellite_deg is None:
            ax.tick_params(left=True, bottom=True, labelleft=True, labelbottom=True, labelsize=7.5)
            ax.set_ylabel("km", size=7.5, labelpad=1)
        graticule.label_lines(ax, self._lines, self._window_km, km_an_inch)
        _add_key(self.figure, ax, box[2])
        return ax

    def _small_map(self, box: Box, scale: ColourScale) -> Axes:
        left, top, width, height = box
        bar_in = min(0.86 * width, 2.4)
        bar = self._axes((left + (width - bar_in) / 2, top + height + 0.07, bar_in, 0.08))
        self.figure.colorbar(
            scale.colours, bar, orientation="horizontal", extend=scale.extend
        ).set_ticks(scale.ticks, labels=list(map(_number, scale.ticks)))
        bar.tick_params(labelsize=7.5, length=2, pad=1.5)
        bar.spines[:].set_linewidth(0.4)
        return self._map(box, scale.title)

    def _map(self, box: Box, title: str) -> Axes:
        ax, (x_km, y_km) = self._axes(box), self._window_km.T
        ax.set(xlim=x_km, ylim=y_km)
        ax.set_title(title, loc="left", size=9.5, pad=4)
        ax.grid(False)
        ax.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)
        ax.spines[:].set(visible=True, color="0.6", linewidth=0.6)
        if self._satellite_deg is not None:
            graticule.draw_earth(ax, self._lines)
        return ax

    def _axes(self, box: Box) -> Axes:
        (left, top, width, height), (across, up) = box, self.figure.get_size_inches()
        return self.figure.add_axes(
            (left / across, 1 - (top + height) / up, width / across, height / up)
        )

    def _cells(self, ax: Axes, colours: Any, edge: str, width_pt: float) -> Artist:
        from matplotlib.collections import PolyCollection

        polygons: Any = self._outlines_km
        cells = PolyCollection(polygons, facecolors=colours, edgecolors=edge, linewidths=width_pt)
        return ax.add_collection(cells, autolim=False)

    def _write(self, ax: Axes, values: FloatArray, colours: FloatArray) -> list[Artist]:
        inks = np.where(colours[:, :3] @ [0.3, 0.59, 0.11] < 0.5, "white", "black").tolist()
        return [
            ax.text(x_km, y_km, _number(value), ha="center", va="center", size=7.5, color=ink)
            for (x_km, y_km), value, ink in zip(
                self.system.beam_centres_km, values, inks, strict=True
            )
            if np.isfinite(value)
        ]


def _window_km(system: System) -> FloatArray:
    """Return the lower left and the upper right corner of what the maps show."""
    low, high = system.beam_centres_km.min(axis=0), system.beam_centres_km.max(axis=0)
    across, up = high - low + 2.2 * system.radius_km + 0.02 * (high - low).max()
    size = np.array([max(across, up / _TALLEST), max(up, across * _FLATTEST)])
    return np.array([low + high - size, low + high + size]) / 2


def _add_key(figure: Figure, ax: Axes, width_in: float) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.transforms import offset_copy

    marks = {"own beam": ("o", 3.5), "a neighbour": ("^", 5), "many at one place": ("o", 7)}
    handles = [
        Line2D([], [], ls="none", marker=marker, ms=size, color="0.4", mew=0, label=label)
        for label, (marker, size) in marks.items()
    ]
    ax.legend(
        handles=handles[: 3 if width_in > _ROOMY_IN else 2],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-0.22),
        ncols=3,
        frameon=False,
        fontsize=7.5,
        borderaxespad=0,
        handletextpad=0,
        columnspacing=1,
    )


def _number(value: float) -> str:
    form = ".0f" if abs(value) >= 100 else ".3g" if abs(value) >= 10 else ".2g"
    return format(value, form).replace("-", "−")
