"""The allocation problem as a picture and as text, on a row of beams or on a layout."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.viewer.beam_totals import beam_totals, headline
from sat_env.viewer.layout.figure import WIDTH_IN, LayoutMap
from sat_env.viewer.layout.quantities import beam_quantities, top_of_load_gbps
from sat_env.viewer.layout.text import describe_layout
from sat_env.viewer.picture import Backdrop, default_style
from sat_env.viewer.row.figure import RowPanels, top_of_rate_axis
from sat_env.viewer.row.text import describe_row

# Multiples of 16, which video encoders take without rescaling.
MAP_WIDTH, MAP_HEIGHT = 1280, 720


def describe(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Return a table of the beams, at most 80 columns wide: the `ansi` render mode."""
    if snapshot.system.layout is None:
        return describe_row(snapshot, outcome)
    return describe_layout(snapshot, outcome)


def frame(snapshot: Snapshot, outcome: Outcome | None) -> NDArray[np.uint8]:
    """Return a new RGB picture of a snapshot and, if there is one yet, its outcome."""
    totals = beam_totals(snapshot, outcome)
    # The user's own style would otherwise change the frames, which may be an agent's input.
    with default_style():
        if snapshot.system.layout is None:
            top_mbps = top_of_rate_axis(snapshot.system, float(totals.requested_mbps.max()))
            panels, backdrop = _row_stage(snapshot.system, top_mbps)
            return backdrop.behind(panels.show(snapshot, outcome, totals))
        coverage, backdrop = _map_stage(snapshot.system, top_of_load_gbps(snapshot))
        title, beams = headline(snapshot, outcome), beam_quantities(snapshot, outcome)
        return backdrop.behind(coverage.show(title, snapshot, totals.serving_beam, beams))


@functools.lru_cache(maxsize=8)
def _map_stage(system: System, top_gbps: float) -> tuple[LayoutMap, Backdrop]:
    dots_an_inch = MAP_WIDTH / WIDTH_IN
    coverage = LayoutMap(system, top_gbps, MAP_HEIGHT / dots_an_inch)
    coverage.figure.set_dpi(dots_an_inch)
    return coverage, Backdrop(coverage.figure)


@functools.lru_cache(maxsize=8)
def _row_stage(system: System, top_mbps: float) -> tuple[RowPanels, Backdrop]:
    panels = RowPanels(system, top_mbps)
    return panels, Backdrop(panels.figure)
