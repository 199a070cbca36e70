"""A row's users, carriers, power and rates, in four panels."""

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

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Multiples of 16, which video encoders take without rescaling.
WIDTH, HEIGHT = 960, 720
_LEFT, _PANEL_WIDTH = 80, 860
_PANELS = {"users": (490, 160), "carriers": (345, 115), "power": (235, 80), "rates": (50, 155)}
_MAX_BEAMS_WITH_GAPS = 100
_REQUESTED = "0.82"


def top_of_rate_axis(system: System, largest_mbps: float) -> float:
    """Double the most that a beam can offer as needed, so a video's scale seldom jumps."""
    band_mbps = max(system.carriers * float(system.rate_mbps(system.peak_snr)), 1e-3)
    doublings = math.ceil(math.log2(largest_mbps / band_mbps)) if largest_mbps > 0 else 0
    # Where demand is far below capacity, zoom in by factors of eight.
    return band_mbps * 2.0 ** (doublings if doublings > 0 else -3 * (-doublings // 3))


class RowPanels:
    """The panels of a row, one above the other."""

    def __init__(self, system: System, top_mbps: float) -> None:
        from matplotlib.figure import Figure

        self.figure = Figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        self.axes = {
            name: self.figure.add_axes(
                (_LEFT / WIDTH, bottom / HEIGHT, _PANEL_WIDTH / WIDTH, height / HEIGHT)
            )
            for name, (bottom, height) in _PANELS.items()
        }
        _label_map(self.axes["users"], system)
        _label_panels(self.axes, system, top_mbps)

    def show(self, snapshot: Snapshot, outcome: Outcome | None, totals: BeamTotals) -> list[Artist]:
        title = headline(snapshot, outcome)
        artists = [
            self.figure.text(_LEFT / WIDTH, 0.955, title, fontsize=15),
            *plot_users(self.axes["users"], snapshot, totals.serving_beam),
            _bars(self.axes["rates"], 0, totals.requested_mbps, _REQUESTED),
        ]
        if outcome is not None:
            artists += _allocation_bars(self.axes, snapshot.system, outcome)
            artists.append(_bars(self.axes["rates"], 0, totals.offered_mbps, BEAM_COLOURS))
        return artists


def _beam_limits(system: System) -> tuple[float, float]:
    """Return the x range of every panel, in beams: wide enough for circles to fit the map."""
    span = max(system.beams * 1.01, 1.05 * _PANEL_WIDTH / _PANELS["users"][1])
    return (system.beams - 1 - span) / 2, (system.beams - 1 + span) / 2


def _label_map(ax: Axes, system: System) -> None:
    left_km, right_km = (2 * system.radius_km * limit for limit in _beam_limits(system))
    to_scale = system.beams <= MAX_BEAMS_TO_SCALE
    half_km = (right_km - left_km) * _PANELS["users"][1] / _PANEL_WIDTH / 2
    half_km = half_km if to_scale else 1.05 * system.radius_km
    outline_beams(ax, system)
    ax.set(xlim=(left_km, right_km), ylim=(-half_km, half_km), xticks=[], ylabel="km")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    title = "Users by serving beam (▲ served by a neighbour)"
    ax.set_title(title + ("" if to_scale else ", not to scale"), loc="left", fontsize=10)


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
    lowest_mhz = geometry.band_half * (system.bandwidth_mhz - held_mhz)
    artists = [
        _bars(axes["carriers"], lowest_mhz, held_mhz, BEAM_COLOURS),
        _bars(axes["power"], 0, outcome.amplifier_power_w, "0.4", geometry.amplifier_beams),
    ]
    if system.carriers <= 32:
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
    from matplotlib.collections import PolyCollection

    first, last = (np.arange(len(height)),) * 2 if spans is None else spans.T
    gap = 0.1 if last.max() < _MAX_BEAMS_WITH_GAPS else 0.0
    left, right = first - 0.5 + gap, last + 0.5 - gap
    low = np.broadcast_to(bottom, len(height))
    corners = np.array([(left, low), (right, low), (right, low + height), (left, low + height)])
    bars = PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colours, linewidths=0)
    # Snapped to whole pixels, the bars of a long row would vanish or double.
    bars.set_snap(gap > 0)
    return ax.add_collection(bars, autolim=False)
