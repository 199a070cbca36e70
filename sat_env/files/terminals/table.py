"""What text files and workbooks have in common: a header, found by its names, and rows below it."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

MAX_ROWS = 1_000_000
MAX_TITLE_ROWS = 200

Cell = str | float
"""Text as it was typed, or a number that a workbook stores as one."""
Row = tuple[int, Sequence[Cell]]
"""The line on which a row starts, counted from 1, and its cells."""

_DEGREES = r"(?:deg|degrees?|decimal|dec|dd|wgs84)*"
_COORDINATES = {
    "latitude": re.compile(rf"(?:lat|latitude?|latitudine|breitengrad){_DEGREES}(?:n|north)?"),
    "longitude": re.compile(
        rf"(?:lon|lng|long|longitude?|longitudine|langengrad){_DEGREES}(?:e|east)?"
    ),
    "x_km": re.compile("xkm"),
    "y_km": re.compile("ykm"),
}
GEOGRAPHIC = ("latitude", "longitude")
PLANAR = ("x_km", "y_km")


@dataclass(frozen=True)
class Table:
    """A header and the rows below it, which can be walked once."""

    header: tuple[str, ...]
    rows: Iterator[Row]
    delimiter: str | None = None
    sheet: str | None = None

    def line(self, number: int) -> str:
        return f"line {number}" if self.sheet is None else f"sheet {self.sheet!r}, row {number}"

    def column(self, index: int) -> str:
        return f"column {self._label(index)} ({quoted(self.header[index])})"

    def place(self, line: int, column: int) -> str:
        return f"{self.line(line)}, {self.column(column)}"

    def _label(self, index: int) -> str:
        if self.sheet is None:
            return str(index + 1)
        return (self._label(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def quoted(cell: Cell) -> str:
    """Show a cell in a message: short, and with control characters escaped."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(cells: Sequence[Cell], most: int = 12) -> str:
    """Show the first few cells that hold something."""
    filled = [cell for cell in cells if str(cell).strip()]
    return ", ".join(map(quoted, filled[:most])) + (", ..." if len(filled) > most else "")


def plain_name(name: Cell) -> str:
    """Drop what varies between spellings of a name: case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", str(name)).casefold()))


def is_blank(cells: Sequence[Cell]) -> bool:
    return not any(str(cell).strip() for cell in cells)


def too_many_rows() -> ValueError:
    return ValueError(
        f"more than the limit of {MAX_ROWS:,} rows; keep the region that you need, "
        "or merge neighbours into one row with a --weight column"
    )


def columns_named(header: Sequence[Cell], coordinate: str) -> list[int]:
    """Return every column that goes by one of the usual names of a coordinate."""
    pattern = _COORDINATES[coordinate]
    return [index for index, name in enumerate(header) if pattern.fullmatch(plain_name(name))]


def has_columns(header: Sequence[Cell], pair: tuple[str, str]) -> bool:
    return all(columns_named(header, coordinate) for coordinate in pair)


def find_header(rows: Iterable[Row]) -> tuple[Row | None, list[Row]]:
    """Consume rows up to the header. Return it, if there is one, and the filled rows above it."""
    titles: list[Row] = []
    for line, cells in rows:
        if line > MAX_TITLE_ROWS + 1:
            break
        if has_columns(cells, GEOGRAPHIC) or has_columns(cells, PLANAR):
            return (line, cells), titles
        if not is_blank(cells):
            titles.append((line, cells))
    return None, titles


def no_header(titles: Sequence[Row]) -> ValueError:
    """Say what was looked for, beside the row that most resembles a header."""
    if not titles:
        return ValueError("no rows found; it needs a header, then one row for each terminal")
    line, cells = max(titles[:10], key=lambda row: sum(cell != "" for cell in row[1]))
    return ValueError(
        f"no header in the first {MAX_TITLE_ROWS} lines names the coordinates; call the columns "
        f"x_km and y_km, or latitude and longitude (line {line} has {listed(cells)})"
    )


def coordinate_columns(table: Table, geographic: bool) -> list[int]:
    """Return the two columns of latitude and longitude, or else of x_km and y_km."""
    pair = GEOGRAPHIC if geographic else PLANAR
    if not has_columns(table.header, pair):
        raise ValueError(
            "it has x_km and y_km, which are already measured along the row; leave out --row"
            if geographic
            else "it has latitude and longitude, so say where the beams lie: "
            "--row LAT,LON,LAT,LON gives the centres of the first and the last"
        )
    return [_only(table, columns_named(table.header, name), name) for name in pair]


def named_column(table: Table, name: str) -> int:
    """Return the column that the user means: spelt exactly so, or else nearly so."""
    plain = [plain_name(cell) for cell in table.header]
    exact = [index for index, cell in enumerate(table.header) if cell.strip() == name.strip()]
    near = [index for index, cell in enumerate(plain) if cell and cell == plain_name(name)]
    if exact or near:
        return _only(table, exact or near, quoted(name))
    wanted = plain_name(name)
    close = [cell for cell in plain if wanted and wanted in cell]
    close += difflib.get_close_matches(wanted, plain, n=1)
    hint = f"did you mean {quoted(table.header[plain.index(close[0])])}? " if close else ""
    raise ValueError(f"no column is called {quoted(name)}; {hint}it has {listed(table.header, 30)}")


def _only(table: Table, columns: Sequence[int], meaning: str) -> int:
    if len(columns) > 1:
        raise ValueError(
            f"both {table.column(columns[0])} and {table.column(columns[1])} could be {meaning}; "
            "rename one of them"
        )
    return columns[0]
