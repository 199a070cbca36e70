"""Draw a large map of the users, and small ones of each beam's load, carriers, power and SINR."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray
from sat_env.model.layout import viewpoint_of
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.cells import BEAM_COLOURS, outlines_km, plot_users
from sat_env.viewer.layout import graticule
from sat_env.viewer.layout.panels import Box, arrange
from sat_env.viewer.layout.quantities import BeamQuantities, ColourScale, colour_scales
from sat_env.viewer.picture import add_polygons

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_IN = 10.0

# A figure of many beams may be taller, which gives a wide layout larger small maps.
_USUAL_HEIGHT_IN = 7.5
_MAX_HEIGHT_IN = 12.0
_MANY_BEAMS = 150
# A map's height over its width. A thinner layout is given margins, so that its labels have room.
_FLATTEST_SHAPE = 0.25
_TALLEST_SHAPE = 2.0
# A cell that is at least this wide has its value written in it, or on the large map its number.
_WIDTH_FOR_VALUE_IN = 0.42
_WIDTH_FOR_NUMBER_IN = 0.8
# A map that is no wider than this has a shorter title and key.
_NARROW_MAP_IN = 3.4
# A vector file with more markers than this would hardly open.
_MAX_VECTOR_MARKERS = 10_000
# The weights of red, green and blue in a colour's brightness.
_LUMA = (0.3, 0.59, 0.11)
_MARKER_PT_PER_INCH = 24
_MARKER_LIMITS_PT = (0.9, 4.0)
# A heading's characters times its size in points may be this much, and it still fits the width.
_HEADING_ROOM = 1100


class LayoutMap:
    """The parts of the figure that depend on the system alone. `show` adds a decision.

    `top_gbps` ends the scale of the load. Without `height_in`, the figure is as tall as it needs.
    """

    def __init__(self, system: System, top_gbps: float, height_in: float | None = None) -> None:
        from matplotlib.figure import Figure

        self.system = system
        self._outlines_km = outlines_km(geometry_of(system))
        self._window_km = _window_km(system)
        across_km, up_km = np.ptp(self._window_km, axis=0)
        room_in = _MAX_HEIGHT_IN if system.beams > _MANY_BEAMS else _USUAL_HEIGHT_IN
        panels = arrange(up_km / across_km, WIDTH_IN, height_in or room_in)
        self.figure = Figure(figsize=(WIDTH_IN, height_in or panels.height_in))
        self._left_in = min(panels.large.left, panels.small[0].left)
        # The width of a beam on the large map and on a small one.
        self._large_beam_in = 2 * system.radius_km * panels.large.width / across_km
        self._small_beam_in = 2 * system.radius_km * panels.small[0].width / across_km

        self._viewpoint = viewpoint_of(system.layout)
        self._lines = []
        if self._viewpoint is not None:
            self._lines = graticule.grid_lines(self._window_km, self._viewpoint)
        self.users = self._large_map(panels.large, across_km / panels.large.width)
        self._scales = colour_scales(system, top_gbps)
        self.beams = list(map(self._small_map, panels.small, self._scales))

    def show(
        self, title: str, snapshot: Snapshot, serving_beam: ArrayLike, beams: BeamQuantities
    ) -> list[Artist]:
        """Draw a decision, and return what was added for it."""
        users_per_beam = len(snapshot.cell) / self.system.beams
        # A marker's size follows the distance between the users of a beam.
        spaced_pt = _MARKER_PT_PER_INCH * self._large_beam_in / np.sqrt(users_per_beam + 1)
        size = float(np.clip(spaced_pt, *_MARKER_LIMITS_PT))
        artists = plot_users(self.users, snapshot, serving_beam, size)
        for line in artists:
            line.set_rasterized(len(snapshot.cell) > _MAX_VECTOR_MARKERS)
        for ax, scale, values in zip(self.beams, self._scales, beams.as_shown(), strict=True):
            colours = scale.colours.to_rgba(np.ma.masked_invalid(values))
            edge_pt = min(1.5 * self._small_beam_in, 0.4)
            artists.append(self._cells(ax, colours, edge="0.45", width_pt=edge_pt))
            if self._small_beam_in >= _WIDTH_FOR_VALUE_IN:
                artists += self._write(ax, values, colours)
        return [*artists, self._heading(title)]

    def show_places(self, positions_km: FloatArray) -> None:
        """Mark the places that users are drawn from, which outline a country."""
        self.users.plot(
            *positions_km.T,
            "o",
            color="0.68",
            markersize=1.1,
            markeredgewidth=0,
            zorder=0.7,
            rasterized=True,
        )

    def _heading(self, title: str) -> Artist:
        left = min(self._left_in, 1.0) / WIDTH_IN
        top = 1 - 0.33 / self.figure.get_figheight()
        size = min(12, _HEADING_ROOM / max(len(title), 1))
        return self.figure.text(left, top, title, size=size)

    def _large_map(self, box: Box, km_per_inch: float) -> Axes:
        from matplotlib.colors import to_rgba_array

        title = "Users by serving beam"
        if self._viewpoint is not None and box.width > _NARROW_MAP_IN:
            title += f" ({graticule.position_of(self._viewpoint)})"
        ax = self._map(box, title)
        tints = to_rgba_array(BEAM_COLOURS, alpha=0.13)[self.system.beam_colour]
        edge_pt = min(1.5 * self._large_beam_in, 0.5)
        self._cells(ax, tints, edge="0.6", width_pt=edge_pt).set_zorder(0.5)
        if self._large_beam_in >= _WIDTH_FOR_NUMBER_IN:
            for beam, (x_km, y_km) in enumerate(self.system.beam_centres_km):
                ax.text(x_km, y_km, str(beam), ha="center", va="center", size=7, c="0.45", zorder=1)
        if self._viewpoint is None:
            ax.tick_params(left=True, bottom=True, labelleft=True, labelbottom=True, labelsize=7.5)
            ax.set_ylabel("km", size=7.5, labelpad=1)
        graticule.label_lines(ax, self._lines, self._window_km, km_per_inch)
        _add_key(self.figure, ax, box.width)
        return ax

    def _small_map(self, box: Box, scale: ColourScale) -> Axes:
        bar_in = min(0.86 * box.width, 2.4)
        bar_left = box.left + (box.width - bar_in) / 2
        just_below_map = box.top + box.height + 0.07
        bar = self._axes(Box(left=bar_left, top=just_below_map, width=bar_in, height=0.08))
        key = self.figure.colorbar(
            scale.colours, bar, orientation="horizontal", extend=scale.extend
        )
        key.set_ticks(scale.ticks, labels=list(map(_number, scale.ticks)))
        bar.tick_params(labelsize=7.5, length=2, pad=1.5)
        bar.spines[:].set_linewidth(0.4)
        return self._map(box, scale.title)

    def _map(self, box: Box, title: str) -> Axes:
        ax = self._axes(box)
        x_km, y_km = self._window_km.T
        ax.set(xlim=x_km, ylim=y_km)
        ax.set_title(title, loc="left", size=9.5, pad=4)
        ax.grid(False)
        ax.tick_params(left=False, bottom=False, labelleft=False, labelbottom=False)
        ax.spines[:].set(visible=True, color="0.6", linewidth=0.6)
        if self._viewpoint is not None:
            graticule.draw_earth(ax, self._lines, self._viewpoint)
        return ax

    def _axes(self, box: Box) -> Axes:
        width_in, height_in = self.figure.get_size_inches()
        left = box.left / width_in
        bottom = 1 - (box.top + box.height) / height_in
        return self.figure.add_axes((left, bottom, box.width / width_in, box.height / height_in))

    def _cells(self, ax: Axes, colours: FloatArray, edge: str, width_pt: float) -> Artist:
        return add_polygons(
            ax, self._outlines_km, facecolors=colours, edgecolors=edge, linewidths=width_pt
        )

    def _write(self, ax: Axes, values: FloatArray, colours: FloatArray) -> list[Artist]:
        """Write each beam's value in its cell, in white where the cell is dark."""
        brightness = colours[:, :3] @ _LUMA  # The fourth channel is the opacity.
        inks = np.where(brightness < 0.5, "white", "black").tolist()
        texts: list[Artist] = []
        for beam in np.flatnonzero(np.isfinite(values)):
            x_km, y_km = self.system.beam_centres_km[beam]
            label = _number(values[beam])
            text = ax.text(x_km, y_km, label, ha="center", va="center", size=7.5, color=inks[beam])
            texts.append(text)
        return texts


def _window_km(system: System) -> FloatArray:
    """Return the lower left and the upper right corner of what the maps show."""
    low = system.beam_centres_km.min(axis=0)
    high = system.beam_centres_km.max(axis=0)
    span_km = high - low
    # The maps show the outer beams whole, and a margin that grows with the layout.
    across, up = span_km + 2.2 * system.radius_km + 0.02 * span_km.max()
    size = np.array([max(across, up / _TALLEST_SHAPE), max(up, across * _FLATTEST_SHAPE)])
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
        handles=handles if width_in > _NARROW_MAP_IN else handles[:2],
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
    if abs(value) >= 100:
        form = ".0f"
    elif abs(value) >= 10:
        form = ".3g"
    else:
        form = ".2g"
    return format(value, form).replace("-", "−")
