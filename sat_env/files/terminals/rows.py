"""Sort a table's rows into places, rows to skip (totals, remarks, footnotes) and bad rows."""

import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from sat_env.files.terminals import table as tables
from sat_env.files.terminals import totals
from sat_env.files.terminals.geography import LIMITS_DEG
from sat_env.files.terminals.numbers import CellColumn, is_number, parse_columns
from sat_env.files.terminals.table import CellValue, InputTable, NumberedRow, filled, pick
from sat_env.kernels.arrays import FloatArray
from sat_env.model.checks import MAX_DEMAND_MBPS

_LIMITS = LIMITS_DEG | {"km": (-1e15, 1e15), "mbps": (0.0, MAX_DEMAND_MBPS), "": (0.0, 1e100)}
_LIMITS["label"] = (-1e15, 1e15)
_LINES_AFTER_A_FAULT = 1000
"""How far reading goes on, since the rows below a fault can show that one above it is bad too."""
_PLAIN = r"-?[0-9]{1,20}(?:[.,][0-9]{1,20})?"
_REMARK = re.compile(r"#(?!n/a|[a-z/0]+[!?]|#+$)|//|(?:sources?|notes?)\s*:", re.IGNORECASE)


class RowReader:
    """Reads some columns of a table, coordinates first, from the rows that are places."""

    def __init__(self, table: InputTable, columns: Sequence[int], units: Sequence[str]) -> None:
        self.table, self.columns, self.units = table, columns, units
        self.lines: list[int] = []
        self.cells: list[CellValue] = []  # The wanted cells of those lines, in one flat list.
        self.labelled: dict[int, frozenset[str]] = {}  # Kept rows with a word such as "total".
        self.noted: dict[str, list[int]] = defaultdict(list)  # The lines that each note is about.
        self.bad: dict[int, str] = {}  # The problem on each bad line.
        self.faults: dict[float, str] = {}  # By line, the errors that refuse the file.
        self.width = len(table.header)
        names = [count for count, name in enumerate(table.header, start=1) if name.strip()]
        self.named_width = max(names, default=self.width)
        head = table.head(tables.MAX_TITLE_ROWS)
        self.full_rows = [row for row in head if len(row) >= self.named_width and self.located(row)]
        self.number_columns = [
            index
            for index, cells in enumerate(zip(*self.full_rows, strict=False))
            if filled(cells) and all(is_number(cell, "") for cell in filled(cells))
        ]

    def read(self) -> FloatArray:
        """Return the values, (places, columns), and add notes on the other rows to the table.

        Each kind of fault is found in a pass of its own, and the earliest in the file is raised.
        """
        try:
            self.sort()
        except ValueError as error:  # The file cannot be read beyond the rows so far.
            if len(self.lines) > tables.MAX_ROWS:
                raise
            self.faults[math.inf] = str(error)
        cells = [self.column(position) for position in range(len(self.columns))]
        values, lines = self.without_totals(np.column_stack(parse_columns(self.table, cells)))
        for column in cells:
            self.faults |= {self.lines[row]: fault for row, fault in column.faults.items()}
        self.check_ranges(values, lines)
        if self.faults:
            raise ValueError(self.faults[min(self.faults)])
        values = values[~np.isin(lines, list(self.bad))]
        problem = self.bad[min(self.bad)] if self.bad else None
        if len(values) == 0:
            empty = "it has a header but no rows below it"
            raise ValueError(f"every row is bad, such as {problem}" if self.bad else empty)
        for what, where in self.noted.items():
            if kept := [line for line in where if line not in self.bad]:
                self.table.notes.append(f"{what}: {_first_lines(self.table, kept)}")
        if self.bad:
            shown = _first_lines(self.table, list(self.bad))
            self.table.notes.append(f"skipped {len(self.bad):,} bad row(s): {shown} ({problem})")
        return values

    def column(self, position: int) -> CellColumn:
        cells = self.cells[position :: len(self.columns)]
        index, unit = self.columns[position], self.units[position]
        return CellColumn(cells, unit, lambda row: self.table.place(self.lines[row], index))

    def without_totals(self, values: FloatArray) -> tuple[FloatArray, list[int]]:
        """Drop labelled rows whose coordinates add up those above. Return the rest, with lines."""
        lines, summed = self.lines, totals.summed_rows(values[:, :2], self.labelled)
        self.noted["skipped totals"] += [lines[index] for index in summed]
        places = [lines[index] for index in self.labelled.keys() - summed]
        self.noted["worded like totals, but read as terminals for their coordinates"] += places
        if len(lines) > 3 and not summed and totals.is_close(values[-1], values[:-1].sum(axis=0)):
            self.noted["read as a terminal, though it is the sum of the rows above"] += lines[-1:]
        return np.delete(values, summed, axis=0), np.delete(lines, summed).tolist()

    def located(self, row: Sequence[CellValue]) -> bool:
        """Say whether both of a row's coordinates are numbers."""
        return all(map(is_number, pick(row, self.columns[:2]), self.units))

    def reject(self, line: int, problem: str, fix: str = "correct it") -> None:
        """Record a bad row. It refuses the file, unless bad rows are to be skipped."""
        if not self.table.options.skip_bad_rows:
            fault = f"{problem}; {fix}, or leave such rows out with --skip-bad-rows"
            self.faults.setdefault(line, fault)
        self.bad.setdefault(line, problem)

    def keep(self, line: int, cells: Sequence[CellValue]) -> None:
        self.lines.append(line)
        self.cells += cells
        if len(self.lines) > tables.MAX_ROWS:
            raise tables.too_many_rows()

    def rows(self) -> Iterator[NumberedRow]:
        """Yield the table's rows, but stop soon after a fault, so that the error comes quickly."""
        rows = self.table.rows()
        for row in rows:
            yield row
            if self.faults:
                yield from islice(rows, _LINES_AFTER_A_FAULT)
                return

    def sort(self) -> None:
        """Go through the rows, and keep, skip or reject each one."""
        footer: dict[int, Sequence[CellValue]] = {}
        worded: dict[int, Sequence[CellValue]] = {}  # Perhaps totals: they have no coordinates.
        split: list[tuple[int, Sequence[CellValue]]] = []
        any_exact = False
        # Most rows are whole and have plain numbers, which one match shows far sooner.
        cells = [_PLAIN if index in self.columns else "[^\0]*" for index in range(self.width)]
        is_plain = re.compile("(?![\\s\0]*#)" + "\0".join(cells)).fullmatch
        wanted = operator.itemgetter(*self.columns)
        for line, row in self.rows():
            text = "\0".join(map(str, row))
            words = totals.total_words("" if self.table.is_geojson else text)
            if len(row) == self.width and is_plain(text) and not (footer or words):
                any_exact = True
                self.keep(line, wanted(row))
                continue
            picked = pick(row, self.columns)
            numbers = list(map(is_number, picked, self.units))
            # GeoJSON has no totals, remarks or footnotes to tell by their text.
            text = "" if self.table.is_geojson else text.replace("\0", " ").strip()
            if numbers[0] and numbers[1]:
                for above in footer:  # What looked like a footnote was not at the foot.
                    self.check_cells(above, footer[above])
                footer.clear()
            elif not (text or self.table.is_geojson):
                continue
            elif _REMARK.match(text) and (row[0] != "" or len(text.split()) > 1):
                self.noted["skipped remarks"].append(line)
                continue
            elif text and tables.plain_name(text) == tables.plain_name("".join(self.table.header)):
                self.noted["skipped repeated headers"].append(line)
                continue
            elif text and not totals.is_plain_total(row) and self.is_footnote(line, row):
                footer[line] = row
                continue
            elif words:
                worded[line] = row
                continue
            any_exact = any_exact or len(row) == self.width
            if len(row) > self.width and self.table.delimiter == "," and _has_split_number(row):
                split.append((line, row))
            if not (len(row) == self.width and all(numbers)) and not self.check_cells(line, row):
                continue
            if text.startswith("#"):
                self.noted["read as terminals despite the #"].append(line)
            if words:
                self.labelled[len(self.lines)] = words
            self.keep(line, picked)
        self.noted["skipped text below the table"] += footer
        # Empty cells at the end are harmless if every row has them. If only some rows do, they
        # may hide a number that was split at its comma.
        for line, row in split if any_exact else ():
            self.reject_width(line, row)
        plain = {line for line, row in worded.items() if totals.is_plain_total(row)}
        proven = totals.proven_totals(self.table, worded) if len(plain) < len(worded) else set()
        self.noted["skipped totals"] += plain | proven
        for line in sorted(worded.keys() - plain - proven):
            self.check_cells(line, worded[line])

    def is_footnote(self, line: int, row: Sequence[CellValue]) -> bool:
        """Say whether a row without coordinates is one cell of words, or only figures."""
        cells = filled(row)
        under_coordinates = filled(pick(row, self.columns[:2]))
        figures = all(is_number(cell, "") for cell in cells)
        if under_coordinates:
            # Here, text that starts like a number is a row that was cut short.
            return len(cells) == 1 and not re.match(r"\W*\d", str(cells[0]))
        # A name or a serial number right below the last place is another place.
        follows = bool(self.lines) and line - 1 in (self.lines[-1], *islice(reversed(self.bad), 1))
        label = str(row[0] if figures else cells[0]).strip()
        if follows and len(row) > 1 and label and not totals.is_phrase(label):
            return False
        return len(cells) == 1 or figures

    def check_cells(self, line: int, row: Sequence[CellValue]) -> bool:
        """Reject a row whose wanted cells are out of place or not numbers. Say if it is good."""
        short = len(row) < self.named_width
        if filled(row[self.width :]) or (short and self.may_be_shifted(row)):
            self.reject_width(line, row)
            return False
        cells = pick(row, self.columns)
        for cell, index, unit in zip(cells, self.columns, self.units, strict=True):
            if is_number(cell, unit):
                continue
            place, shown = self.table.place(line, index), tables.quoted(cell)
            if not str(cell).strip():
                self.reject(line, f"{place} is empty", "fill it in")
            elif self.table.is_geojson and unit == "latitude" and str(cell).isalpha():
                problem = f"{self.table.line(line)} is a {shown}, not a point"
                self.reject(line, problem, "replace it with points, such as its centroid")
            else:
                expected = f"a {unit} in degrees" if unit in LIMITS_DEG else "a number"
                self.reject(line, f"{place}: {shown} is not {expected}")
            return False
        if short:
            self.noted["read from the left, as only the last cells are missing"].append(line)
        return True

    def may_be_shifted(self, row: Sequence[CellValue]) -> bool:
        """Say whether a short row could lack a cell before a wanted one, and not only its last."""
        if max(self.columns) >= len(row) or not self.located(row):
            # Other delimiters show which cell is missing, and it is reported as empty.
            return self.table.delimiter == " "
        if self.full_rows:
            # Nothing has moved if the row has its numbers wherever the full rows have theirs.
            return any(
                index >= len(row) or (str(row[index]).strip() and not is_number(row[index], ""))
                for index in self.number_columns
            )
        # With no full row to compare, any number further left could be the wanted one.
        unread = [cell for i, cell in enumerate(row[: max(self.columns)]) if i not in self.columns]
        return any(is_number(cell, u) for cell in unread for u in ("", self.units[0]))

    def reject_width(self, line: int, row: Sequence[CellValue]) -> None:
        fix = f"give each row every cell, with quotes round any that has {self.table.delimiter!r}"
        others = "the header has" if filled(self.table.header) else "most rows have"
        takes_numbers = self.units[0] == "latitude" and self.table.options.takes_lat_lon
        if takes_numbers and filled(self.table.header):
            fix += ", or give --lat, --lon and any other column by number"
        place = f"{self.table.line(line)}, column {min(len(row), self.width) + 1}"
        self.reject(line, f"{place}: the row has {len(row)} cells but {others} {self.width}", fix)

    def check_ranges(self, values: FloatArray, lines: Sequence[int]) -> None:
        for column, index, unit in zip(values.T, self.columns, self.units, strict=True):
            low, high = _LIMITS[unit]
            outside = np.flatnonzero(~((column >= low) & (column <= high))).tolist()
            swapped = bool(outside) and unit == "latitude" and _look_swapped(values)
            for row in outside:
                place = self.table.place(lines[row], index)
                problem = f"{place}: {column[row]:g} is not between {low:g} and {high:g}"
                # Skipping rows would not help here, since the remaining ones are wrong too.
                if swapped and (len(outside) > 1 or not self.table.options.skip_bad_rows):
                    fault = f"{problem}; latitude and longitude look swapped"
                    self.faults.setdefault(lines[row], fault)
                self.reject(lines[row], problem)
                if lines[row] in self.faults:
                    break


def _has_split_number(row: Sequence[CellValue]) -> bool:
    return any(str(a).lstrip("-").isdigit() and str(b).isdigit() for a, b in pairwise(row))


def _look_swapped(values: FloatArray) -> bool:
    """Say whether many latitudes are impossible, and all would be valid as longitudes."""
    latitude, longitude = np.abs(values[:, :2].T)
    return bool(longitude.max() <= 90 and latitude.max() <= 360 and (latitude > 90).mean() > 0.05)


def _first_lines(table: InputTable, lines: Sequence[int]) -> str:
    first, *rest = sorted(lines)
    more = f" and {len(rest) - 4:,} more" if len(rest) > 4 else ""
    return ", ".join([table.line(first), *map(str, rest[:4])]) + more
