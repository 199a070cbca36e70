"""Beam hopping as a picture and as text: the cells that were lit last, and the queues.

`lit` holds each cell's power in the last time slot, as a multiple of the even power. It is 0 for a
dark cell.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sat_env.kernels.arrays import FloatArray, IntArray
from sat_env.kernels.hopping.arrays import MOST_POWER
from sat_env.model.hopping.illumination import even_power_w
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.layout import viewpoint_of
from sat_env.model.system import System, geometry_of
from sat_env.viewer.cells import outlines_km
from sat_env.viewer.layout import graticule
from sat_env.viewer.picture import Backdrop, Frame, add_polygons, default_style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_LIT = "#F5C243"
_DARK = "#E8E8E8"
_POWER_SHADES = ("#FFF6D5", _LIT, "#D9601A")  # From no power, through the even one, to the limit.
_MAX_AGE_GROUPS = 10
_MAX_NUMBERED_CELLS = 64
_MAX_LINES = 40
_BAR_WIDTH = 40
_OLDEST = -1  # The age, in a queue, of the traffic that expires unless it is sent now.


def queue_headline(queues: Queues) -> str:
    """Summarise the queues in one line."""
    waiting_mbit = queues.waiting_mbit
    return (
        f"Slot {queues.slot}   {waiting_mbit.sum():.1f} Mbit wait, and "
        f"{waiting_mbit[:, _OLDEST].sum():.1f} Mbit of that must be sent now"
    )


def describe_queues(queues: Queues, lit: FloatArray) -> str:
    """Return a line for each cell, or for those with the longest queues if there are many."""
    backlog_mbit = queues.waiting_mbit.sum(axis=1)
    due_mbit = queues.waiting_mbit[:, _OLDEST]
    columns_per_mbit = _BAR_WIDTH / top_of_queue_axis(queues)
    flexible_power = queues.hopping.flexible_power
    lit_heading = "last W" if flexible_power else "lit last"
    headings = f"cell  {lit_heading:^8}  waiting Mbit  due Mbit  ! due  # younger"
    lines = [queue_headline(queues), headings]
    longest_first = np.argsort(-backlog_mbit, kind="stable")
    for cell in np.sort(longest_first[:_MAX_LINES]):
        bar = "!" * round(columns_per_mbit * due_mbit[cell])
        bar = bar.ljust(round(columns_per_mbit * backlog_mbit[cell]), "#")
        mark = ""
        if lit[cell]:
            mark = f"{lit[cell] * queues.beam_power_w:.4g}" if flexible_power else "*"
        lines.append(
            f"{cell:4}  {mark:^8}  {backlog_mbit[cell]:12.2f}  {due_mbit[cell]:8.2f}  {bar}"
        )
    if len(lit) > _MAX_LINES:
        lines.append(f"and {len(lit) - _MAX_LINES:,} cells with shorter queues")
    return "".join(line.rstrip() + "\n" for line in lines)


def hopping_frame(queues: Queues, lit: FloatArray) -> Frame:
    """Return a new RGB picture of the queues, and of the cells that were lit last."""
    with default_style():
        top_mbit = top_of_queue_axis(queues)
        panels, backdrop = _cached_panels(queues.snapshot.system, queues.hopping, top_mbit)
        return backdrop.behind(panels.show(queues, lit))


@functools.lru_cache(maxsize=8)
def _cached_panels(
    system: System, hopping: Hopping, top_mbit: float
) -> tuple[HoppingPanels, Backdrop]:
    panels = HoppingPanels(system, hopping, top_mbit)
    return panels, Backdrop(panels.figure)


def top_of_queue_axis(queues: Queues) -> float:
    """Return a backlog in Mbit that no queue exceeds, and that seldom changes in an episode."""
    usual_mbit = queues.mean_arrivals_mbit.max() * queues.hopping.deadline_slots * 2
    top_mbit = 2.0 ** math.ceil(math.log2(usual_mbit or 1.0))
    while top_mbit < queues.waiting_mbit.sum(axis=1).max():
        top_mbit *= 2
    return top_mbit


class HoppingPanels:
    """A map of the cells beside a bar for each queue. `show` adds a time slot to them."""

    def __init__(self, system: System, hopping: Hopping, top_mbit: float) -> None:
        from matplotlib import colormaps
        from matplotlib.figure import Figure

        self.figure = Figure((10, 5), dpi=128)
        self._outlines_km = outlines_km(geometry_of(system))
        self._centres_km = system.beam_centres_km
        # Ages are shown in a few groups, each with one shade of blue.
        age_groups = min(hopping.deadline_slots, _MAX_AGE_GROUPS)
        self._first_ages = np.arange(age_groups) * hopping.deadline_slots // age_groups
        self._palette = colormaps["Blues"](np.linspace(0.25, 1, age_groups))
        self._map = self._add_map(system, has_key=hopping.flexible_power)
        self._bars = self._add_bar_chart(system.beams, top_mbit)
        self._add_age_key(hopping.deadline_slots)
        shown = "by their power" if hopping.flexible_power else "in yellow"
        self.figure.text(0.03, 0.84, f"Cells lit in the last slot, {shown}", size=10)
        self._power_shades = self._add_power_key(system) if hopping.flexible_power else None

    def show(self, queues: Queues, lit: FloatArray) -> list[Artist]:
        """Draw a time slot, and return what was added for it."""
        cells = len(lit)
        colours = self._colours(lit, queues.beam_power_w)
        edge_pt = min(0.6, 30 / cells)
        by_age_group = np.add.reduceat(queues.waiting_mbit, self._first_ages, axis=1)
        oldest_first = by_age_group[:, ::-1]
        tops_mbit = oldest_first.cumsum(axis=1)
        bottoms_mbit = tops_mbit - oldest_first
        bars = _boxes(
            np.arange(cells)[:, None], half_width=0.35, bottom=bottoms_mbit, top=tops_mbit
        )
        _, axis_top_mbit = self._bars.get_ylim()
        lit_bands = _boxes(np.flatnonzero(lit), half_width=0.5, bottom=0.0, top=axis_top_mbit)
        artists = [
            add_polygons(
                self._map,
                self._outlines_km,
                facecolors=colours,
                edgecolors="0.5",
                linewidths=edge_pt,
            ),
            add_polygons(self._bars, lit_bands, facecolors=_LIT, alpha=0.45, linewidths=0),
            add_polygons(self._bars, bars, facecolors=self._palette[::-1], linewidths=0),
            self.figure.text(0.03, 0.93, queue_headline(queues), size=12),
        ]
        if cells <= _MAX_NUMBERED_CELLS:
            size = min(10, 45 / math.sqrt(cells))
            for cell, (x_km, y_km) in enumerate(self._centres_km):
                number = self._map.text(x_km, y_km, str(cell), ha="center", va="center", size=size)
                artists.append(number)
        return artists

    def _colours(self, lit: FloatArray, even_w: float) -> FloatArray:
        from matplotlib.colors import to_rgba

        shades = self._power_shades
        lit_colours = to_rgba(_LIT) if shades is None else shades.to_rgba(lit * even_w)
        return np.where(lit[:, None], lit_colours, to_rgba(_DARK))

    def _add_power_key(self, system: System) -> ScalarMappable:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LinearSegmentedColormap, Normalize

        limit_w = MOST_POWER * even_power_w(system)
        colours = LinearSegmentedColormap.from_list("power", _POWER_SHADES)
        shades = ScalarMappable(Normalize(0, limit_w), colours)
        self.figure.colorbar(
            shades,
            self.figure.add_axes((0.095, 0.1, 0.26, 0.025)),
            orientation="horizontal",
            label="Power of a lit beam, W",
            ticks=np.linspace(0, limit_w, 5),
            format="%.4g",
        )
        return shades

    def _add_map(self, system: System, has_key: bool) -> Axes:
        """Add the satellite's view, with lines of latitude and longitude if it is in orbit."""
        bottom = 0.18 if has_key else 0.06
        ax = self.figure.add_axes((0.045, bottom, 0.36, 0.82 - bottom), aspect="equal")
        margin_km = 0.3 * system.radius_km
        low = self._outlines_km.min(axis=(0, 1)) - margin_km
        high = self._outlines_km.max(axis=(0, 1)) + margin_km
        left_km, bottom_km = low
        right_km, top_km = high
        ax.set(xlim=(left_km, right_km), ylim=(bottom_km, top_km))
        viewpoint = viewpoint_of(system.layout)
        if viewpoint is None:
            ax.set_axis_off()
            return ax
        window_km = np.array([low, high])
        lines = graticule.grid_lines(window_km, viewpoint)
        graticule.draw_earth(ax, lines, viewpoint)
        ax.apply_aspect()
        width_in = ax.get_position().width * self.figure.get_figwidth()
        km_per_inch = (right_km - left_km) / width_in
        graticule.label_lines(ax, lines, window_km, km_per_inch)
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_color("0.8")
        position = graticule.position_of(viewpoint)
        capitalised = position[0].upper() + position[1:]  # `capitalize` would lower N, S, E and W.
        self.figure.text(0.9, 0.93, capitalised, size=10, ha="right")
        return ax

    def _add_bar_chart(self, cells: int, top_mbit: float) -> Axes:
        from matplotlib.ticker import MaxNLocator

        ax = self.figure.add_axes((0.48, 0.11, 0.42, 0.71), xlabel="Cell", ylabel="Mbit")
        ax.set(xlim=(-0.6, cells - 0.4), ylim=(0, top_mbit))
        ax.set_title("Queues, with the oldest traffic at the bottom", loc="left", size=10)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def _add_age_key(self, deadline_slots: int) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize
        from matplotlib.ticker import MaxNLocator

        key = self.figure.colorbar(
            ScalarMappable(Normalize(-0.5, deadline_slots - 0.5), ListedColormap(self._palette)),
            self.figure.add_axes((0.92, 0.11, 0.015, 0.71)),
            label="Age in slots",
            ticks=MaxNLocator(integer=True, min_n_ticks=1),
        )
        key.ax.invert_yaxis()


def _boxes(
    middle: IntArray, half_width: float, bottom: FloatArray | float, top: FloatArray | float
) -> FloatArray:
    """Return the corners of rectangles, as (boxes, 4, 2)."""
    left = middle - half_width
    right = middle + half_width
    corners = np.broadcast_arrays(left, bottom, right, bottom, right, top, left, top)
    return np.stack(corners, axis=-1).reshape(-1, 4, 2)
