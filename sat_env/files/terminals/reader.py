"""Read a list of terminals and keep those that the beams cover."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sat_env.files.encoding import read_bytes
from sat_env.files.terminals.columns import read_columns
from sat_env.files.terminals.geography import RowOnMap, lay_row, project
from sat_env.files.terminals.table import FileOptions, check_column
from sat_env.kernels.arrays import BoolArray, FloatArray
from sat_env.model.system import System, geometry_of
from sat_env.model.traffic.sources import Terminals

MAX_BYTES = 500_000_000


class TerminalsWithNotes(NamedTuple):
    """Terminals, a line on how many the beams cover, and all that was skipped or assumed."""

    terminals: Terminals
    summary: str
    notes: tuple[str, ...]


def read_terminals(
    path: str | os.PathLike[str],
    *,
    row: str | Sequence[float] | None = None,
    demand: str | int | None = None,
    weight: str | int | None = None,
    system: System | None = None,
    lat: str | int | None = None,
    lon: str | int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
) -> Terminals:
    """Read terminals from a text table, a workbook or GeoJSON points, for use as traffic.

    A column is given by its name or by its number, counted from 1. Rows outside every beam's
    circle are left out. A `UserWarning` reports them, and anything else skipped or assumed.

    Args:
        path: A CSV, TSV, XLSX, XLS, ODS or GeoJSON file with x_km and y_km, or with latitude
            and longitude.
        row: For latitude and longitude, the centres of the first and the last beam as
            (lat, lon, lat, lon). They set the radius of the result's `system`.
        demand: The column of each terminal's demand in Mbps; by default, the system's demand.
        weight: A column such as population. Each draw then samples `system.users` rows in
            proportion to it. Without it, every row is one user.
        system: The satellite; by default, the paper's.
        lat: The column of latitudes, if it has an unusual name or the file has no header.
        lon: The column of longitudes, in the same cases.
        sheet: The name of the sheet to read, if several in a workbook have coordinates.
        encoding: The code page of a text file that is not Unicode.
        decimal: "point" or "comma": the decimal mark, if numbers such as 1,234 are ambiguous.
        skip_bad_rows: Skip rows with a missing or bad value, instead of stopping at the first.

    Returns:
        The terminals inside the beams. Their `left_out` counts the rows outside.

    Raises:
        ValueError: With the line and column, if the file is ambiguous or a value is bad.

    Example:
        Sample each draw's users from the towns between Santiago and Los Ángeles, Chile::

            towns = read_terminals("towns.csv", row=(-33.2, -70.9, -37.5, -72.4), weight="people")
            env = gymnasium.make("sat_env:RowOnMap-v0", traffic=towns)
    """
    terminals, summary, notes = read_with_notes(**locals())  # The only locals are the arguments.
    for note in (summary, *notes) if terminals.left_out else notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return terminals


def read_with_notes(
    path: str | os.PathLike[str], system: System | None = None, **options: Any
) -> TerminalsWithNotes:
    """Take the keywords of `read_terminals`, but return the notes instead of warning."""
    row, demand, weight = (options.pop(name, None) for name in ("row", "demand", "weight"))
    if demand is not None and weight is not None:
        raise ValueError(
            "--demand makes each row a user, and --weight samples users from the rows; give one"
        )
    check_column("demand", demand)
    check_column("weight", weight)
    if not isinstance(system, System | None):
        raise TypeError(f"system must be a sat_env.System, not {system!r}")
    system = system or System()
    beam_row = None if row is None else lay_row(row, system.beams)
    if beam_row is not None:
        system = dataclasses.replace(system, radius_km=beam_row.radius_km)

    amount = [(name, unit) for name, unit in [(demand, "mbps"), (weight, "")] if name is not None]
    file_options, data = FileOptions(**options), read_bytes(Path(path), MAX_BYTES)
    try:
        values, notes = read_columns(data, file_options, beam_row is not None, amount)
        return _on_beams(values, beam_row, system, weight is not None, notes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _on_beams(
    values: FloatArray, beam_row: RowOnMap | None, system: System, weighted: bool, notes: list[str]
) -> TerminalsWithNotes:
    """Turn two columns of coordinates, and perhaps one of demands or weights, into terminals."""
    places = values[:, :2]
    positions_km = places if beam_row is None else project(beam_row, places)
    inside = _inside(positions_km, system)
    if not inside.any():
        why = _explain_deg(places, beam_row, system) if beam_row else _explain_km(places, system)
        raise ValueError(f"none of its {len(places):,} rows is inside a beam. {why}")
    amounts = values[inside, 2] if values.shape[1] > 2 else None
    if weighted and not np.any(amounts):
        raise ValueError("every row inside the beams has weight 0; choose another --weight column")
    terminals = Terminals(
        positions_km[inside],
        demand_mbps=None if weighted else amounts,
        weight=amounts if weighted else None,
        system=system,
        left_out=int((~inside).sum()),
    )
    summary = (
        f"{inside.sum():,} of {len(inside):,} rows are inside the {system.beams} beams "
        f"of radius {system.radius_km:.1f} km"
    )
    if terminals.left_out:
        summary += f"; {terminals.left_out:,} left out"
        if values[:, 2:].any():
            percent = 100 * values[~inside, 2].sum() / values[:, 2].sum()
            summary += f", with {percent:.4g}% of the {'weight' if weighted else 'demand'}"
    return TerminalsWithNotes(terminals, summary, tuple(notes))


def _inside(positions_km: FloatArray, system: System) -> BoolArray:
    # The slack keeps a terminal that was placed on the very edge.
    distance_km = geometry_of(system).distance_to_nearest_km(positions_km)
    return distance_km <= system.radius_km * (1 + 1e-12)


def _span(values: FloatArray) -> str:
    return f"{values.min():g} to {values.max():g}"


def _explain_km(places: FloatArray, system: System) -> str:
    """Say where the places and the beams lie, and guess why no place is inside a beam."""
    radius, end = system.radius_km, system.centres_km[-1] + system.radius_km
    text = (
        f"They lie at x_km {_span(places[:, 0])}, y_km {_span(places[:, 1])}; "
        f"the beams cover x_km {-radius:g} to {end:g}, y_km {-radius:g} to {radius:g}."
    )
    if _inside(places[:, ::-1], system).any():
        return f"{text} x_km and y_km look swapped."
    if _inside(places / 1000, system).mean() > 0.5 and np.abs(places).max() > 10 * end:
        return f"{text} They may be in metres."
    return f"{text} Measure from the centre of the first beam, with x along the row."


def _explain_deg(places: FloatArray, beam_row: RowOnMap, system: System) -> str:
    """Do as `_explain_km`, for places given by latitude and longitude."""
    centres = beam_row.centres_deg
    text = (
        f"They lie at latitude {_span(places[:, 0])}, longitude {_span(places[:, 1])}; the beams' "
        f"centres at latitude {_span(centres[:, 0])}, longitude {_span(centres[:, 1])}."
    )
    sample = places[:: len(places) // 100_000 + 1]

    def covers(row: RowOnMap, guess: FloatArray) -> bool:
        valid = guess[np.abs(guess[:, 0]) <= 90]
        beams = dataclasses.replace(system, radius_km=row.radius_km)
        return len(valid) > 0 and bool(_inside(project(row, valid), beams).any())

    # The coordinates may be swapped in the file, or in --row, which moves the beams.
    ends = centres[[0, -1], ::-1]
    other = lay_row(ends.ravel().tolist(), system.beams) if np.abs(ends[:, 0]).max() <= 90 else None
    if covers(beam_row, sample[:, ::-1]) or (other and covers(other, sample)):
        return f"{text} Latitude and longitude look swapped, in the file or in --row."
    text += " Latitude and longitude do not look swapped"
    if any(covers(beam_row, sample * signs) for signs in ([1, -1], [-1, 1], [-1, -1])):
        return f"{text}, but a sign looks wrong: south and west are negative."
    return f"{text}; move --row over the data."
