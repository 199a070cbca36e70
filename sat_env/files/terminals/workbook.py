"""Read XLSX, XLS and ODS workbooks. The sheet to read is the one that has coordinates."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import TYPE_CHECKING
from xml.parsers import expat

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.header import find_header, no_header, table_below
from sat_env.files.terminals.table import CellValue, FileOptions, InputTable, NumberedRow, listed

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # ZIP for XLSX and ODS, then XLS
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SPARSE_CELLS = 25_000_000
_CHUNK_BYTES = 1 << 20
_OTHER_ARCHIVES = {
    ".kml": "KMZ; convert it to GeoJSON points or CSV",
    ".shp": "a zipped shapefile; convert it to GeoJSON points or CSV",
    ".npy": "a NumPy archive; write its arrays as CSV with numpy.savetxt",
}
_FILLED_CELL = re.compile(
    rb"""
    c \  [^<>]*?                                                  # A cell's tag, <c ...>,
    \b r=" (?P<letters> [A-Z]{1,9} ) (?P<number> \d{1,12} ) "     # with its place, such as B12,
    [^<>]* (?<!/) >                                               # which does not close itself,
    < (?!/)                                                       # and has another tag inside.
    """,
    re.VERBOSE,
)
# Besides its places, a sheet may have titles, a header and a row of units.
_MOST_SHEET_ROWS_BESIDES = tables.MAX_TITLE_ROWS + 2


def open_workbook(data: bytes, options: FileOptions, notes: list[str]) -> InputTable:
    """Find the table in a workbook. Formulas give the values that were saved with them."""
    import python_calamine as calamine

    if data.startswith(b"PK"):
        data = _checked_archive(data)
    with _reading():
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    is_visible = {
        sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }
    sheets = list(is_visible)

    found = {}
    unmatched: list[NumberedRow] = []  # The top of the fullest sheet that has no header.
    for name in _candidates(sheets, options):
        with _reading():
            rows = partial(_rows, book.get_sheet_by_name(name))
        header, titles = find_header(rows(), options)
        if header is None:
            unmatched = max(unmatched, titles, key=len)
        else:
            found[name] = InputTable(options, notes, rows, sheet=name), header, titles
    if not found:
        raise no_header(unmatched, options)
    names = [name for name in found if is_visible[name]] or list(found)
    if len(names) > 1:
        raise ValueError(
            f"the sheets {listed(names)} all have coordinates; choose one with --sheet NAME"
        )
    if (options.sheet is None or options.shared) and len(sheets) > 1:
        notes.append(f"read sheet {names[0]!r} of {len(sheets)}; --sheet picks another")
    table, header, titles = found[names[0]]
    return table_below(table, header, titles)


@contextmanager
def _reading() -> Iterator[None]:
    """Turn whatever a damaged workbook raises into one message."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust code is not an Exception.
        raise ValueError(
            f"it is not a readable XLSX, XLS or ODS workbook ({str(error)[:80]!r}); "
            "save the table alone as XLSX or CSV, without a password"
        ) from None


def _checked_archive(data: bytes) -> bytes:
    """Refuse an archive that is too large or is no workbook, and keep its error cells visible."""
    with _reading():
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    is_xlsx = "[Content_Types].xml" in names
    is_ods = "content.xml" in names
    if not (is_xlsx or is_ods):
        raise ValueError(f"it is {_describe_archive(names)}")
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB")
    if is_ods:
        _check_ods(archive)
    error_cells = sum(_check_xlsx(archive, name) for name in names if "worksheets/" in name)
    if not error_cells:
        return data
    # calamine reads an error such as #N/A as an empty cell. Marked as text, it is reported.
    copy = io.BytesIO()
    with _reading(), zipfile.ZipFile(copy, "w") as changed:
        for name in dict.fromkeys(names):
            changed.writestr(name, archive.read(name).replace(b' t="e"', b' t="str"'))
    return copy.getvalue()


def _describe_archive(names: list[str]) -> str:
    """Say what an archive that is no workbook holds, and what to do with it."""
    for name in names:
        suffix = PurePosixPath(name).suffix.lower()
        if suffix in _OTHER_ARCHIVES:
            return _OTHER_ARCHIVES[suffix]
    return "a ZIP archive; unpack it"


def _check_xlsx(archive: zipfile.ZipFile, name: str) -> int:
    """Refuse an oversized XLSX sheet from its raw XML. Return how many error cells it has."""
    rows = 0
    errors = 0
    height = 0
    width = 0
    with _reading(), archive.open(name) as part:
        rest = b""
        while width <= tables.MAX_COLUMNS and (chunk := part.read(_CHUNK_BYTES)):
            # The unfinished row waits for the next chunk, so that no tag is cut in two.
            unread = rest[-_CHUNK_BYTES:] + chunk
            xml, end, rest = unread.rpartition(b"row>")
            rows += (xml + end).count(b"</c></row>")
            errors += xml.count(b' t="e"')
            cells = _FILLED_CELL.findall(xml)
            if cells:
                row_numbers = {int(number) for _, number in cells}
                column_names = {letters for letters, _ in cells}
                height = max(height, *row_numbers)
                width = max(width, *map(_column_number, column_names))
    if rows > tables.MAX_ROWS + _MOST_SHEET_ROWS_BESIDES:
        raise tables.too_many_rows()
    _check_span(height, width, archive.getinfo(name).file_size)
    return errors


def _check_ods(archive: zipfile.ZipFile) -> None:
    """Refuse an oversized ODS sheet. There, one tag can stand for any number of rows or cells."""
    # The place that the parser has reached, and the furthest that has a value.
    row = column = 0
    height = width = 0

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, width
        if tag == "table:table":
            row = 0
        elif tag == "table:table-row":
            row += int(attributes.get("table:number-rows-repeated", 1))
            column = 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                height = max(height, row)
                width = max(width, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    with _reading(), archive.open("content.xml") as part:
        while width <= tables.MAX_COLUMNS and (chunk := part.read(_CHUNK_BYTES)):
            parser.Parse(chunk)
    _check_span(height, width, archive.getinfo("content.xml").file_size)


def _check_span(height: int, width: int, xml_bytes: int) -> None:
    """Refuse a sheet that is too wide, or huge but nearly empty: calamine stores every cell."""
    if height * width > max(MAX_SPARSE_CELLS, xml_bytes):
        raise ValueError(
            f"a sheet spans {height:,} rows and {width:,} columns but is nearly empty; "
            "delete the stray cells far from the table, or save the table as CSV"
        )
    if width > tables.MAX_COLUMNS:
        raise tables.too_many_columns("a sheet")


def _column_number(letters: bytes) -> int:
    """Return the number of a spreadsheet's column: 1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _candidates(names: list[str], options: FileOptions) -> list[str]:
    """Return the names of the sheets to search for coordinates."""
    wanted = options.sheet
    if wanted is None:
        return names
    near = [name for name in names if name.strip().lower() == wanted.strip().lower()]
    if not near and options.shared:
        return names
    if not near:
        raise ValueError(f"no sheet is called {wanted!r}; it has {listed(names, most=30)}")
    return [wanted] if wanted in near else near


def _rows(sheet: "CalamineSheet") -> Iterator[NumberedRow]:
    if sheet.start is None or sheet.end is None:
        return
    # The cells of XLSX need not state their places, so only now is the width certain.
    _, first_column = sheet.start
    _, last_column = sheet.end
    if last_column >= tables.MAX_COLUMNS:
        raise tables.too_many_columns("a sheet")
    # calamine yields the empty rows above the table, but not the empty columns to its left.
    margin: list[CellValue] = [""] * first_column
    with _reading():
        for line, values in enumerate(sheet.iter_rows(), start=1):
            is_blank = values.count("") == len(values)
            if not is_blank:
                yield line, margin + [_cell(value) for value in values]


def _cell(value: object) -> CellValue:
    """Keep a number as one. Anything else, such as a date or TRUE, becomes text."""
    return float(value) if type(value) is int or type(value) is float else str(value)
