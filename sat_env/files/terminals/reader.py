"""Read a list of terminals and keep those that the beams cover."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sat_env.files.reading import read_bytes
from sat_env.files.terminals.beams import describe_beams, read_layout
from sat_env.files.terminals.columns import MAX_BYTES, Columns, read_columns
from sat_env.files.terminals.diagnosis import explain_deg, explain_hidden, explain_km, explain_view
from sat_env.files.terminals.geography import RowOnMap, lay_row, project
from sat_env.files.terminals.placement import Placement
from sat_env.files.terminals.table import FileOptions, WantedColumn, check_column
from sat_env.kernels.arrays import BoolArray, FloatArray
from sat_env.model import covering
from sat_env.model.layout import viewpoint_of
from sat_env.model.orbit import radius_of
from sat_env.model.presets import LAYOUT_PRESET
from sat_env.model.system import System, checked_system
from sat_env.model.traffic.sources import Terminals


class TerminalsWithNotes(NamedTuple):
    """Terminals, a line on how many the beams cover, and all that was skipped or assumed."""

    terminals: Terminals
    summary: str
    notes: tuple[str, ...]


def read_terminals(
    path: str | os.PathLike[str],
    *,
    row: str | Sequence[float] | None = None,
    satellite: float | None = None,
    satellite_latitude: float | None = None,
    altitude_km: float | None = None,
    beams: int | None = None,
    beamwidth: float | None = None,
    layout: str | os.PathLike[str] | None = None,
    colour: str | int | None = None,
    demand: str | int | None = None,
    weight: str | int | None = None,
    system: System | str | None = None,
    lat: str | int | None = None,
    lon: str | int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
) -> Terminals:
    """Read terminals from a text table, a workbook or GeoJSON points, for use as traffic.

    A column is given by its name or by its number, counted from 1. Rows outside every beam's
    circle are left out, as are those from which the satellite is less than 5° high. A
    `UserWarning` reports them, and anything else skipped or assumed.

    With `satellite` or `layout`, the result's `system` has new beams. Each keeps the given
    system's number of users and SNR at nadir: gain follows the width, the path loss follows the
    altitude, and power makes up for both.

    Args:
        path: A CSV, TSV, XLSX, XLS, ODS or GeoJSON file with x_km and y_km, or with latitude
            and longitude.
        row: For latitude and longitude, the centres of the first and the last beam as
            (lat, lon, lat, lon). They set the radius of the result's `system`.
        satellite: For latitude and longitude, the satellite's longitude in degrees east. Without
            a `layout`, hexagonal beams are laid over the places, and those that hold any
            are kept.
        satellite_latitude: With `satellite`, its latitude in degrees north; by default, that of
            the system's satellite, which is 0 in every preset.
        altitude_km: With `satellite`, its height above the ground, from 100 to 50,000 km; by
            default, the system's.
        beams: The most beams to lay in this way; by default, 64. They are as narrow as that
            allows, down to 0.05°.
        beamwidth: The beams' full width at half power, in degrees, in place of `beams`. For a
            `layout`, it otherwise follows from the distance between the beams.
        layout: A file of your own beams, with coordinates, a colour from 0 to 3 or from 1 to 4,
            and perhaps a column called amplifier. Without colours, it serves only for beam
            hopping. `sheet`, `encoding`, `decimal` and `skip_bad_rows` apply to it too.
        colour: The layout's column of colours, if it is not called colour or color.
        demand: The column of each terminal's demand in Mbps; by default, the system's demand.
        weight: A column such as population. Each draw then samples `system.users` rows in
            proportion to it. Without it, every row is one user.
        system: The satellite, or a preset's name. The default is "3gpp" with `satellite` or
            `layout`, and otherwise the paper's.
        lat: The column of the terminals' latitudes, if it has an unusual name or no header.
        lon: The column of their longitudes, in the same cases.
        sheet: The name of the sheet to read, if several in a workbook have coordinates.
        encoding: The code page of a text file that is not Unicode.
        decimal: "point" or "comma": the decimal mark, if numbers such as 1,234 are ambiguous.
        skip_bad_rows: Skip rows with a missing or bad value, instead of stopping at the first.

    Returns:
        The terminals inside the beams. Their `left_out` counts the rows outside.

    Raises:
        ValueError: With the line and column, if the file is ambiguous or a value is bad.

    Example:
        Sample each draw's users from the towns of Brazil, under a satellite at 61° west::

            towns = read_terminals("towns.csv", satellite=-61, weight="people")
            env = gymnasium.make("sat_env:BeamGrid-v0", traffic=towns)
    """
    terminals, summary, notes = read_with_notes(
        path,
        row=row,
        satellite=satellite,
        satellite_latitude=satellite_latitude,
        altitude_km=altitude_km,
        beams=beams,
        beamwidth=beamwidth,
        layout=layout,
        colour=colour,
        demand=demand,
        weight=weight,
        system=system,
        lat=lat,
        lon=lon,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        skip_bad_rows=skip_bad_rows,
    )
    if terminals.left_out:
        notes = (summary, *notes)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return terminals


def read_with_notes(
    path: str | os.PathLike[str],
    system: System | str | None = None,
    *,
    demand: str | int | None = None,
    weight: str | int | None = None,
    **options: Any,
) -> TerminalsWithNotes:
    """Read as `read_terminals` does, but return the notes instead of warning.

    `options` are the rest of its keywords: the fields of `Placement` and of `FileOptions`.
    """
    if demand is not None and weight is not None:
        raise ValueError(
            "--demand makes each row a user, and --weight samples users from the rows; give one"
        )
    check_column("demand", demand)
    check_column("weight", weight)
    if not isinstance(system, System | str | None):
        raise TypeError(f"system must be a sat_env.System or a preset's name, not {system!r}")
    placement = Placement.taken_from(options)  # This leaves only the file's options.
    has_two_files = placement.layout is not None
    file_options = FileOptions(**options, shared=has_two_files)
    if system is None and placement.makes_layout:
        system = LAYOUT_PRESET
    system = checked_system(system)
    system, beam_row, notes = _place_beams(system, placement, file_options)

    wanted = []
    if demand is not None:
        wanted.append(WantedColumn(demand, unit="mbps"))
    if weight is not None:
        wanted.append(WantedColumn(weight))
    weighted = weight is not None
    geographic = _needs_degrees(system, placement)
    data = read_bytes(Path(path), MAX_BYTES)
    try:
        columns = read_columns(data, file_options, geographic, wanted)
        located = _locate(columns, system, placement, beam_row)
        terminals = _covered_terminals(columns.values, located, weighted)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    summary = _summary(columns.values, located, weighted)
    return TerminalsWithNotes(terminals, summary, (*notes, *columns.notes))


def _place_beams(
    system: System, placement: Placement, options: FileOptions
) -> tuple[System, RowOnMap | None, list[str]]:
    """Put the beams where `layout` or `row` says. Return the system, any row, and notes."""
    if placement.layout is not None:
        options = dataclasses.replace(options, lat=None, lon=None, takes_lat_lon=False)
        system, notes = read_layout(placement.layout, system, placement, options)
        return system, None, [f"in {placement.layout}, {note}" for note in notes]
    if placement.row is None:
        return system, None, []
    if system.layout is not None:
        raise ValueError(
            "--row places the paper's row of beams, but this system has a layout; "
            "use --satellite LON instead"
        )
    beam_row = lay_row(placement.row, system.beams)
    return dataclasses.replace(system, radius_km=beam_row.radius_km), beam_row, []


def _needs_degrees(system: System, placement: Placement) -> bool | None:
    """Return True for latitude and longitude, False for x_km and y_km, or None if either serves."""
    if placement.row is not None or placement.satellite is not None:
        return True
    if viewpoint_of(system.layout) is None:  # Nothing says where on Earth the beams lie.
        return False
    return None


class _Located(NamedTuple):
    """Where each row lies among a system's beams, and which rows they cover."""

    system: System
    positions_km: FloatArray
    inside: BoolArray
    too_low: int = 0  # The number of rows from which the satellite is too low.


def _locate(
    columns: Columns, system: System, placement: Placement, beam_row: RowOnMap | None
) -> _Located:
    places = columns.values[:, :2]
    if columns.geographic and beam_row is None:
        return _seen_from_orbit(places, system, placement)
    positions_km = places if beam_row is None else project(beam_row, places)
    inside = covering.inside(positions_km, system)
    if not inside.any():
        if beam_row is None:
            raise explain_km(places, system)
        raise explain_deg(places, beam_row, system)
    return _Located(system, positions_km, inside)


def _seen_from_orbit(places: FloatArray, system: System, placement: Placement) -> _Located:
    """Locate places under the system's beams, or under new beams that are laid over them."""
    viewpoint = placement.viewpoint(system) or viewpoint_of(system.layout)
    assert viewpoint is not None  # Without a row or a satellite, degrees are not read.
    positions_km, elevation_deg = viewpoint.to_view(places)
    seen = elevation_deg >= covering.LOWEST_ELEVATION_DEG
    if not seen.any():
        raise explain_hidden(places, viewpoint)
    lays_new_beams = placement.satellite is not None and placement.layout is None
    if lays_new_beams:
        width_deg = placement.beamwidth
        if width_deg is None:
            beams = placement.beams or covering.DEFAULT_BEAMS
            width_deg = covering.narrowest_width(positions_km[seen], beams, viewpoint.altitude_km)
        radius_km = radius_of(width_deg, viewpoint.altitude_km)
        layout = covering.grid_over(positions_km[seen], radius_km, viewpoint)
        system = covering.with_beams(system, layout, radius_km)
        inside = seen
    else:
        inside = seen & covering.inside(positions_km, system)
        if not inside.any():
            raise explain_view(places, viewpoint, system)
    return _Located(system, positions_km, inside, too_low=int((~seen).sum()))


def _amounts(values: FloatArray) -> FloatArray | None:
    """Return the demands or the weights, which follow the two coordinates if they were read."""
    return values[:, 2] if values.shape[1] > 2 else None


def _covered_terminals(values: FloatArray, located: _Located, weighted: bool) -> Terminals:
    """Return the terminals inside the beams, with any demands or weights."""
    amounts = _amounts(values[located.inside])
    if weighted and not np.any(amounts):
        raise ValueError("every row inside the beams has weight 0; choose another --weight column")
    return Terminals(
        located.positions_km[located.inside],
        demand_mbps=None if weighted else amounts,
        weight=amounts if weighted else None,
        system=located.system,
        left_out=int((~located.inside).sum()),
    )


def _summary(values: FloatArray, located: _Located, weighted: bool) -> str:
    """Say how many rows the beams cover, and how much is left out."""
    inside = located.inside
    beams = describe_beams(located.system)
    summary = f"{inside.sum():,} of {len(inside):,} rows are inside the {beams}"
    if not inside.all():
        summary += f"; {(~inside).sum():,} left out"
        amounts = _amounts(values)
        if amounts is not None and amounts.any():
            percent = 100 * amounts[~inside].sum() / amounts.sum()
            summary += f", with {percent:.4g}% of the {'weight' if weighted else 'demand'}"
    if located.too_low:
        summary += f"; for {located.too_low:,} of them the satellite is below "
        summary += f"{covering.LOWEST_ELEVATION_DEG:g}° of elevation"
    return summary
