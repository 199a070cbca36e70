"""XLSX workbooks. The sheet is the one that has a header."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.table import Cell, Row, Table, find_header, listed, no_header, quoted

MAX_UNPACKED_BYTES = 2_000_000_000
_LAST_ROW = 1_048_576  # of any worksheet


def open_workbook(data: bytes, sheet: str | None, notes: list[str]) -> Table:
    """Find the table in a workbook. Formulas give the values that were saved with them."""
    import openpyxl

    _check_size(data)
    with _reading(), warnings.catch_warnings():
        # Its warnings concern styles and extensions, which would matter only on saving.
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )

    found = []
    unmatched: list[Row] = []
    for worksheet in _candidates(book.worksheets, sheet):
        rows = _rows(worksheet)
        header, titles = find_header(rows)
        if header is None:
            unmatched = max(unmatched, titles, key=len)
        else:
            found.append((worksheet, header, titles, rows))
    if not found:
        raise no_header(unmatched)
    found = [entry for entry in found if entry[0].sheet_state == "visible"] or found
    if len(found) > 1:
        names = listed([entry[0].title for entry in found])
        raise ValueError(f"the sheets {names} all have coordinates; choose one with --sheet NAME")

    worksheet, (line, cells), titles, rows = found[0]
    if sheet is None and len(book.worksheets) > 1:
        notes.append(
            f"read sheet {worksheet.title!r} of {len(book.worksheets)}; --sheet picks another"
        )
    if titles:
        notes.append(f"the header is row {line}; skipped {len(titles)} row(s) of text above it")
    return Table(tuple(map(str, cells)), rows, sheet=worksheet.title)


@contextmanager
def _reading() -> Iterator[None]:
    # A damaged workbook surfaces as whatever zipfile, zlib, expat or openpyxl happens to raise.
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"it is not a readable XLSX workbook ({quoted(str(error))}); save it as XLSX or CSV"
        ) from None


def _check_size(data: bytes) -> None:
    """Refuse an oversized workbook from its raw XML, far sooner than parsing it could."""
    with _reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        too_large = sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES
        sheets = [name for name in archive.namelist() if "worksheets/" in name and not too_large]
        longest = max((_filled_rows(archive, name) for name in sheets), default=0)
    if too_large:
        raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB")
    if longest > tables.MAX_ROWS + tables.MAX_TITLE_ROWS + 1:
        raise tables.too_many_rows()


def _filled_rows(archive: zipfile.ZipFile, name: str) -> int:
    """Count rows that end in a value: never too many, and the exact limit is checked later."""
    with archive.open(name) as part:
        return sum(chunk.count(b"</c></row>") for chunk in iter(lambda: part.read(1 << 20), b""))


def _candidates(worksheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return worksheets
    exact = [sheet for sheet in worksheets if sheet.title == name]
    near = [sheet for sheet in worksheets if sheet.title.strip().lower() == name.strip().lower()]
    if not (exact or near):
        titles = listed([sheet.title for sheet in worksheets], 30)
        raise ValueError(f"no sheet is called {name!r}; it has {titles}")
    return exact or near


def _rows(worksheet: Any) -> Iterator[Row]:
    with _reading():
        # Some programs declare too small a sheet, and rows beyond it would be lost.
        worksheet.reset_dimensions()
        for line, values in enumerate(worksheet.iter_rows(values_only=True), start=1):
            if line > _LAST_ROW:
                raise ValueError(f"a sheet ends at row {_LAST_ROW:,}")
            yield line, [_cell(value) for value in values]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
