"""Compute and draw the SNR, C/I and SINR over one cell."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.interference import uniform_interference
from sat_env.kernels.layout.cells import range_gain
from sat_env.model.layout import viewpoint_of
from sat_env.model.system import System, geometry_of, require_colours, system_arrays
from sat_env.viewer.cells import reach_km

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Values run off to infinity in the antenna's nulls, which would take up the whole scale.
_RANGE_DB = 24
# The mesh over a cell has a spoke at every few degrees, and this many points on each.
_SPOKE_STEP_DEG = 3
_SPOKE_POINTS = 41
# A lead in distance is turned into a margin in dB at this rate, so that one contour shows both.
_DB_PER_RADIUS = 10
_TIE_DECIMALS = 6  # Distances that agree to this many decimals count as equal.


def link_maps(system: System) -> Figure:
    """Draw SNR, C/I and SINR over a middle cell, from its own beam and from the next one.

    The allocation is the uniform one. The hatched area is where the next beam may serve a user.

    Args:
        system: The satellite.

    Returns:
        A Matplotlib figure of six maps in decibels. Save it with its `savefig`.

    Raises:
        ValueError: If no two beams of the system's layout are adjacent, or it has no colours.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    require_colours(system)
    cell, next_beam = _middle_pair(system)
    offsets_km = _polar_mesh_km(system, cell, next_beam)
    x_km = offsets_km[..., 0]
    y_km = offsets_km[..., 1]
    positions_km = offsets_km + geometry_of(system).centres_km[cell]
    from_cell_db = link_db(system, positions_km, cell)
    from_next_db = link_db(system, positions_km, next_beam)
    margin_db = from_next_db["SNR"] - system.neighbour_threshold_db
    if system.layout is not None:  # Only the second nearest beam may serve a user.
        lead_km = _lead_km(system, positions_km, cell, next_beam)
        margin_db = np.minimum(margin_db, _DB_PER_RADIUS * lead_km / system.radius_km)

    figure = Figure(figsize=(10, 5.8), layout="constrained")
    FigureCanvasAgg(figure)
    figure.suptitle(
        f"Cell {cell} under the uniform allocation. Hatched: beam {next_beam} may serve, "
        f"as its SNR is at least {system.neighbour_threshold_db:g} dB"
    )
    upper_axes, lower_axes = figure.subplots(2, 3, sharex=True, sharey=True)

    def draw_row(axes: Iterable[Axes], source: str, maps: dict[str, FloatArray], ink: str) -> None:
        for ax, (name, values_db) in zip(axes, maps.items(), strict=True):
            _draw_map(ax, x_km, y_km, values_db)
            _hatch(ax, x_km, y_km, margin_db, ink)
            ax.set(title=f"{name}, {source}", xlabel="km", ylabel="km", aspect="equal")
            ax.label_outer()

    draw_row(upper_axes, "own beam", from_cell_db, ink="white")
    draw_row(lower_axes, "neighbour", from_next_db, ink="black")
    return figure


def _polar_mesh_km(system: System, cell: int, next_beam: int) -> FloatArray:
    """Return (angles, radii, 2) offsets that fill a cell. The middle angle faces the next beam."""
    geometry = geometry_of(system)
    east, north = geometry.centres[next_beam] - geometry.centres[cell]
    angle = np.arctan2(north, east) + np.radians(range(-180, 181, _SPOKE_STEP_DEG))
    radius_km = np.linspace(0, reach_km(geometry, angle)[cell], _SPOKE_POINTS).T
    x_km = radius_km * np.cos(angle)[:, None]
    y_km = radius_km * np.sin(angle)[:, None]
    return np.stack([x_km, y_km], axis=-1)


def _lead_km(system: System, positions_km: FloatArray, cell: int, next_beam: int) -> FloatArray:
    """Return how much nearer the next beam is than any other beam that is adjacent to the cell."""
    geometry = geometry_of(system)
    others = np.setdiff1d(geometry.adjacent[cell], [cell, next_beam])
    centres_km = geometry.centres_km[[next_beam, *others]]
    distance_km = np.linalg.norm(positions_km[..., None, :] - centres_km, axis=-1)
    to_next_km = distance_km[..., 0]
    to_nearest_other_km = distance_km[..., 1:].min(axis=-1, initial=np.inf)
    return to_nearest_other_km - to_next_km


def _middle_pair(system: System) -> tuple[int, int]:
    """Return a beam in the middle of the system, and the nearest beam that is adjacent to it."""
    geometry = geometry_of(system)
    pairs = geometry.boundaries
    if not len(pairs):
        raise ValueError("the link maps show two adjacent beams, but this layout has no such pair")
    if system.layout is None:
        return tuple(pairs[len(pairs) // 2].tolist())
    pairs = np.concatenate([pairs, pairs[:, ::-1]])  # Either beam of a pair may be the first.
    first, second = geometry.centres[pairs.T]
    apart = np.linalg.norm(first - second, axis=1)
    from_middle = np.linalg.norm(first - geometry.centres.mean(axis=0), axis=1)
    # The last key sorts first.
    order = np.lexsort([apart.round(_TIE_DECIMALS), from_middle.round(_TIE_DECIMALS)])
    return tuple(pairs[order[0]].tolist())


def link_db(system: System, positions_km: FloatArray, beam: int) -> dict[str, FloatArray]:
    """Return SNR, C/I and SINR from one beam, at positions of shape (..., 2)."""
    distance_km = np.linalg.norm(positions_km - geometry_of(system).centres_km[beam], axis=-1)
    snr = system.snr(distance_km)
    if (viewpoint := viewpoint_of(system.layout)) is not None:
        x_km, y_km = np.moveaxis(positions_km, -1, 0)
        snr = snr * np.vectorize(range_gain)(x_km, y_km, viewpoint.altitude_km)
    ratio = interference_ratio(system, positions_km.reshape(-1, 2), beam).reshape(snr.shape)
    with np.errstate(divide="ignore"):
        return {
            "SNR": 10 * np.log10(snr),
            "C/I": -10 * np.log10(ratio),
            "SINR": -10 * np.log10(1 / snr + ratio),
        }


def interference_ratio(system: System, positions_km: FloatArray, beam: int) -> FloatArray:
    """Return I/C at each position, when `beam` serves it under the uniform allocation."""
    leak = functools.partial(uniform_interference, system_arrays(system), beam)
    return np.array([leak(x_km, y_km) for x_km, y_km in np.asarray(positions_km, float).tolist()])


def _draw_map(ax: Axes, x_km: FloatArray, y_km: FloatArray, values_db: FloatArray) -> None:
    from matplotlib.ticker import MaxNLocator

    finite = values_db[np.isfinite(values_db)]
    if finite.size == 0:
        ax.text(0, 0, "no other beam\nuses these carriers", ha="center", va="center")
        return
    # The scale is set around the point where the two cells touch.
    towards_next_beam = values_db[len(values_db) // 2]
    edge_db = float(np.clip(towards_next_beam[-1], finite.min(), finite.max()))
    low = max(finite.min(), edge_db - _RANGE_DB)
    high = min(finite.max(), edge_db + _RANGE_DB / 2)
    levels = MaxNLocator(14, steps=[1, 2, 5]).tick_values(low, high)
    bounded_db = np.nan_to_num(values_db, posinf=finite.max(), neginf=finite.min())
    filled = ax.contourf(x_km, y_km, bounded_db, levels, cmap="viridis", extend="both")
    ax.figure.colorbar(filled, ax=ax, label="dB", shrink=0.9)


def _hatch(
    ax: Axes, x_km: FloatArray, y_km: FloatArray, margin_db: FloatArray, colour: str
) -> None:
    if margin_db.max() > 0:
        levels = [0, margin_db.max() + 1]
        area = ax.contourf(x_km, y_km, margin_db, levels, colors="none", hatches=["//"])
        area.set(edgecolor=colour, linewidth=1.2)
