"""The `rgb_array` render mode: a row's users, carriers, power and rates, or a layout's map."""

from __future__ import annotations

import functools
import math
import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, geometry_of
from sat_env.viewer.beam_totals import BeamTotals, beam_totals, headline
from sat_env.viewer.coverage.figure import WIDTH_IN, CoverageMap
from sat_env.viewer.coverage.quantities import beam_quantities, top_of_load_gbps
from sat_env.viewer.users import BEAM_COLOURS, MAX_BEAMS_TO_SCALE, outline_beams, plot_users

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Multiples of 16, which video encoders take without rescaling.
WIDTH, HEIGHT = 960, 720
MAP_WIDTH, MAP_HEIGHT = 1280, 720
_LEFT, _PANEL_WIDTH = 80, 860
_PANELS = {"users": (490, 160), "carriers": (345, 115), "power": (235, 80), "rates": (50, 155)}
_MAX_BEAMS_WITH_GAPS = 100
_REQUESTED = "0.82"
_LOCK = threading.Lock()


def frame(snapshot: Snapshot, outcome: Outcome | None) -> NDArray[np.uint8]:
    """Return a new RGB picture of a snapshot and, if there is one yet, its outcome."""
    import matplotlib.style

    totals = beam_totals(snapshot, outcome)
    # The user's own style would otherwise change the frames, which may be an agent's input.
    with _LOCK, matplotlib.style.context("default"):
        if snapshot.system.layout is None:
            top_mbps = _top_of_rate_axis(snapshot.system, float(totals.requested_mbps.max()))
            return _stage(snapshot.system, top_mbps).draw(snapshot, outcome, totals)
        coverage, backdrop = _map_stage(snapshot.system, top_of_load_gbps(snapshot))
        title, beams = headline(snapshot, outcome), beam_quantities(snapshot, outcome)
        return backdrop.behind(coverage.show(title, snapshot, totals.serving_beam, beams))


def _top_of_rate_axis(system: System, largest_mbps: float) -> float:
    """Double the most that a beam can offer as needed, so a video's scale seldom jumps."""
    band_mbps = max(system.carriers * float(system.rate_mbps(system.peak_snr)), 1e-3)
    doublings = math.ceil(math.log2(largest_mbps / band_mbps)) if largest_mbps > 0 else 0
    # Where demand is far below capacity, zoom in by factors of eight.
    return band_mbps * 2.0 ** (doublings if doublings > 0 else -3 * (-doublings // 3))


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


class _Stage:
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
        self.backdrop = _Backdrop(self.figure)

    def draw(
        self, snapshot: Snapshot, outcome: Outcome | None, totals: BeamTotals
    ) -> NDArray[np.uint8]:
        title = headline(snapshot, outcome)
        artists = [
            self.figure.text(_LEFT / WIDTH, 0.955, title, fontsize=15),
            *plot_users(self.axes["users"], snapshot, totals.serving_beam),
            _bars(self.axes["rates"], 0, totals.requested_mbps, _REQUESTED),
        ]
        if outcome is not None:
            artists += _allocation_bars(self.axes, snapshot.system, outcome)
            artists.append(_bars(self.axes["rates"], 0, totals.offered_mbps, BEAM_COLOURS))
        return self.backdrop.behind(artists)


_stage = functools.lru_cache(maxsize=8)(_Stage)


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
