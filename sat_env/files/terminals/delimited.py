"""Read CSV, TSV and similar text. Each delimiter is tried until one reveals a header."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from sat_env.files.reading import decode, marked_encoding
from sat_env.files.terminals import table as tables
from sat_env.files.terminals.header import find_header, no_header, table_below
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.splitting import escape_stray_quotes, split_rows
from sat_env.files.terminals.table import FileOptions, InputTable, NumberedRow, plain_name

_DELIMITERS_BUT_SPACE = ",;\t|"
_DELIMITERS = _DELIMITERS_BUT_SPACE + " "
_WINDOWS_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
)
_ASIAN_CODE_PAGES = ("cp874", "cp932", "gb18030", "cp949", "cp950")
_OLDER_CODE_PAGES = ("mac_roman", "cp850", "cp866", "koi8_r")
_CODE_PAGES = _WINDOWS_CODE_PAGES + _ASIAN_CODE_PAGES + _OLDER_CODE_PAGES
# How much of a file's start is searched for its code page, and for its delimiter.
_HEAD_BYTES = 100_000
_HEAD_CHARACTERS = 1_000_000
_BYTE_ORDER_MARK = "\ufeff"
# The marks that start a comment in Python, MATLAB, C and Fortran.
COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//|!)\s*")
# The start of a line that holds more than delimiters.
_FILLED_LINE = re.compile(r"\n[ \t,;|]*+[^\n]")
_SIGN_OF_OTHER_DELIMITER = re.compile(
    r"""
      \n [^#\n]* [\t;|]  # A tab, semicolon or bar, below the first line and outside a comment,
    | , .* ,             # or two commas on any line.
    """,
    re.VERBOSE,
)


def decode_text(data: bytes, encoding: str | None, names: Sequence[str], notes: list[str]) -> str:
    """Decode a text file. If it is not Unicode, the wanted columns' names tell its code page."""
    if encoding is not None:
        return decode(data, encoding, "give another --encoding, or none")
    marked = marked_encoding(data)
    if marked is not None:
        return decode(data, marked, "the file is damaged or mixes encodings; save it again")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8").replace(_BYTE_ORDER_MARK, "")

    def shows_names(page: str) -> bool:
        head = plain_name(data[:_HEAD_BYTES].decode(page, "replace"))
        return all(plain_name(name) in head for name in names if not name.isascii())

    # Code pages agree on digits and delimiters, so the choice cannot change a number.
    page = next(filter(shows_names, _CODE_PAGES), _CODE_PAGES[0])
    notes.append(f"not UTF-8, so read as {page}; --encoding chooses another code page")
    return data.decode(page, "replace")


def open_text(text: str, options: FileOptions, notes: list[str]) -> InputTable:
    """Find the table in a text file."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")  # Old DOS programs end a file with Ctrl-Z.
    first_zero_byte = text.find("\0")
    if first_zero_byte >= 0:
        line = text.count("\n", 0, first_zero_byte) + 1
        raise ValueError(
            f"line {line} holds a zero byte, so it is damaged or not a text file; "
            "save it as CSV, TSV or XLSX"
        )

    delimiter = _find_delimiter(text[:_HEAD_CHARACTERS], options)
    text = escape_stray_quotes(text, delimiter)
    header, titles = find_header(split_rows(text, delimiter), options)
    if header is None:
        raise no_header(titles, options)
    header_line, _ = header
    _check_length(text, header_line, title_rows=len(titles))
    if _is_comment(header):
        header, delimiter = _uncommented(text[:_HEAD_CHARACTERS], header, delimiter, options)
    whole = InputTable(options, notes, lambda: split_rows(text, delimiter), delimiter=delimiter)
    return table_below(whole, header, titles)


def _check_length(text: str, header_line: int, title_rows: int) -> None:
    """Refuse a text with too many rows that are not blank, without splitting them."""
    if text.count("\n") - header_line < tables.MAX_ROWS:
        return
    filled_lines = _FILLED_LINE.finditer("\n" + text)
    most_lines = title_rows + 1 + tables.MAX_ROWS  # The 1 is the header.
    lines_beyond_limit = islice(filled_lines, most_lines, None)
    if any(lines_beyond_limit):
        raise tables.too_many_rows()


def _find_delimiter(head: str, options: FileOptions) -> str:
    """Return the delimiter that reveals a header. If none does, return the commonest."""
    # Spaces would also split a title such as "Latitude and longitude of our sites".
    may_use_spaces = not _SIGN_OF_OTHER_DELIMITER.search(head)
    for delimiter in _DELIMITERS:
        with suppress(ValueError):
            rows = split_rows(escape_stray_quotes(head, delimiter), delimiter)
            header, _ = find_header(rows, options)
            if header and (delimiter != " " or may_use_spaces or _is_comment(header)):
                return delimiter
    commonest = max(_DELIMITERS_BUT_SPACE, key=head.count)
    return commonest if commonest in head else " "


def _is_comment(row: NumberedRow) -> bool:
    _, cells = row
    return bool(cells and COMMENT_MARK.match(str(cells[0])))


def _uncommented(
    head: str, header: NumberedRow, delimiter: str, options: FileOptions
) -> tuple[NumberedRow, str]:
    """Fit a header that is written as a comment, as by `numpy.savetxt`, to the rows below it.

    The rows may have another delimiter. Their width tells whether a lone # is only the comment
    mark, or the name of a column that numbers them.
    """
    header = _last_commented_header(head, header, delimiter, options)
    line, names = header
    readings = [names]
    if COMMENT_MARK.fullmatch(str(names[0])):
        readings.append(names[1:])
    for candidate in (delimiter, *_DELIMITERS):
        with suppress(ValueError):
            width = _width_of_data(head, candidate, header_line=line)
            for reading in readings:
                if len(reading) == width:
                    return (line, reading), candidate
    return header, delimiter


def _last_commented_header(
    head: str, first: NumberedRow, delimiter: str, options: FileOptions
) -> NumberedRow:
    """Of the consecutive comments that mention the coordinates, return the last."""
    first_line, _ = first
    last = first
    for row in split_rows(head, delimiter):
        line, _ = row
        if line <= first_line:
            continue
        if not _is_comment(row):
            break
        found, _ = find_header([row], options)
        if found:
            last = row
    return last


def _width_of_data(head: str, delimiter: str, header_line: int) -> int:
    """Return the most cells in any of the first rows of numbers below a header, or 0 for none."""
    width = 0
    first_rows = islice(split_rows(head, delimiter), header_line + tables.MAX_TITLE_ROWS)
    for line, cells in first_rows:
        if line <= header_line or _is_comment((line, cells)):
            continue
        numbers = sum(is_number(cell, unit="") for cell in cells)
        if numbers >= 2:  # A row of data holds at least the two coordinates.
            width = max(width, len(cells))
    return width
