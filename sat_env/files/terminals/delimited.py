"""CSV, TSV and their relatives. The delimiter is the one under which a header appears."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise

from sat_env.files.encoding import decode, marked_encoding
from sat_env.files.terminals import table as tables
from sat_env.files.terminals.table import Row, Table, find_header, no_header, plain_name

_DELIMITERS = ",;\t| "
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866", "koi8_r"),
)
_HEAD_BYTES = 100_000
_BARE_NUMBER = re.compile(r'[\s"]*+[-+−]?\d[\d.,eE+-]*+[\s"°NSEW]*+')


def open_text(data: bytes, encoding: str | None, column: str | None, notes: list[str]) -> Table:
    """Find the table in a text file. `column`, a name in its header, can tell the code page."""
    text = _decode(data, encoding, column, notes)
    # Old DOS programs end a file with Ctrl-Z.
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(
            f"line {line} holds a zero byte, so it is damaged or not a text file; "
            "save it as CSV, TSV or XLSX"
        )

    delimiter = _find_delimiter(text)
    rows = _split(text, delimiter)
    header, titles = find_header(rows)
    if header is None:
        raise no_header(titles)
    line, names = header
    if text.count("\n") - line >= tables.MAX_ROWS:
        filled = re.finditer(r"\n[ \t,;|]*+[^\n]", "\n" + text)
        if next(islice(filled, tables.MAX_ROWS + len(titles) + 1, None), None):
            raise tables.too_many_rows()
    if titles:
        notes.append(f"the header is line {line}; skipped {len(titles)} line(s) of text above it")
    return Table(tuple(map(str, names)), _checked(rows, len(names), delimiter), delimiter)


def _decode(data: bytes, encoding: str | None, column: str | None, notes: list[str]) -> str:
    marked = marked_encoding(data)
    if encoding is not None:
        return decode(data, encoding, "give another --encoding, or none")
    if marked is not None:
        return decode(data, marked, "the file is damaged or mixes encodings; save it again")
    with suppress(UnicodeDecodeError):
        return data.decode().replace("\ufeff", "")
    # Code pages agree on digits and delimiters, so the choice cannot change a number.
    page = _CODE_PAGES[0]
    if column is not None and not column.isascii():
        head, wanted = data[:_HEAD_BYTES], plain_name(column)
        fitting = (p for p in _CODE_PAGES if wanted in plain_name(head.decode(p, "replace")))
        page = next(fitting, page)
    notes.append(f"not UTF-8, so read as {page}; --encoding chooses another code page")
    return data.decode(page, "replace")


def _find_delimiter(text: str) -> str:
    """Return the delimiter that reveals a header; failing that, the commonest, for the error."""
    head = text[: 10 * _HEAD_BYTES]
    for delimiter in _DELIMITERS:
        with suppress(ValueError):
            header, _ = find_header(_split(head, delimiter))
            # Spaces would also split a title such as "Latitude and longitude of our sites".
            if header and (delimiter != " " or not re.search(r"\n[^#\n]*[\t;|]|,.*,", head)):
                return delimiter
    return max(_DELIMITERS[:-1], key=head.count)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    reader = csv.reader(
        (line.strip() + "\n" for line in lines) if delimiter == " " else lines,
        delimiter=delimiter,
        skipinitialspace=True,
    )
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_quotes(line, cells, delimiter)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} starts a cell of more than {csv.field_size_limit():,} characters; "
            'close its quote ("), or remove the column'
        ) from None


def _check_quotes(line: int, cells: Sequence[str], delimiter: str) -> None:
    """Tell a cell of several lines from a stray quote that has swallowed the rows below it."""
    lines = [text.split(delimiter) for text in delimiter.join(cells).split("\n")]
    like_rows = sum(
        len(fields) >= len(cells) and sum(bool(_BARE_NUMBER.fullmatch(f)) for f in fields) >= 2
        for fields in lines
    )
    if like_rows >= 2:
        column = next(index for index, cell in enumerate(cells, start=1) if "\n" in cell)
        raise ValueError(
            f'line {line}, column {column}: a quote (") opens here and takes in the rows '
            "below it; close it or remove it"
        )


def _checked(rows: Iterator[Row], width: int, delimiter: str) -> Iterator[Row]:
    """Refuse a row with more cells than the header: its values may sit in the wrong columns."""
    exact = False
    doubtful = None
    for line, cells in rows:
        if len(cells) == width:
            exact = exact or not tables.is_blank(cells)
        elif len(cells) > width and not str(cells[0]).lstrip().startswith("#"):
            if not tables.is_blank(cells[width:]):
                raise _too_wide(line, len(cells), width, delimiter)
            # Empty cells at the end are harmless if every row has them. If only some rows
            # do, they may hide a number that was split at its comma.
            if doubtful is None and delimiter == "," and _split_number(cells):
                doubtful = _too_wide(line, len(cells), width, delimiter)
        if doubtful is not None and exact:
            raise doubtful
        yield line, cells


def _too_wide(line: int, cells: int, width: int, delimiter: str) -> ValueError:
    return ValueError(
        f"line {line}, column {width + 1}: the row has {cells} cells but the header has {width}; "
        f"remove the extra ones, or put quotes round any value that contains {delimiter!r}"
    )


def _split_number(cells: Sequence[tables.Cell]) -> bool:
    return any(str(a).lstrip("-").isdigit() and str(b).isdigit() for a, b in pairwise(cells))
