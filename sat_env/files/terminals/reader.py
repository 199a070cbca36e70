"""Read a list of terminals and keep those that the beams cover."""

import dataclasses
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sat_env.files.encoding import read_bytes
from sat_env.files.terminals.delimited import open_text
from sat_env.files.terminals.geography import LIMITS_DEG, BeamRow, lay_row, project
from sat_env.files.terminals.numbers import MARKS
from sat_env.files.terminals.rows import Records, read_records
from sat_env.files.terminals.table import GEOGRAPHIC, Table, coordinate_columns, named_column
from sat_env.files.terminals.workbook import open_workbook
from sat_env.kernels.records import FloatArray
from sat_env.model.checks import MAX_DEMAND_MBPS
from sat_env.model.system import System
from sat_env.model.traffic.sources import Terminals

MAX_BYTES = 500_000_000
_LIMITS = LIMITS_DEG | {"km": (-1e15, 1e15), "mbps": (0.0, MAX_DEMAND_MBPS), "": (0.0, 1e100)}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old XLS or a password-protected workbook; save it as XLSX or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


@dataclass(frozen=True)
class Reading:
    """Terminals, a line on how many the beams cover, and all that was skipped or assumed."""

    terminals: Terminals
    summary: str
    notes: tuple[str, ...]


def read_terminals(
    path: str | os.PathLike[str],
    *,
    row: str | Sequence[float] | None = None,
    demand: str | None = None,
    weight: str | None = None,
    system: System | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Terminals:
    """Read terminals from a CSV, TSV or XLSX file, for use as traffic.

    Rows outside every beam's circle are left out and counted in `left_out`. A `UserWarning`
    reports them, and anything else that was skipped or assumed.

    Args:
        path: A table with the columns x_km and y_km, or latitude and longitude.
        row: For latitude and longitude, the centres of the first and the last beam as
            (lat, lon, lat, lon). They set the radius of the result's `system`.
        demand: The column of each terminal's demand in Mbps; by default, the system's demand.
        weight: A column such as population. Each draw then samples `system.users` rows in
            proportion to it, where otherwise every row is one user.
        system: The satellite; by default, the paper's.
        sheet: The sheet of a workbook in which several have coordinates.
        encoding: The code page of a text file that is not Unicode.
        decimal: "point" or "comma", where numbers such as 1,234 leave it open.

    Raises:
        ValueError: With the line and column, if the file is ambiguous or a value is bad.
    """
    reading = read_with_notes(
        path,
        row=row,
        demand=demand,
        weight=weight,
        system=system,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    notes = (reading.summary, *reading.notes) if reading.terminals.left_out else reading.notes
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return reading.terminals


def read_with_notes(
    path: str | os.PathLike[str],
    *,
    row: str | Sequence[float] | None = None,
    demand: str | None = None,
    weight: str | None = None,
    system: System | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Reading:
    """Do as `read_terminals`, but return what there is to report in place of warning."""
    if demand is not None and weight is not None:
        raise ValueError(
            "--demand makes each row a user, and --weight samples users from the rows; give one"
        )
    column = weight if demand is None else demand
    for name, value in [("demand or weight", column), ("sheet", sheet), ("encoding", encoding)]:
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be a name, given as a string, not {value!r}")
    if not isinstance(system, System | None):
        raise TypeError(f"system must be a sat_env.System, not {system!r}")
    mark = _decimal_mark(decimal)
    system = system or System()
    beam_row = None if row is None else lay_row(row, system.beams)
    if beam_row is not None:
        system = dataclasses.replace(system, radius_km=beam_row.radius_km)

    data = read_bytes(Path(path), MAX_BYTES)
    notes: list[str] = []
    try:
        table = _open(data, sheet, encoding, column, notes)
        columns = coordinate_columns(table, geographic=beam_row is not None)
        units = ["km", "km"] if beam_row is None else list(GEOGRAPHIC)
        if column is not None:
            columns.append(_amount_column(table, column, columns, is_demand=demand is not None))
            units.append("" if demand is None else "mbps")
        records = read_records(table, columns, units, mark, notes)
        _check_ranges(table, records, columns, units)
        terminals = _covered(records.values, beam_row, system, weighted=weight is not None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Reading(terminals, _summary(terminals), tuple(notes))


def _decimal_mark(decimal: str | None) -> str | None:
    for mark, name in MARKS.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise ValueError(f"--decimal is point or comma, not {decimal!r}")
    return None


def _open(
    data: bytes, sheet: str | None, encoding: str | None, column: str | None, notes: list[str]
) -> Table:
    """Go by the content, since exports often carry the wrong extension."""
    for start, problem in _FOREIGN.items():
        if data.startswith(start):
            raise ValueError(f"it is {problem}")
    if data.startswith(b"PK\x03\x04"):
        if encoding is not None:
            raise ValueError("a workbook has no code page; leave out --encoding")
        return open_workbook(data, sheet, notes)
    if sheet is not None:
        raise ValueError("a text file has no sheets; leave out --sheet")
    return open_text(data, encoding, column, notes)


def _amount_column(table: Table, name: str, coordinates: Sequence[int], is_demand: bool) -> int:
    index = named_column(table, name)
    if index in coordinates:
        raise ValueError(f"{table.column(index)} is a coordinate, not a demand or a weight")
    if is_demand and re.search(r"(?<![a-z])[kg]?b(?:ps|it/s|/s)", table.header[index].lower()):
        raise ValueError(f"{table.column(index)} is not in Mbps; convert it and rename it")
    return index


def _check_ranges(
    table: Table, records: Records, columns: Sequence[int], units: Sequence[str]
) -> None:
    for values, column, unit in zip(records.values.T, columns, units, strict=True):
        low, high = _LIMITS[unit]
        bad = np.flatnonzero((values < low) | (values > high))
        if bad.size == 0:
            continue
        fix = "correct it or remove the row"
        if unit == "latitude" and _could_swap(records.values):
            fix = "latitude and longitude look swapped"
        raise ValueError(
            f"{table.place(records.lines[bad[0]], column)}: {values[bad[0]]:g} is not between "
            f"{low:g} and {high:g}; {fix}"
        )


def _could_swap(values: FloatArray) -> bool:
    """Say whether the columns would be valid the other way round, with most rows to gain."""
    latitude, longitude = np.abs(values[:, :2].T)
    return bool(longitude.max() <= 90 and latitude.max() <= 360 and (latitude > 90).mean() > 0.05)


def _covered(
    values: FloatArray, beam_row: BeamRow | None, system: System, weighted: bool
) -> Terminals:
    places = values[:, :2]
    positions_km = places if beam_row is None else project(beam_row, places)
    inside = _inside(positions_km, system)
    if not inside.any():
        raise ValueError(
            f"none of its {len(places):,} rows is inside a beam. "
            + (_far_km(places, system) if beam_row is None else _far_deg(places, beam_row, system))
        )
    amounts = values[inside, 2] if values.shape[1] > 2 else None
    if weighted and not np.any(amounts):
        raise ValueError("every row inside the beams has weight 0; choose another --weight column")
    return Terminals(
        positions_km[inside],
        demand_mbps=None if weighted else amounts,
        weight=amounts if weighted else None,
        system=system,
        left_out=int((~inside).sum()),
    )


def _inside(positions_km: FloatArray, system: System) -> NDArray[np.bool_]:
    x_km, y_km = positions_km.T
    spacing_km = 2 * system.radius_km
    beam = np.clip(np.round(x_km / spacing_km), 0, system.beams - 1)
    # The slack keeps a terminal that was placed on the very edge.
    return np.hypot(x_km - spacing_km * beam, y_km) <= system.radius_km * (1 + 1e-12)


def _span(values: FloatArray) -> str:
    return f"{values.min():g} to {values.max():g}"


def _far_km(places: FloatArray, system: System) -> str:
    radius, end = system.radius_km, system.radius_km * (2 * system.beams - 1)
    text = (
        f"They lie at x_km {_span(places[:, 0])}, y_km {_span(places[:, 1])}; "
        f"the beams cover x_km {-radius:g} to {end:g}, y_km {-radius:g} to {radius:g}."
    )
    if _inside(places[:, ::-1], system).any():
        return f"{text} x_km and y_km look swapped."
    if _inside(places / 1000, system).mean() > 0.5 and np.abs(places).max() > 10 * end:
        return f"{text} They may be in metres."
    return f"{text} Measure from the centre of the first beam, with x along the row."


def _far_deg(places: FloatArray, beam_row: BeamRow, system: System) -> str:
    centres = beam_row.centres_deg
    text = (
        f"They lie at latitude {_span(places[:, 0])}, longitude {_span(places[:, 1])}; the beams' "
        f"centres at latitude {_span(centres[:, 0])}, longitude {_span(centres[:, 1])}."
    )
    sample = places[:: len(places) // 100_000 + 1]

    def covered(guess: FloatArray) -> int:
        valid = guess[np.abs(guess[:, 0]) <= 90]
        return int(_inside(project(beam_row, valid), system).sum()) if len(valid) else 0

    # A swapped --row is a different row, so it needs its own trial.
    ends = centres[[0, -1], ::-1]
    swapped = covered(sample[:, ::-1])
    if np.abs(ends[:, 0]).max() <= 90:
        other = lay_row(ends.ravel().tolist(), system.beams)
        other_system = dataclasses.replace(system, radius_km=other.radius_km)
        swapped = max(swapped, int(_inside(project(other, sample), other_system).sum()))
    if swapped:
        return f"{text} Latitude and longitude look swapped, in the file or in --row."
    text += " Latitude and longitude do not look swapped"
    if any(covered(sample * signs) for signs in ([1, -1], [-1, 1], [-1, -1])):
        return f"{text}, but a sign looks wrong: south and west are negative."
    return f"{text}; move --row over the data."


def _summary(terminals: Terminals) -> str:
    inside, system = len(terminals.positions_km), terminals.system
    text = (
        f"{inside:,} of {inside + terminals.left_out:,} rows are inside the {system.beams} beams "
        f"of radius {system.radius_km:.1f} km"
    )
    return f"{text}; {terminals.left_out:,} left out" if terminals.left_out else text
