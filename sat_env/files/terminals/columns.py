"""Read checked columns of numbers from a file in any supported format."""

import codecs
import dataclasses
import re
from collections.abc import Sequence
from statistics import mode
from typing import SupportsIndex

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.delimited import COMMENT_MARK, decode_text, open_text
from sat_env.files.terminals.geojson import open_geojson
from sat_env.files.terminals.header import GEOGRAPHIC, NEEDS_BEAMS, coordinate_columns, has_degrees
from sat_env.files.terminals.labels import number_names
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.rows import RowReader
from sat_env.files.terminals.table import FileOptions, InputTable, Row, WantedColumn, filled, pick
from sat_env.files.terminals.units import is_units_row, wrong_unit
from sat_env.files.terminals.workbook import WORKBOOK_STARTS, open_workbook
from sat_env.kernels.arrays import FloatArray

MAX_BYTES = 500_000_000

_COORDINATES = 2  # The first two columns that are read hold the coordinates.
_HEAD_LENGTH = 4096  # This much of a file's start is searched for signs of its format.
_JSON = re.compile(
    r"""
      \A \s* (?: \{ \s* "                  # The text starts with an object's first key,
               | \[ \s* [\[{] )            # or with a list of lists or of objects,
    | "type": \ * "FeatureCollection"      # or else it has GeoJSON's own mark.
    """,
    re.VERBOSE,
)
_TO_POINTS = "convert it to GeoJSON points or CSV, for example with ogr2ogr or QGIS"
_TO_CSV = "export the columns that you need as CSV"
_COMPRESSED_STARTS = (
    rb"\x1f\x8b",  # gzip
    rb"BZh\d1AY",  # bzip2
    rb"\xfd7zXZ",  # xz
    rb"7z\xbc\xaf",  # 7-Zip
    rb"Rar!\x1a",  # RAR
    rb"\x28\xb5\x2f\xfd",  # Zstandard
)
_XML_ROOT = rb"<(?:[?!].*<)?"  # The root's tag may follow a declaration or comments.
# The formats that are not read. Each key is a pattern of the bytes that such a file starts with.
_OTHER_FORMATS = {
    b"|".join(_COMPRESSED_STARTS): "compressed; unpack it",
    _XML_ROOT + rb"kml\b": f"KML; {_TO_POINTS}",
    _XML_ROOT + rb"gpx\b": f"GPX; {_TO_POINTS}",
    rb"<(?:\?xml|(?i:!doctype|html|table))\b": "XML or HTML; save the table as CSV or XLSX",
    rb"\x00\x00\x27\x0a": f"a shapefile; {_TO_POINTS}",
    rb"SQLite format 3\x00": f"a GeoPackage or SQLite database; {_TO_POINTS}",
    rb"PAR1\x15|ARROW1\x00": "Parquet or Arrow; convert it to CSV, for example with pandas",
    rb"MATLAB \d\.\d MAT": "a MAT file; write it as CSV with MATLAB's writetable",
    rb"CDF[\x01\x02\x05]|\x89HDF": f"NetCDF or HDF5; {_TO_CSV}",
    rb"\x93NUMPY": "a NumPy array; write it as CSV with numpy.savetxt",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF raster; export its cells as CSV, with one row for each",
    rb"%PDF-": f"a PDF document; {_TO_CSV}",
}


@dataclasses.dataclass(frozen=True)
class Columns:
    """The numbers in a file, with a row for each place and the coordinates first.

    Attributes:
        values: The numbers, of shape (places, columns).
        geographic: Whether the coordinates are latitude and longitude.
        reader: The reader, which knows the line and the column that each value came from.
        found: The further columns that the file has, in the order of `values`.
        names: The names in each further column of text labels. Its values are indices into them.
    """

    values: FloatArray
    geographic: bool
    reader: RowReader
    found: list[WantedColumn]
    names: dict[WantedColumn, list[str]]

    def position(self, wanted: WantedColumn) -> int | None:
        """Return which column of the values this is, or None if the file does not have it."""
        return _COORDINATES + self.found.index(wanted) if wanted in self.found else None

    @property
    def unread(self) -> list[str]:
        """The names of the file's other columns."""
        table = self.reader.table
        read = self.reader.columns
        others = [name for index, name in enumerate(table.header) if index not in read]
        return [name for name in (*others, *table.left_out) if name.strip()]

    @property
    def notes(self) -> list[str]:
        """What was skipped or assumed."""
        return self.reader.table.notes

    def line(self, row: SupportsIndex) -> str:
        """Name the line of the file that a row of the values came from."""
        return self.reader.table.line(self.reader.lines_read()[row])

    def place(self, row: SupportsIndex, column: int) -> str:
        """Name the cell of the file that a value came from."""
        line = self.reader.lines_read()[row]
        return self.reader.table.place(line, self.reader.columns[column])


def read_columns(
    data: bytes,
    options: FileOptions,
    geographic: bool | None,
    others: Sequence[WantedColumn],
    needs_beams: str = NEEDS_BEAMS,
) -> Columns:
    """Read the coordinates in a file, and any other columns of numbers.

    Args:
        data: The content of the file.
        options: How to read it.
        geographic: Whether to read latitude and longitude, rather than x_km and y_km. None reads
            them if the file has them.
        others: The further columns.
        needs_beams: The error for a file that has only degrees, if kilometres are wanted.
    """
    table = _open(data, options, others)
    if not table.is_geojson:
        chosen = [wanted.chosen for wanted in others if wanted.chosen is not None]
        table = _fit_header(table, chosen)
    if geographic is None:
        geographic = has_degrees(table)
    if table.is_geojson and not geographic:
        raise ValueError(needs_beams)

    # A table from GeoJSON has just the wanted columns, in their order.
    columns = [0, 1] if table.is_geojson else coordinate_columns(table, geographic, needs_beams)
    units = list(GEOGRAPHIC) if geographic else ["km", "km"]
    found = []
    for wanted in others:
        for name in wanted.among(table.header):
            columns.append(len(columns) if table.is_geojson else tables.find_column(table, name))
            units.append(wanted.unit)
            found.append(wanted)
    coordinates = columns[:_COORDINATES]
    further_columns = columns[_COORDINATES:]
    for index in further_columns:
        if index in coordinates:
            raise ValueError(f"{table.column(index)} is a coordinate already; choose another")

    table = _check_units(table, columns, units)
    names = {}
    for wanted, index in zip(found, further_columns, strict=True):
        if wanted.unit == "label":
            table, names[wanted] = number_names(table, index, coordinates, units)
    reader = RowReader(table, columns, units)
    return Columns(reader.read(), geographic, reader, found, names)


def _open(data: bytes, options: FileOptions, wanted: Sequence[WantedColumn]) -> InputTable:
    """Tell the format from the content, since exports often carry the wrong extension."""
    notes: list[str] = []
    head = data[:_HEAD_LENGTH].removeprefix(codecs.BOM_UTF8).lstrip()
    for start, description in _OTHER_FORMATS.items():
        if re.match(start, head, re.DOTALL):
            raise ValueError(f"it is {description}")
    if data.startswith(WORKBOOK_STARTS):
        if options.encoding is not None and not options.shared:
            raise ValueError("a workbook has no code page; leave out --encoding")
        return open_workbook(data, options, notes)
    if options.sheet is not None and not options.shared:
        raise ValueError("a text file has no sheets; leave out --sheet")
    chosen = [options.lat, options.lon, *(column.chosen for column in wanted)]
    names = [name for name in chosen if isinstance(name, str)]
    text = decode_text(data, options.encoding, names, notes)
    if _JSON.search(text[:_HEAD_LENGTH]):
        return open_geojson(text, options, wanted, notes)
    return open_text(text, options, notes)


def _fit_header(table: InputTable, wanted: Sequence[str | int]) -> InputTable:
    """If the coordinates are given by number, take the table's width from its rows.

    A header that is absent, or has another width, is replaced by empty names.
    """
    columns = table.options.numbered_coordinates
    if not columns or any(tables.columns_called(table.header, name) for name in wanted):
        return table
    rows = table.head(tables.MAX_TITLE_ROWS + 1)
    data_rows = [row for row in rows if all(map(is_number, pick(row, columns), GEOGRAPHIC))]
    widths = [len(row) for row in data_rows]
    if not widths or mode(widths) == len(table.header):
        return table
    caption = " ".join(table.header) or table.caption
    return dataclasses.replace(table, header=("",) * mode(widths), caption=caption)


def _check_units(table: InputTable, columns: Sequence[int], units: Sequence[str]) -> InputTable:
    """Refuse a column in the wrong unit. Return the table without its row of units, if any."""
    filled_rows = ((line, cells) for line, cells in table.rows() if filled(cells))
    line, first_row = next(filled_rows, (0, ()))
    # Names with no cell below them may be the rest of the last name, as in "demand, kbps".
    surplus_names = table.header[len(first_row) :] if first_row else ()
    units_row: Row = ()
    if not table.is_geojson and is_units_row(first_row, columns):
        units_row = first_row
        if len(units_row) > len(table.header) and COMMENT_MARK.fullmatch(str(units_row[0])):
            units_row = units_row[1:]  # The comment mark is in no column.
    # With spaces as the delimiter an empty cell vanishes, so any unit may be any column's.
    has_gaps = table.delimiter == " " and len(units_row) != len(table.header)
    for index, unit in zip(columns, units, strict=True):
        stated = units_row if has_gaps else pick(units_row, [index])
        labels = [table.header[index], table.caption, *surplus_names]
        expected = wrong_unit(unit, labels, stated)
        if expected is not None:
            raise ValueError(
                f"{table.column(index)} is not in {expected}, going by "
                f"{tables.listed([*labels, *stated])}; convert its values and correct the label"
            )
    if not units_row:
        return table
    table.notes.append(f"skipped a row of units: {table.line(line)}")
    return table.below(line)
