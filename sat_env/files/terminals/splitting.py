"""Split text into rows of cells, without letting a stray quote take in the rows below it."""

import csv
import re
from collections.abc import Iterator, Sequence

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.header import GEOGRAPHIC
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import NumberedRow

# Quantifiers such as *+ never give back what they have matched, which keeps the time linear.
_BARE_NUMBER = re.compile(
    r"""
    [\s"]*+                      # Any spaces and quotes,
    [-+−]? \d [\d.,eE+-]*+       # a signed number with either decimal mark,
    [\s"°NSEW]*+                 # and any spaces, quotes, degree sign or compass point.
    """,
    re.VERBOSE,
)
_QUOTED = re.compile(r'"[^"]*+"')
_OPEN_QUOTE = re.compile(
    r"""
    (?<![^\t\n]) \ *+ "                            # A quote starts a cell,
    (?! (?:[^"\t\n]|"")*+ " )                      # and is still open at the next tab or line end.
    (?: (?P<closed> (?:[^"]|"")*+ " \ *+ (?![^\t\n]) )    # The next quote ends a cell,
      | [^\t\n]*+ )                                       # or else this one is a stray.
    """,
    re.VERBOSE,
)
_LINE_WITH_ITS_END = re.compile(r".*\n|.+")
_NEXT_FILLED_LINE = re.compile(r"\n*+(?P<text>.*)")


def split_rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
    """Yield the rows of a text, split at a delimiter, with their line numbers."""
    has_ended = False
    longest_cell = csv.field_size_limit()
    splits_at_spaces = delimiter == " "

    def lines() -> Iterator[str]:
        nonlocal has_ended
        for match in _LINE_WITH_ITS_END.finditer(text):
            line = match[0]
            # A line of millions of cells is refused before they take up the memory.
            if len(line) > longest_cell and _has_too_many_cells(line, delimiter):
                raise tables.too_many_columns(f"line {reader.line_num + 1}")
            yield line.strip() + "\n" if splits_at_spaces else line
        has_ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > tables.MAX_COLUMNS:
                raise tables.too_many_columns(f"line {line}")
            if reader.line_num > line:  # The row spans several lines.
                # The reader asks for a line beyond the last only while a quote is open.
                _check_quotes(line, cells, delimiter, is_open=has_ended)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} starts a cell of more than {longest_cell:,} characters; "
            'close its quote ("), or remove the column'
        ) from None


def _has_too_many_cells(line: str, delimiter: str) -> bool:
    return _QUOTED.sub("", line).count(delimiter) >= tables.MAX_COLUMNS


def escape_stray_quotes(text: str, delimiter: str) -> str:
    """Make a quote ordinary text if it starts a cell between tabs and is never properly closed.

    Files with tabs often use no quoting at all, since none of their cells holds a tab.
    """

    def escaped(quote: re.Match[str]) -> str:
        if quote["closed"] is None and _is_in_whole_row(text, quote.start()):
            with_doubled_quotes = quote[0].replace('"', '""')
            return f'"{with_doubled_quotes}"'
        return quote[0]

    return _OPEN_QUOTE.sub(escaped, text) if delimiter == "\t" and '"' in text else text


def _is_in_whole_row(text: str, place: int) -> bool:
    """Say whether the line at a place has as many tabs as the next or, if last, the previous."""
    start = text.rfind("\n", 0, place) + 1
    lines = _NEXT_FILLED_LINE.finditer(text, start)
    line = next(lines)["text"]
    neighbour = next(lines)["text"]
    if not neighbour:
        text_above = text[:start].rstrip("\n")
        _, _, neighbour = text_above.rpartition("\n")
    return line.count("\t") == neighbour.count("\t")


def _check_quotes(line: int, cells: Sequence[str], delimiter: str, is_open: bool) -> None:
    """Refuse a cell of several lines if it is really a stray quote and the rows below it."""

    def looks_like_row(text: str) -> bool:
        """A row has all its cells, and two of them are its coordinates."""
        fields = text.split(delimiter)
        return len(fields) >= len(cells) and sum(map(_is_figure, fields)) >= 2

    lines = delimiter.join(cells).split("\n")
    holds_several_rows = sum(map(looks_like_row, lines)) >= 2
    runs_to_end_of_file = is_open and "\n" in cells[-1].rstrip()
    if holds_several_rows or runs_to_end_of_file:
        column = next(index for index, cell in enumerate(cells, start=1) if "\n" in cell)
        raise ValueError(
            f'line {line}, column {column}: a quote (") opens here and takes in the rows '
            "below it; close it or remove it"
        )


def _is_figure(field: str) -> bool:
    if _BARE_NUMBER.fullmatch(field):
        return True
    return any(is_number(field, unit) for unit in GEOGRAPHIC)
