"""Draw a row's users, carriers, power and rates, in four panels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.beam_totals import BeamTotals, headline
from sat_env.viewer.cells import BEAM_COLOURS, MAX_BEAMS_TO_SCALE, outline_beams, plot_users
from sat_env.viewer.picture import add_polygons

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Multiples of 16, which video encoders take without rescaling.
WIDTH = 960
HEIGHT = 720

# Positions and sizes are in pixels.
_LEFT = 80
_PANEL_WIDTH = 860
_MAP_HEIGHT = 160
_BOTTOM_AND_HEIGHT = {
    "users": (490, _MAP_HEIGHT),
    "carriers": (345, 115),
    "power": (235, 80),
    "rates": (50, 155),
}
_MAX_BEAMS_WITH_GAPS = 100
_MAX_CARRIERS_WITH_EDGES = 32
_REQUESTED_COLOUR = "0.82"
_DPI = 100
_LEAST_BAND_MBPS = 1e-3  # The least divisor, for a link that carries nothing.
_HALVINGS_PER_ZOOM = 3


def top_of_rate_axis(system: System, largest_mbps: float) -> float:
    """Return a beam's capacity times a power of two, so that a video's scale seldom jumps."""
    band_mbps = max(system.carriers * float(system.rate_mbps(system.peak_snr)), _LEAST_BAND_MBPS)
    doublings = math.ceil(math.log2(largest_mbps / band_mbps)) if largest_mbps > 0 else 0
    if doublings < 0:  # Where demand is far below capacity, zoom in by factors of eight.
        zooms = -doublings // _HALVINGS_PER_ZOOM
        doublings = -_HALVINGS_PER_ZOOM * zooms
    return band_mbps * 2.0**doublings


class RowPanels:
    """The panels of a row, one above the other."""

    def __init__(self, system: System, top_mbps: float) -> None:
        from matplotlib.figure import Figure

        self.figure = Figure(figsize=(WIDTH / _DPI, HEIGHT / _DPI), dpi=_DPI)
        self.axes = {
            name: self.figure.add_axes(
                (_LEFT / WIDTH, bottom / HEIGHT, _PANEL_WIDTH / WIDTH, height / HEIGHT)
            )
            for name, (bottom, height) in _BOTTOM_AND_HEIGHT.items()
        }
        _label_map(self.axes["users"], system)
        _label_panels(self.axes, system, top_mbps)

    def show(self, snapshot: Snapshot, outcome: Outcome | None, totals: BeamTotals) -> list[Artist]:
        """Draw a decision, and return what was added for it."""
        title = headline(snapshot, outcome)
        artists = [
            self.figure.text(_LEFT / WIDTH, 0.955, title, fontsize=15),
            *plot_users(self.axes["users"], snapshot, totals.serving_beam),
            _bars(self.axes["rates"], 0, totals.requested_mbps, _REQUESTED_COLOUR),
        ]
        if outcome is not None:
            artists += _allocation_bars(self.axes, snapshot.system, outcome)
            artists.append(_bars(self.axes["rates"], 0, totals.offered_mbps, BEAM_COLOURS))
        return artists


def _beam_limits(system: System) -> tuple[float, float]:
    """Return the x range of every panel, in beams: wide enough for circles to fit the map."""
    span_for_all_beams = system.beams * 1.01
    span_for_whole_circles = 1.05 * _PANEL_WIDTH / _MAP_HEIGHT
    span = max(span_for_all_beams, span_for_whole_circles)
    return (system.beams - 1 - span) / 2, (system.beams - 1 + span) / 2


def _label_map(ax: Axes, system: System) -> None:
    left_km, right_km = (2 * system.radius_km * limit for limit in _beam_limits(system))
    title = "Users by serving beam (▲ served by a neighbour)"
    if system.beams <= MAX_BEAMS_TO_SCALE:
        half_km = (right_km - left_km) * _MAP_HEIGHT / _PANEL_WIDTH / 2
    else:
        half_km = 1.05 * system.radius_km
        title += ", not to scale"
    outline_beams(ax, system)
    ax.set(xlim=(left_km, right_km), ylim=(-half_km, half_km), xticks=[], ylabel="km")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    ax.set_title(title, loc="left", fontsize=10)


def _label_panels(axes: dict[str, Axes], system: System, top_mbps: float) -> None:
    from matplotlib.ticker import MaxNLocator

    cap_w = system.max_amplifier_power_w
    panels = {
        "carriers": ("Carriers held in the band", "MHz", system.bandwidth_mhz),
        "power": ("Power of each amplifier (dashed: its limit)", "W", 1.05 * cap_w),
        "rates": ("Rate offered (colour) of that requested (grey)", "Mbps", top_mbps),
    }
    beams = MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]).tick_values(0, system.beams - 1)
    for name, (title, unit, top) in panels.items():
        ax = axes[name]
        ax.set_xticks([beam for beam in beams if 0 <= beam < system.beams])
        ax.set(xlim=_beam_limits(system), ylim=(0, top), ylabel=unit)
        ax.set_title(title, loc="left", fontsize=10)
        ax.tick_params(labelbottom=name == "rates")
        ax.ticklabel_format(axis="y", style="plain")
        ax.spines[["top", "right"]].set_visible(False)
    axes["carriers"].set_yticks([0, system.bandwidth_mhz / 2, system.bandwidth_mhz])
    axes["power"].axhline(cap_w, color="0.4", linestyle="--", linewidth=0.8)
    axes["rates"].set_xlabel("Beam")


def _allocation_bars(axes: dict[str, Axes], system: System, outcome: Outcome) -> list[Artist]:
    held_mhz = outcome.carriers * system.carrier_mhz
    geometry = geometry_of(system)
    # A beam in the band's upper half holds its carriers from the top, and any other from 0.
    lowest_mhz = geometry.band_half * (system.bandwidth_mhz - held_mhz)
    artists = [
        _bars(axes["carriers"], lowest_mhz, held_mhz, BEAM_COLOURS),
        _bars(axes["power"], 0, outcome.amplifier_power_w, "0.4", geometry.amplifier_beams),
    ]
    if system.carriers <= _MAX_CARRIERS_WITH_EDGES:
        edges_mhz = system.carrier_mhz * np.arange(1, system.carriers)
        artists.append(
            axes["carriers"].hlines(edges_mhz, -0.5, system.beams - 0.5, "white", linewidth=1)
        )
    return artists


def _bars(
    ax: Axes,
    bottom: ArrayLike,
    height: NDArray[np.number],
    colours: str | tuple[str, ...],
    spans: NDArray[np.integer] | None = None,
) -> Artist:
    """Add a row of bars as one artist, where `Axes.bar` would make one for each.

    `spans` holds each bar's first and last beam. With None, there is one bar for each beam.
    """
    if spans is None:
        first = last = np.arange(len(height))
    else:
        first, last = spans.T
    gap = 0.1 if last.max() < _MAX_BEAMS_WITH_GAPS else 0.0
    left = first - 0.5 + gap
    right = last + 0.5 - gap
    low = np.broadcast_to(bottom, len(height))
    corners = np.array([(left, low), (right, low), (right, low + height), (left, low + height)])
    by_bar = np.moveaxis(corners, -1, 0)  # (bars, corners, 2)
    bars = add_polygons(ax, by_bar, facecolors=colours, linewidths=0)
    # Snapped to whole pixels, the bars of a long row would vanish or double.
    bars.set_snap(gap > 0)
    return bars
