"""The table that every file format is turned into, and how its columns are found and named."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from numbers import Integral
from string import ascii_uppercase
from typing import NamedTuple

MAX_ROWS = 1_000_000
MAX_COLUMNS = 16_384  # As in Excel.
MAX_TITLE_ROWS = 200
DECIMAL_MARKS = {".": "point", ",": "comma"}
_LONGEST_SHOWN = 40  # A message shows this many characters of a cell.
# A column "number" from here up is more likely a name, such as a year.
_LEAST_INDEX_LIKE_NAME = 1000
_WHOLE_NUMBER = re.compile(r"\s*-?[0-9]{1,9}\s*")
# A column's usual name may end in one of these, as in amplifier_id.
_NUMBER_SUFFIXES = ("id", "index", "no", "nr", "number")

CellValue = str | float
"""Text as it was typed, or a number that the file stores as one."""
Row = Sequence[CellValue]
NumberedRow = tuple[int, Row]
"""The line on which a row starts, counted from 1, and its cells."""


@dataclass(frozen=True)
class FileOptions:
    """How to read a file. `read_terminals` explains each field but the last two.

    Attributes:
        shared: Whether the options were given for two files, the terminals and the layout. A sheet
            or a code page that does not suit this file is then taken to be meant for the other.
        takes_lat_lon: Whether `lat` and `lon` can apply to this file. They never apply to a layout,
            so its messages must not recommend them.
    """

    lat: str | int | None = None
    lon: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False
    shared: bool = False
    takes_lat_lon: bool = True

    def __post_init__(self) -> None:
        check_column("lat", self.lat)
        check_column("lon", self.lon)
        if self.lat is not None and str(self.lat) == str(self.lon):
            raise one_column_for_both()
        for name, value in [("sheet", self.sheet), ("encoding", self.encoding)]:
            if not isinstance(value, str | None):
                raise TypeError(f"{name} must be a name, given as a string, not {value!r}")
        if self.skip_bad_rows not in (True, False):
            raise TypeError(f"skip_bad_rows must be True or False, not {self.skip_bad_rows!r}")
        if self.decimal not in (None, *DECIMAL_MARKS, *DECIMAL_MARKS.values()):
            raise ValueError(f"--decimal is point or comma, not {self.decimal!r}")

    @property
    def chooses_coordinates(self) -> bool:
        """Whether the user gave `lat` or `lon`."""
        return self.lat is not None or self.lon is not None

    @property
    def numbered_coordinates(self) -> list[int]:
        """The indices of latitude and longitude if both are given by number, and otherwise []."""
        lat = position(self.lat)
        lon = position(self.lon)
        return [] if lat is None or lon is None else [lat, lon]


class WantedColumn(NamedTuple):
    """A column of numbers to read besides the coordinates.

    Attributes:
        chosen: The name or the number that the user gave, if any.
        unit: "mbps", "label" for a number or a name that only stands for something, or "" for any
            number that is not negative.
        usual_names: What to look for if the user chose none. The column may then be absent.
    """

    chosen: str | int | None
    unit: str = ""
    usual_names: tuple[str, ...] = ()

    def among(self, header: Sequence[str]) -> list[str | int]:
        """Return the name or number to look for, or nothing for an absent, optional column."""
        if self.chosen is not None:
            return [self.chosen]
        found = [name for name in header if plain_name(name) in self.usual_names]
        if not found:
            spellings = {name + suffix for name in self.usual_names for suffix in _NUMBER_SUFFIXES}
            found = [name for name in header if plain_name(name) in spellings]
        if len(found) > 1:
            raise ValueError(
                f"several columns could be the {self.usual_names[0]} ({listed(found)}); "
                "rename all but one"
            )
        return [*found]


@dataclass(frozen=True)
class InputTable:
    """A table found in a file.

    Attributes:
        options: How the user asked for the file to be read.
        notes: What has been skipped or assumed so far. Each stage of reading adds to it.
        rows: Returns the rows below the header. It starts from the first on every call.
        header: The names of the columns, which are empty if the file has none.
        delimiter: What separates the cells, in a text file.
        sheet: The name of the sheet, in a workbook. GeoJSON has neither this nor a delimiter.
        caption: Text that may describe the columns but cannot be matched to them one by one.
        left_out: The names of a GeoJSON file's other properties, which its rows do not hold.
    """

    options: FileOptions
    notes: list[str]
    rows: Callable[[], Iterator[NumberedRow]]
    header: tuple[str, ...] = ()
    delimiter: str | None = None
    sheet: str | None = None
    caption: str = ""
    left_out: tuple[str, ...] = ()

    @property
    def is_geojson(self) -> bool:
        return self.delimiter is None and self.sheet is None

    def below(self, line: int) -> "InputTable":
        """Return the part of the table that lies below a line."""

        def is_above(row: NumberedRow) -> bool:
            row_line, _ = row
            return row_line <= line

        return replace(self, rows=lambda: dropwhile(is_above, self.rows()))

    def head(self, count: int) -> Iterator[Row]:
        """Yield the cells of the first rows, for a look at the table before it is read.

        It stops at a line that cannot be split, so that a bad row above it is reported first.
        """
        with suppress(ValueError):
            yield from (cells for _, cells in islice(self.rows(), count))

    def line(self, number: int) -> str:
        """Name a row for a message, as the file's format counts it."""
        if self.sheet is not None:
            return f"sheet {self.sheet!r}, row {number}"
        return f"feature {number}" if self.is_geojson else f"line {number}"

    def column(self, index: int) -> str:
        """Name a column for a message, such as "column 2 ('lat')"."""
        name = self.header[index]
        if self.is_geojson:
            return quoted(name)
        label = index + 1 if self.sheet is None else _letters(index)
        return f"column {label} ({quoted(name)})" if name else f"column {label}"

    def place(self, line: int, column: int) -> str:
        """Name a cell for a message, such as "line 4, column 2 ('lat')"."""
        return f"{self.line(line)}, {self.column(column)}"


def _letters(index: int) -> str:
    """Return a spreadsheet's name for a column: A, B, ..., Z, AA."""
    full_alphabets, last_letter = divmod(index, len(ascii_uppercase))
    leading = _letters(full_alphabets - 1) if full_alphabets else ""
    return leading + ascii_uppercase[last_letter]


def quoted(cell: CellValue) -> str:
    """Show a cell in a message, shortened and with control characters escaped."""
    text = str(cell).strip()
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - len("...")] + "..."
    return repr(text)


def filled(cells: Sequence[CellValue]) -> list[CellValue]:
    """Return the cells that are not blank."""
    return [cell for cell in cells if str(cell).strip()]


def listed(cells: Sequence[CellValue], most: int = 12) -> str:
    """Show the first few cells that are not blank."""
    shown = filled(cells)
    return ", ".join(map(quoted, shown[:most])) + (", ..." if len(shown) > most else "")


def pick(row: Row, columns: Sequence[int]) -> list[CellValue]:
    """Return a row's cells in the given columns, with blanks for those beyond its end."""
    return [row[index] if index < len(row) else "" for index in columns]


def plain_name(name: CellValue) -> str:
    """Drop what varies between spellings of a name: case, accents, spaces and punctuation."""
    with_separate_accents = unicodedata.normalize("NFKD", str(name))
    return "".join(filter(str.isalnum, with_separate_accents.casefold()))


def too_many_rows() -> ValueError:
    return ValueError(
        f"more than the limit of {MAX_ROWS:,} rows; keep the region that you need, "
        "or merge neighbours into one row with a --weight column"
    )


def too_many_columns(place: str) -> ValueError:
    return ValueError(
        f"{place} has more than the limit of {MAX_COLUMNS:,} columns; give each place a row of "
        "its own, and keep only the columns that you need"
    )


def one_column_for_both() -> ValueError:
    return ValueError(
        "latitude and longitude cannot be the same column; if each cell holds both, split them "
        "into two columns of bare numbers, called latitude and longitude, and leave out --lat "
        "and --lon"
    )


def check_column(keyword: str, column: object) -> None:
    """Refuse a value that is neither the name nor the number of a column."""
    if isinstance(column, bool) or not isinstance(column, str | Integral | None):
        raise TypeError(f"{keyword} must be a column's name or its number, not {column!r}")


def position(column: str | int | None) -> int | None:
    """Return the index of a column that is given by its number, and None for a name."""
    if not _WHOLE_NUMBER.fullmatch(str(column)):
        return None
    number = int(str(column))
    if number < 1:
        raise ValueError(f"there is no column {number}; columns are numbered from 1")
    return number - 1


def columns_called(header: Row, name: str | int) -> list[int]:
    """Return the columns with exactly this name, or else those that only spell it differently."""
    if not isinstance(name, str):
        return []
    # A workbook stores the heading 2020 as the number 2020.0.
    spellings = (name.strip(), f"{name.strip()}.0")
    exact = [index for index, cell in enumerate(header) if str(cell).strip() in spellings]
    plain = plain_name(name)
    if exact or not plain:
        return exact
    return [index for index, cell in enumerate(header) if plain_name(cell) == plain]


def find_column(table: InputTable, column: str | int) -> int:
    """Return the index of the column with this name or, if there is none, with this number."""
    called = columns_called(table.header, column)
    if called:
        return only_column(table, called, quoted(column))
    index = position(column)
    if index is not None and index < len(table.header):
        return index
    is_meant_as_number = index is not None and index < _LEAST_INDEX_LIKE_NAME
    if is_meant_as_number or not filled(table.header):
        raise ValueError(
            f"it has no column {column!r}; give a number from 1 to {len(table.header)}"
        )
    wanted = plain_name(column)
    plain = [plain_name(cell) for cell in table.header]
    close = [cell for cell in plain if wanted and wanted in cell]
    close += difflib.get_close_matches(wanted, plain, n=1)
    advice = ""
    if close:
        closest = table.header[plain.index(close[0])]
        advice = f"did you mean {quoted(closest)}? "
    raise ValueError(
        f"no column is called {quoted(column)}; {advice}it has {listed(table.header, most=30)}"
    )


def only_column(table: InputTable, columns: Sequence[int], meaning: str) -> int:
    """Return the one column that could have this meaning, or refuse to choose."""
    if len(columns) > 1:
        raise ValueError(
            f"both {table.column(columns[0])} and {table.column(columns[1])} could be {meaning}; "
            "rename one of them"
        )
    return columns[0]
