"""Sort a table's rows into places, rows to skip (totals, remarks, footnotes) and bad rows."""

import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np

from sat_env.files.terminals import table as tables
from sat_env.files.terminals import totals
from sat_env.files.terminals.bad_rows import RowChecker
from sat_env.files.terminals.numbers import CellColumn, is_number, parse_columns
from sat_env.files.terminals.table import CellValue, InputTable, NumberedRow, Row, filled, pick
from sat_env.kernels.arrays import FloatArray

# Reading goes on a little, since the rows below a fault can show that one above it is bad too.
_LINES_AFTER_A_FAULT = 1000
_PLAIN_NUMBER = r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?"
_REMARK = re.compile(
    r"""
      \# (?! n/a | [a-z/0]+ [!?] | \#+ $ )  # A comment, but not #N/A, #DIV/0! or ####,
    | //                                    # or a comment as in C,
    | (?: sources? | notes? ) \s* :         # or a line that begins "Source:" or "Note:".
    """,
    re.IGNORECASE | re.VERBOSE,
)
_STARTS_LIKE_NUMBER = re.compile(r"\W*\d")
_MOST_LINES_LISTED = 5
# With fewer rows, the last may be the sum of the others by chance.
_FEWEST_ROWS_FOR_UNLABELLED_SUM = 4
_SKIPPED_TOTALS = "skipped totals"


class RowReader:
    """Reads some columns of a table, coordinates first, from the rows that are places."""

    def __init__(self, table: InputTable, columns: Sequence[int], units: Sequence[str]) -> None:
        self.table = table
        self.columns = columns
        self._units = units
        self._width = len(table.header)
        self._checker = RowChecker(table, columns, units)
        self._lines_by_note: dict[str, list[int]] = defaultdict(list)

        # The rows kept so far: their lines, and their wanted cells in one flat list.
        self._lines: list[int] = []
        self._cells: list[CellValue] = []
        # Some of those rows have words such as "total". These are the words, by the row's index.
        self._total_words: dict[int, frozenset[str]] = {}

        # These rows can be judged only once the rows below them are known. They are held by line.
        self._possible_footnotes: dict[int, Row] = {}
        self._possible_totals: dict[int, Row] = {}
        self._possibly_split: dict[int, Row] = {}
        self._any_row_fits_header = False

    def read(self) -> FloatArray:
        """Return the values, (places, columns), and add notes on the other rows to the table.

        Each sort of fault is found in a pass of its own, and the earliest in the file is raised.
        """
        faults = self._checker.faults
        bad = self._checker.bad
        try:
            self._sort_rows()
            self._judge_held_rows()
        except ValueError as error:  # The file cannot be read beyond the rows so far.
            if len(self._lines) > tables.MAX_ROWS:
                raise
            faults[math.inf] = str(error)  # It comes after any fault in those rows.

        cell_columns = [self._cell_column(position) for position in range(len(self.columns))]
        values = np.column_stack(parse_columns(self.table, cell_columns))
        values, lines = self._without_totals(values)
        for column in cell_columns:
            for row, fault in column.faults.items():
                faults[self._lines[row]] = fault
        self._checker.check_ranges(values, lines)
        if faults:
            raise ValueError(faults[min(faults)])

        values = values[~np.isin(lines, list(bad))]
        if len(values) == 0 and bad:
            raise ValueError(f"every row is bad, such as {bad[min(bad)]}")
        if len(values) == 0:
            raise ValueError("it has a header but no rows below it")
        self._add_notes()
        return values

    def lines_read(self) -> list[int]:
        """Return the line of the file that each row of the values came from."""
        skipped = {*self._checker.bad, *self._lines_by_note[_SKIPPED_TOTALS]}
        return [line for line in self._lines if line not in skipped]

    def _sort_rows(self) -> None:
        """Go through the rows, and keep, skip, hold or reject each one."""
        # Most rows are whole and have plain numbers. One match shows that, and saves the checks.
        is_plain = self._plain_row_pattern().fullmatch
        wanted_cells = operator.itemgetter(*self.columns)
        is_geojson = self.table.is_geojson
        has_only_text = self.table.delimiter is not None
        for line, row in self._rows():
            cell_texts: Any = row if has_only_text else map(str, row)
            text = "\0".join(cell_texts)
            words = totals.total_words("" if is_geojson else text)
            needs_care = self._possible_footnotes or words
            if len(row) == self._width and is_plain(text) and not needs_care:
                self._any_row_fits_header = True
                self._keep(line, wanted_cells(row))
            else:
                # GeoJSON has no totals, remarks or footnotes to tell by their text.
                text = "" if is_geojson else text.replace("\0", " ").strip()
                self._sort_unusual_row(line, row, text, words)

    def _plain_row_pattern(self) -> re.Pattern[str]:
        """Match a row, joined by zero bytes, that is no remark and has plain wanted numbers."""
        any_cell = "[^\0]*"
        cells = [
            _PLAIN_NUMBER if index in self.columns else any_cell for index in range(self._width)
        ]
        no_comment_mark = "(?![\\s\0]*#)"
        return re.compile(no_comment_mark + "\0".join(cells))

    def _rows(self) -> Iterator[NumberedRow]:
        """Yield the table's rows, but stop soon after a fault, so that the error comes quickly."""
        rows = self.table.rows()
        faults = self._checker.faults
        for row in rows:
            yield row
            if faults:
                yield from islice(rows, _LINES_AFTER_A_FAULT)
                return

    def _sort_unusual_row(self, line: int, row: Row, text: str, words: frozenset[str]) -> None:
        cells = pick(row, self.columns)
        are_numbers = list(map(is_number, cells, self._units))
        has_coordinates = are_numbers[0] and are_numbers[1]
        if has_coordinates:
            # What looked like footnotes was not at the foot of the table.
            for line_above, row_above in self._possible_footnotes.items():
                self._check(line_above, row_above)
            self._possible_footnotes.clear()
        elif self._set_aside(line, row, text, words):
            return

        fits_header = len(row) == self._width
        if fits_header:
            self._any_row_fits_header = True
        if len(row) > self._width and self.table.delimiter == "," and _has_split_number(row):
            self._possibly_split[line] = row
        is_good = (fits_header and all(are_numbers)) or self._check(line, row)
        if not is_good:
            return
        if text.startswith("#"):
            self._lines_by_note["read as terminals despite the #"].append(line)
        if words:
            self._total_words[len(self._lines)] = words
        self._keep(line, cells)

    def _set_aside(self, line: int, row: Row, text: str, words: frozenset[str]) -> bool:
        """Skip or hold a row without coordinates, unless it is a bad place. Return True if so."""
        if not text:
            return not self.table.is_geojson  # A blank row is skipped, but not an empty feature.
        # A single word after an empty first cell is more likely a bad value than a remark.
        is_lone_value = row[0] == "" and len(text.split()) <= 1
        if _REMARK.match(text) and not is_lone_value:
            self._lines_by_note["skipped remarks"].append(line)
        elif tables.plain_name(text) == tables.plain_name("".join(self.table.header)):
            self._lines_by_note["skipped repeated headers"].append(line)
        elif not totals.is_plain_total(row) and self._looks_like_footnote(line, row):
            self._possible_footnotes[line] = row
        elif words:
            self._possible_totals[line] = row
        else:
            return False
        return True

    def _looks_like_footnote(self, line: int, row: Row) -> bool:
        """Say whether a row without coordinates is one cell of words, or only figures."""
        cells = filled(row)
        if filled(pick(row, self.columns[:2])):
            # Under the coordinates, text that starts like a number is a row that was cut short.
            return len(cells) == 1 and not _STARTS_LIKE_NUMBER.match(str(cells[0]))
        only_figures = all(is_number(cell, "") for cell in cells)
        # A name or a serial number right below the last place is another place.
        label = str(row[0] if only_figures else cells[0]).strip()
        if self._follows_a_place(line) and len(row) > 1 and label and not totals.is_phrase(label):
            return False
        return len(cells) == 1 or only_figures

    def _follows_a_place(self, line: int) -> bool:
        if not self._lines:
            return False
        last_bad_line = next(reversed(self._checker.bad), None)
        return line - 1 in (self._lines[-1], last_bad_line)

    def _judge_held_rows(self) -> None:
        """Skip or reject the rows that were held until the end of the table."""
        self._lines_by_note["skipped text below the table"] += self._possible_footnotes
        # Empty cells at the end are harmless if every row has them. If only some rows do, they
        # may hide a number that was split at its comma.
        if self._any_row_fits_header:
            for line, row in self._possibly_split.items():
                self._checker.reject_width(line, row)

        held = self._possible_totals
        total_lines = {line for line, row in held.items() if totals.is_plain_total(row)}
        if len(total_lines) < len(held):
            total_lines |= totals.proven_totals(self.table, held)
        self._lines_by_note[_SKIPPED_TOTALS] += total_lines
        for line in sorted(held.keys() - total_lines):
            self._check(line, held[line])

    def _check(self, line: int, row: Row) -> bool:
        """Reject a bad row, or note a short but readable one. Say whether it is good."""
        is_good = self._checker.check_cells(line, row)
        if is_good and self._checker.is_short(row):
            note = "read from the left, as only the last cells are missing"
            self._lines_by_note[note].append(line)
        return is_good

    def _keep(self, line: int, cells: Row) -> None:
        self._lines.append(line)
        self._cells += cells
        if len(self._lines) > tables.MAX_ROWS:
            raise tables.too_many_rows()

    def _cell_column(self, position: int) -> CellColumn:
        def place(row: int) -> str:
            return self.table.place(self._lines[row], self.columns[position])

        cells = self._cells[position :: len(self.columns)]
        return CellColumn(cells, self._units[position], place)

    def _without_totals(self, values: FloatArray) -> tuple[FloatArray, list[int]]:
        """Drop labelled rows whose coordinates add up those above. Return the rest, with lines."""
        lines = self._lines
        coordinates = values[:, :2]
        summed = totals.summed_rows(coordinates, self._total_words)
        self._lines_by_note[_SKIPPED_TOTALS] += [lines[index] for index in summed]
        note = "worded like totals, but read as terminals for their coordinates"
        self._lines_by_note[note] += [lines[index] for index in self._total_words.keys() - summed]
        may_end_in_sum = len(lines) >= _FEWEST_ROWS_FOR_UNLABELLED_SUM and not summed
        if may_end_in_sum and totals.is_close(values[-1], values[:-1].sum(axis=0)):
            note = "read as a terminal, though it is the sum of the rows above"
            self._lines_by_note[note].append(lines[-1])
        return np.delete(values, summed, axis=0), np.delete(lines, summed).tolist()

    def _add_notes(self) -> None:
        bad = self._checker.bad
        for note, lines in self._lines_by_note.items():
            good_lines = [line for line in lines if line not in bad]
            if good_lines:
                self.table.notes.append(f"{note}: {_first_lines(self.table, good_lines)}")
        if bad:
            shown = _first_lines(self.table, list(bad))
            self.table.notes.append(f"skipped {len(bad):,} bad row(s): {shown} ({bad[min(bad)]})")


def _has_split_number(row: Row) -> bool:
    """Say whether two adjacent cells could be one number that was split at its comma."""
    return any(
        str(left).lstrip("-").isdigit() and str(right).isdigit() for left, right in pairwise(row)
    )


def _first_lines(table: InputTable, lines: Sequence[int]) -> str:
    """List the first few lines for a note, and count the rest."""
    first, *following = sorted(lines)[:_MOST_LINES_LISTED]
    listed = ", ".join([table.line(first), *map(str, following)])
    unlisted = len(lines) - _MOST_LINES_LISTED
    return f"{listed} and {unlisted:,} more" if unlisted > 0 else listed
