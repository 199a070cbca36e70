"""The allocation problem as a picture and as text, on a row of beams or on a layout."""

from __future__ import annotations

import functools

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.viewer.beam_totals import beam_totals, headline
from sat_env.viewer.layout.figure import WIDTH_IN, LayoutMap
from sat_env.viewer.layout.quantities import beam_quantities, top_of_load_gbps
from sat_env.viewer.layout.text import describe_layout
from sat_env.viewer.picture import Backdrop, Frame, default_style
from sat_env.viewer.row.figure import RowPanels, top_of_rate_axis
from sat_env.viewer.row.text import describe_row

# Multiples of 16, which video encoders take without rescaling.
MAP_WIDTH = 1280
MAP_HEIGHT = 720


def describe(snapshot: Snapshot, outcome: Outcome | None) -> str:
    """Return a table of the beams, at most 80 columns wide: the `ansi` render mode."""
    if snapshot.system.layout is None:
        return describe_row(snapshot, outcome)
    return describe_layout(snapshot, outcome)


def frame(snapshot: Snapshot, outcome: Outcome | None) -> Frame:
    """Return a new RGB picture of a snapshot and, if there is one yet, its outcome."""
    with default_style():
        if snapshot.system.layout is None:
            return _row_frame(snapshot, outcome)
        return _layout_frame(snapshot, outcome)


def _row_frame(snapshot: Snapshot, outcome: Outcome | None) -> Frame:
    totals = beam_totals(snapshot, outcome)
    top_mbps = top_of_rate_axis(snapshot.system, float(totals.requested_mbps.max()))
    panels, backdrop = _cached_row_panels(snapshot.system, top_mbps)
    return backdrop.behind(panels.show(snapshot, outcome, totals))


def _layout_frame(snapshot: Snapshot, outcome: Outcome | None) -> Frame:
    serving_beam = beam_totals(snapshot, outcome).serving_beam
    layout_map, backdrop = _cached_layout_map(snapshot.system, top_of_load_gbps(snapshot))
    title = headline(snapshot, outcome)
    quantities = beam_quantities(snapshot, outcome)
    return backdrop.behind(layout_map.show(title, snapshot, serving_beam, quantities))


@functools.lru_cache(maxsize=8)
def _cached_row_panels(system: System, top_mbps: float) -> tuple[RowPanels, Backdrop]:
    panels = RowPanels(system, top_mbps)
    return panels, Backdrop(panels.figure)


@functools.lru_cache(maxsize=8)
def _cached_layout_map(system: System, top_gbps: float) -> tuple[LayoutMap, Backdrop]:
    dpi = MAP_WIDTH / WIDTH_IN
    layout_map = LayoutMap(system, top_gbps, MAP_HEIGHT / dpi)
    layout_map.figure.set_dpi(dpi)
    return layout_map, Backdrop(layout_map.figure)
