"""Read CSV, TSV and similar text. Each delimiter is tried until one reveals a header."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from sat_env.files.encoding import decode, marked_encoding
from sat_env.files.terminals import table as tables
from sat_env.files.terminals.header import find_header, no_header, table_below
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import FileOptions, InputTable, NumberedRow, plain_name

_DELIMITERS = ",;\t| "
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866", "koi8_r"),
)
_HEAD_BYTES = 100_000
_BARE_NUMBER = re.compile(r'[\s"]*+[-+−]?\d[\d.,eE+-]*+[\s"°NSEW]*+')
COMMENT_MARK = re.compile(r"\s*(?:#+|%+|//|!)\s*")


def decode_text(data: bytes, encoding: str | None, names: Sequence[str], notes: list[str]) -> str:
    """Decode a text file. If it is not Unicode, the wanted columns' names tell its code page."""
    if encoding is not None:
        return decode(data, encoding, "give another --encoding, or none")
    if (marked := marked_encoding(data)) is not None:
        return decode(data, marked, "the file is damaged or mixes encodings; save it again")
    with suppress(UnicodeDecodeError):
        return data.decode().replace("\ufeff", "")

    def shows_names(page: str) -> bool:
        head = plain_name(data[:_HEAD_BYTES].decode(page, "replace"))
        return all(plain_name(name) in head for name in names if not name.isascii())

    # Code pages agree on digits and delimiters, so the choice cannot change a number.
    page = next(filter(shows_names, _CODE_PAGES), _CODE_PAGES[0])
    notes.append(f"not UTF-8, so read as {page}; --encoding chooses another code page")
    return data.decode(page, "replace")


def open_text(text: str, options: FileOptions, notes: list[str]) -> InputTable:
    """Find the table in a text file."""
    # Old DOS programs end a file with Ctrl-Z.
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(
            f"line {line} holds a zero byte, so it is damaged or not a text file; "
            "save it as CSV, TSV or XLSX"
        )

    head = text[: 10 * _HEAD_BYTES]
    delimiter = _find_delimiter(head, options)
    header, titles = find_header(_split(text, delimiter), options)
    if header is None:
        raise no_header(titles, options)
    if text.count("\n") - header[0] >= tables.MAX_ROWS:
        filled = re.finditer(r"\n[ \t,;|]*+[^\n]", "\n" + text)
        if next(islice(filled, tables.MAX_ROWS + len(titles) + 1, None), None):
            raise tables.too_many_rows()
    if _is_comment(header):
        header, delimiter = _uncommented(head, header, delimiter, options)
    whole = InputTable(options, notes, lambda: _split(text, delimiter), delimiter=delimiter)
    return table_below(whole, header, titles)


def _find_delimiter(head: str, options: FileOptions) -> str:
    """Return the delimiter that reveals a header. If none does, return the commonest."""
    # Spaces would also split a title such as "Latitude and longitude of our sites".
    spaced = not re.search(r"\n[^#\n]*[\t;|]|,.*,", head)
    for delimiter in _DELIMITERS:
        with suppress(ValueError):
            header, _ = find_header(_split(head, delimiter), options)
            if header and (delimiter != " " or spaced or _is_comment(header)):
                return delimiter
    return max(_DELIMITERS[:-1], key=head.count)


def _is_comment(row: NumberedRow) -> bool:
    return bool(row[1] and COMMENT_MARK.match(str(row[1][0])))


def _uncommented(
    head: str, header: NumberedRow, delimiter: str, options: FileOptions
) -> tuple[NumberedRow, str]:
    """Fit a header that is written as a comment, as by `numpy.savetxt`, to the rows below it.

    The rows may have another delimiter. Their width tells whether a lone # is only the comment
    mark, or the name of a column that numbers them.
    """
    for line, cells in _split(head, delimiter):
        if line > header[0] and not _is_comment((line, cells)):
            break
        # Of several comments that mention the coordinates, the last is the header.
        if line > header[0] and find_header([(line, cells)], options)[0]:
            header = line, cells
    line, names = header
    readings = [names, names[1:]] if COMMENT_MARK.fullmatch(str(names[0])) else [names]
    for other in delimiter + _DELIMITERS:
        with suppress(ValueError):
            widths = {
                len(cells)
                for number, cells in islice(_split(head, other), line + tables.MAX_TITLE_ROWS)
                if number > line
                and not _is_comment((number, cells))
                and sum(is_number(cell, "") for cell in cells) >= 2
            }
            for reading in readings:
                if len(reading) == max(widths, default=0):
                    return (line, reading), other
    return header, delimiter


def _split(text: str, delimiter: str) -> Iterator[NumberedRow]:
    """Yield the rows of a text, split at a delimiter, with their line numbers."""
    lines = map(re.Match.group, re.finditer(r".*\n|.+", text))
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
    """Refuse a cell of several lines if it is really a stray quote and the rows below it."""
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
