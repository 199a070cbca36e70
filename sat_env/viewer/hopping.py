"""Beam hopping as a picture and as text: the cells that were lit last, and the queues."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sat_env.kernels.arrays import FloatArray
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.system import System, geometry_of
from sat_env.viewer.cells import outlines_km
from sat_env.viewer.picture import Backdrop, default_style

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_LIT, _DARK = "#F5C243", "#E8E8E8"
_MOST_AGE_GROUPS, _MOST_NUMBERED, _MOST_LINES = 10, 64, 40
_BAR_WIDTH = 40


def queue_headline(queues: Queues) -> str:
    waiting_mbit = queues.waiting_mbit
    return (
        f"Slot {queues.slot}   {waiting_mbit.sum():.1f} Mbit wait, and "
        f"{waiting_mbit[:, -1].sum():.1f} Mbit of that must be sent now"
    )


def describe_queues(queues: Queues, lit: FloatArray) -> str:
    """Return a line for each cell, or for those with the longest queues if there are many."""
    backlog_mbit, due_mbit = queues.waiting_mbit.sum(axis=1), queues.waiting_mbit[:, -1]
    per_mbit = _BAR_WIDTH / top_of_queue_axis(queues)
    lines = [queue_headline(queues), "cell  lit last  waiting Mbit  due Mbit  ! due  # younger"]
    for cell in np.sort(np.argsort(-backlog_mbit, kind="stable")[:_MOST_LINES]):
        bar = "!" * round(per_mbit * due_mbit[cell])
        bar = bar.ljust(round(per_mbit * backlog_mbit[cell]), "#")
        mark = "*" if lit[cell] else ""
        lines.append(
            f"{cell:4}  {mark:^8}  {backlog_mbit[cell]:12.2f}  {due_mbit[cell]:8.2f}  {bar}"
        )
    if len(lit) > _MOST_LINES:
        lines.append(f"and {len(lit) - _MOST_LINES:,} cells with shorter queues")
    return "".join(line.rstrip() + "\n" for line in lines)


def hopping_frame(queues: Queues, lit: FloatArray) -> NDArray[np.uint8]:
    """Return a new RGB picture of the queues, and of the cells that were lit last."""
    with default_style():
        stage = queues.snapshot.system, queues.hopping, top_of_queue_axis(queues)
        panels, backdrop = _hopping_stage(*stage)
        return backdrop.behind(panels.show(queues, lit))


@functools.lru_cache(maxsize=8)
def _hopping_stage(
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
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        self.figure, self._outlines_km = Figure((10, 5), dpi=128), outlines_km(geometry_of(system))
        self._centres_km, ages = system.beam_centres_km, hopping.deadline_slots
        self._map = self.figure.add_axes((0.02, 0.06, 0.38, 0.76), aspect="equal")
        low, high = self._outlines_km.min(axis=(0, 1)), self._outlines_km.max(axis=(0, 1))
        x_km, y_km = np.array([low, high]).T + 0.1 * system.radius_km * np.array([-1, 1])
        self._map.set(xlim=x_km, ylim=y_km)
        self._map.set_axis_off()
        self.figure.text(0.03, 0.84, "Cells lit in the last slot, in yellow", size=10)
        self._bars = self.figure.add_axes((0.48, 0.11, 0.42, 0.71), xlabel="Cell", ylabel="Mbit")
        self._bars.set(xlim=(-0.6, system.beams - 0.4), ylim=(0, top_mbit))
        self._bars.set_title("Queues, with the oldest traffic at the bottom", loc="left", size=10)
        self._bars.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        self._bars.spines[["top", "right"]].set_visible(False)
        groups = min(ages, _MOST_AGE_GROUPS)
        self._first_ages = np.arange(groups) * ages // groups
        self._palette = colormaps["Blues"](np.linspace(0.25, 1, groups))
        key = self.figure.colorbar(
            ScalarMappable(Normalize(-0.5, ages - 0.5), ListedColormap(self._palette)),
            self.figure.add_axes((0.92, 0.11, 0.015, 0.71)),
            label="Age in slots",
            ticks=MaxNLocator(integer=True, min_n_ticks=1),
        )
        key.ax.invert_yaxis()

    def show(self, queues: Queues, lit: FloatArray) -> list[Artist]:
        """Draw a time slot, and return what was added for it."""
        cells, colours = len(lit), np.where(lit, _LIT, _DARK)
        grouped_mbit = np.add.reduceat(queues.waiting_mbit, self._first_ages, axis=1)[:, ::-1]
        tops, lit_cells = grouped_mbit.cumsum(axis=1), np.flatnonzero(lit)
        bars = _boxes(np.arange(cells)[:, None], 0.35, tops - grouped_mbit, tops)
        bands = _boxes(lit_cells, 0.5, 0.0, self._bars.get_ylim()[1])
        edges = {"edgecolors": "0.5", "linewidths": min(0.6, 30 / cells)}
        artists = [
            _polygons(self._map, self._outlines_km, facecolors=colours, **edges),
            _polygons(self._bars, bands, facecolors=_LIT, alpha=0.45, linewidths=0),
            _polygons(self._bars, bars, facecolors=self._palette[::-1], linewidths=0),
            self.figure.text(0.03, 0.93, queue_headline(queues), size=12),
        ]
        for cell, (x_km, y_km) in enumerate(self._centres_km if cells <= _MOST_NUMBERED else ()):
            size = min(10, 45 / math.sqrt(cells))
            artists.append(
                self._map.text(x_km, y_km, str(cell), ha="center", va="center", size=size)
            )
        return artists


def _boxes(middle: Any, half_width: float, bottom: Any, top: Any) -> FloatArray:
    """Return the (boxes, 4, 2) corners of rectangles."""
    left, right = middle - half_width, middle + half_width
    corners = np.broadcast_arrays(left, bottom, right, bottom, right, top, left, top)
    return np.stack(corners, axis=-1).reshape(-1, 4, 2)


def _polygons(ax: Any, corners: Any, **style: Any) -> Artist:
    from matplotlib.collections import PolyCollection

    return ax.add_collection(PolyCollection(corners, **style), autolim=False)
