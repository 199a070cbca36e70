"""The `rgb_array` render mode: a row's allocation, a layout's map, or the queues of hopping."""

from __future__ import annotations

import functools
import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sat_env.kernels.arrays import FloatArray
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.viewer.beam_totals import beam_totals, headline
from sat_env.viewer.coverage.figure import WIDTH_IN, CoverageMap
from sat_env.viewer.coverage.quantities import beam_quantities, top_of_load_gbps
from sat_env.viewer.hopping import HoppingPanels, top_of_queue_axis
from sat_env.viewer.row.figure import RowPanels, top_of_rate_axis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

# Multiples of 16, which video encoders take without rescaling.
MAP_WIDTH, MAP_HEIGHT = 1280, 720
_LOCK = threading.Lock()


def frame(snapshot: Snapshot, outcome: Outcome | None) -> NDArray[np.uint8]:
    """Return a new RGB picture of a snapshot and, if there is one yet, its outcome."""
    import matplotlib.style

    totals = beam_totals(snapshot, outcome)
    # The user's own style would otherwise change the frames, which may be an agent's input.
    with _LOCK, matplotlib.style.context("default"):
        if snapshot.system.layout is None:
            top_mbps = top_of_rate_axis(snapshot.system, float(totals.requested_mbps.max()))
            panels, backdrop = _row_stage(snapshot.system, top_mbps)
            return backdrop.behind(panels.show(snapshot, outcome, totals))
        coverage, backdrop = _map_stage(snapshot.system, top_of_load_gbps(snapshot))
        title, beams = headline(snapshot, outcome), beam_quantities(snapshot, outcome)
        return backdrop.behind(coverage.show(title, snapshot, totals.serving_beam, beams))


def hopping_frame(queues: Queues, lit: FloatArray) -> NDArray[np.uint8]:
    """Return a new RGB picture of the queues, and of the cells that were lit last."""
    import matplotlib.style

    with _LOCK, matplotlib.style.context("default"):
        stage = queues.snapshot.system, queues.hopping, top_of_queue_axis(queues)
        panels, backdrop = _hopping_stage(*stage)
        return backdrop.behind(panels.show(queues, lit))


class _Backdrop:
    """Axes and labels, which take most of a frame's time, drawn once and kept as pixels."""

    def __init__(self, figure: Figure) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        self.figure = figure
        self.canvas: Any = FigureCanvasAgg(figure)
        self.canvas.draw()
        self.pixels = self.canvas.copy_from_bbox(figure.bbox)

    def behind(self, artists: list[Artist]) -> NDArray[np.uint8]:
        """Return the picture with these artists on it, and take them off the figure again."""
        self.canvas.restore_region(self.pixels)
        for artist in artists:
            self.figure.draw_artist(artist)
            artist.remove()
        return np.asarray(self.canvas.buffer_rgba())[:, :, :3].copy()


@functools.lru_cache(maxsize=8)
def _map_stage(system: System, top_gbps: float) -> tuple[CoverageMap, _Backdrop]:
    dots_an_inch = MAP_WIDTH / WIDTH_IN
    coverage = CoverageMap(system, top_gbps, MAP_HEIGHT / dots_an_inch)
    coverage.figure.set_dpi(dots_an_inch)
    return coverage, _Backdrop(coverage.figure)


@functools.lru_cache(maxsize=8)
def _row_stage(system: System, top_mbps: float) -> tuple[RowPanels, _Backdrop]:
    panels = RowPanels(system, top_mbps)
    return panels, _Backdrop(panels.figure)


@functools.lru_cache(maxsize=8)
def _hopping_stage(
    system: System, hopping: Hopping, top_mbit: float
) -> tuple[HoppingPanels, _Backdrop]:
    panels = HoppingPanels(system, hopping, top_mbit)
    return panels, _Backdrop(panels.figure)
