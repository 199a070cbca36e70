"""Find where a table begins, and which of its columns hold the coordinates."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import FileOptions, InputTable, NumberedRow, Row, filled

# These match a column's `plain_name`, such as "latdegn" for "Lat (deg N)".
_DEGREES = r"(?:deg|degrees?|decimal|dec|dd|wgs84)*"
_USUAL_NAMES = {
    "latitude": rf"(?:lat|latitude?|latitudine|breitengrad){_DEGREES}(?:n|north)?",
    "longitude": rf"(?:lon|lng|long|longitude?|longitudine|langengrad){_DEGREES}(?:e|east)?",
    "x_km": "xkm",
    "y_km": "ykm",
}
GEOGRAPHIC = ("latitude", "longitude")
NEEDS_BEAMS = (
    "it has latitude and longitude, so say where the beams lie: --satellite LON lays beams over "
    "all of it, and --row LAT,LON,LAT,LON gives the centres of the first and the last of a row"
)
_NEEDS_DEGREES = (
    "it has x_km and y_km, which are already measured among the beams; leave out --row or "
    "--satellite, which are for latitude and longitude"
)


def find_header(
    rows: Iterable[NumberedRow], options: FileOptions
) -> tuple[NumberedRow | None, list[NumberedRow]]:
    """Return the header, if one is found, and the rows of text above it.

    The header is the first row that names the coordinates. When both are given by number, it is
    a row of words above their first values. If the table has no such row, the header has no cells.
    """
    numbered = options.numbered_coordinates
    above: list[NumberedRow] = []
    for line, cells in rows:
        if line > tables.MAX_TITLE_ROWS + 1:
            break
        if numbered:
            if all(map(is_number, tables.pick(cells, numbered), GEOGRAPHIC)):
                header = _header_above(above, (line, cells), numbered)
                header_line, names = header
                # A header with no cells has the number of the line just above the data.
                first_line = header_line if names else header_line + 1
                return header, [(number, title) for number, title in above if number < first_line]
        elif any(_has_coordinates(cells, options, geographic) for geographic in (True, False)):
            return (line, cells), above
        if filled(cells):
            above.append((line, cells))
    return None, above


def _header_above(above: list[NumberedRow], first: NumberedRow, columns: list[int]) -> NumberedRow:
    """Choose the header among the rows above the first row of data. It may have no cells."""

    def has_names(cells: Row) -> bool:
        names = filled(tables.pick(cells, columns))
        return len(names) == 2 and not any(map(is_number, names, GEOGRAPHIC))

    named = [(line, cells) for line, cells in above if has_names(cells)]
    if named:
        _, first_cells = first
        as_wide_as_data = ((line, cells) for line, cells in named if len(cells) == len(first_cells))
        return next(as_wide_as_data, named[-1])
    # Only single cells are taken for titles, so that a bad first row is still reported.
    first_line = next(line for line, cells in [*above, first] if len(filled(cells)) > 1)
    return first_line - 1, []


def table_below(whole: InputTable, header: NumberedRow, titles: list[NumberedRow]) -> InputTable:
    """Return the part of a file or sheet that starts at a header, and note what lies above it."""
    line, names = header
    word = "line" if whole.sheet is None else "row"
    start = f"the header is {word} {line}" if names else f"the data start at {word} {line + 1}"
    if titles:
        whole.notes.append(f"{start}; skipped {len(titles)} {word}(s) of text above it")
    elif names and whole.options.numbered_coordinates:
        whole.notes.append(f"{start}: {tables.listed(names, most=6)}")
    caption = ""
    if titles and not names:
        _, last_title = titles[-1]
        caption = " ".join(map(str, last_title))
    return dataclasses.replace(whole.below(line), header=tuple(map(str, names)), caption=caption)


def no_header(titles: Sequence[NumberedRow], options: FileOptions) -> ValueError:
    """Say what was looked for, and show the row that most resembles a header."""
    if not titles:
        return ValueError("no rows found; it needs a header, then one row for each place")
    line, cells = max(titles[:10], key=_filled_cells)
    fix = "call the columns x_km and y_km, or latitude and longitude"
    if options.chooses_coordinates:
        fix = f"check --lat ({options.lat or 'latitude'}) and --lon ({options.lon or 'longitude'})"
        fix += ", each a name or a number from 1"
    elif options.takes_lat_lon:
        fix += ", or give --lat and --lon, each a name or a number from 1"
    else:
        fix += ", as --lat and --lon describe only the terminals"
    return ValueError(
        f"found no coordinates in the first {tables.MAX_TITLE_ROWS} lines; {fix} (line {line} has "
        f"{tables.listed(cells)}). If one cell holds both, split it into two columns"
    )


def _filled_cells(row: NumberedRow) -> int:
    _, cells = row
    return len(filled(cells))


def has_degrees(table: InputTable) -> bool:
    """Say whether a table has columns of latitude and longitude."""
    return _has_coordinates(table.header, table.options, geographic=True)


def coordinate_columns(table: InputTable, geographic: bool, needs_beams: str) -> list[int]:
    """Return the columns of latitude and longitude, or else those of x_km and y_km."""
    candidates = _candidates(table.header, table.options, geographic)
    if not all(candidates.values()):
        raise ValueError(_NEEDS_DEGREES if geographic else needs_beams)
    first, second = (tables.only_column(table, found, name) for name, found in candidates.items())
    if first == second:
        raise tables.one_column_for_both()
    return [first, second]


def _has_coordinates(header: Row, options: FileOptions, geographic: bool) -> bool:
    return all(_candidates(header, options, geographic).values())


def _candidates(header: Row, options: FileOptions, geographic: bool) -> dict[str, list[int]]:
    """Return the columns that could hold each of the two coordinates."""
    if not geographic and options.chooses_coordinates:
        return {"x_km": []}  # --lat and --lon name degrees, so no column can hold kilometres.
    first, second = GEOGRAPHIC if geographic else ("x_km", "y_km")
    return {
        first: _columns(header, first, options.lat),
        second: _columns(header, second, options.lon),
    }


def _columns(header: Row, coordinate: str, chosen: str | int | None) -> list[int]:
    """Return the columns that the user chose for a coordinate, or else those with a usual name."""
    if chosen is None:
        names = enumerate(map(tables.plain_name, header))
        return [index for index, name in names if re.fullmatch(_USUAL_NAMES[coordinate], name)]
    index = tables.position(chosen)
    if index is None:
        return tables.columns_called(header, chosen)
    return [index] if index < len(header) else []
