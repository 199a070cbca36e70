"""Find the rows whose wanted cells are missing, shifted, not numbers or out of range."""

from collections.abc import Sequence

import numpy as np

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.geography import LIMITS_DEG
from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import InputTable, Row, filled, pick
from sat_env.kernels.arrays import FloatArray
from sat_env.model.checks import MAX_DEMAND_MBPS

# The least and the greatest value of each unit. A weight has the unit "".
_LIMITS_BY_UNIT = {
    **LIMITS_DEG,
    "km": (-1e15, 1e15),
    "mbps": (0.0, MAX_DEMAND_MBPS),
    "label": (-1e15, 1e15),
    "": (0.0, 1e100),
}
# If more than this share of the latitudes is beyond 90°, the coordinates may be swapped.
_SUSPICIOUS_SHARE = 0.05


class RowChecker:
    """Checks some columns of a table's rows, and keeps a record of what is wrong.

    Attributes:
        bad: What is wrong on each bad line.
        faults: By line, the errors that refuse the whole file. A bad row is one of them unless
            the user asked for such rows to be skipped.
    """

    def __init__(self, table: InputTable, columns: Sequence[int], units: Sequence[str]) -> None:
        self.bad: dict[int, str] = {}
        self.faults: dict[float, str] = {}
        self._table = table
        self._columns = columns
        self._units = units
        self._width = len(table.header)
        named_columns = [
            number for number, name in enumerate(table.header, start=1) if name.strip()
        ]
        self._named_width = max(named_columns, default=self._width)

        # The first full rows show where a short row should have its numbers.
        head = table.head(tables.MAX_TITLE_ROWS)
        full_rows = [row for row in head if not self.is_short(row) and self._has_coordinates(row)]
        self._has_full_rows = bool(full_rows)
        full_columns = map(filled, zip(*full_rows, strict=False))
        self._number_columns = [
            index
            for index, cells in enumerate(full_columns)
            if cells and all(is_number(cell, "") for cell in cells)
        ]

    def is_short(self, row: Row) -> bool:
        """Say whether a row ends before the last column that has a name."""
        return len(row) < self._named_width

    def check_cells(self, line: int, row: Row) -> bool:
        """Reject a row whose wanted cells are out of place or not numbers. Say if it is good."""
        is_long = bool(filled(row[self._width :]))
        if is_long or (self.is_short(row) and self._may_be_shifted(row)):
            self.reject_width(line, row)
            return False
        cells = pick(row, self._columns)
        for cell, index, unit in zip(cells, self._columns, self._units, strict=True):
            if not is_number(cell, unit):
                self._reject_cell(line, index, str(cell), unit)
                return False
        return True

    def check_ranges(self, values: FloatArray, lines: Sequence[int]) -> None:
        """Reject the rows that have a value beyond the limits of its unit."""
        for column, index, unit in zip(values.T, self._columns, self._units, strict=True):
            low, high = _LIMITS_BY_UNIT[unit]
            is_within = (column >= low) & (column <= high)  # NaN is not.
            outside = np.flatnonzero(~is_within).tolist()
            swapped = bool(outside) and unit == "latitude" and _look_swapped(values)
            for row in outside:
                line = lines[row]
                place = self._table.place(line, index)
                cause = f"{place}: {column[row]:g} is not between {low:g} and {high:g}"
                # Skipping rows would not help here, since the remaining ones are wrong too.
                if swapped and (len(outside) > 1 or not self._table.options.skip_bad_rows):
                    self.faults.setdefault(line, f"{cause}; latitude and longitude look swapped")
                self._reject(line, cause)
                if line in self.faults:  # Only the earliest fault is reported.
                    break

    def reject_width(self, line: int, row: Row) -> None:
        """Reject a row for having too many cells or too few."""
        table = self._table
        has_header = bool(filled(table.header))
        fix = f"give each row every cell, with quotes round any that has {table.delimiter!r}"
        if has_header and self._units[0] == "latitude" and table.options.takes_lat_lon:
            fix += ", or give --lat, --lon and any other column by number"
        others = "the header has" if has_header else "most rows have"
        first_wrong_column = min(len(row), self._width) + 1
        place = f"{table.line(line)}, column {first_wrong_column}"
        self._reject(line, f"{place}: the row has {len(row)} cells but {others} {self._width}", fix)

    def _reject_cell(self, line: int, column: int, text: str, unit: str) -> None:
        place = self._table.place(line, column)
        if not text.strip():
            self._reject(line, f"{place} is empty", "fill it in")
        elif self._table.is_geojson and unit == "latitude" and text.isalpha():
            cause = f"{self._table.line(line)} is a {tables.quoted(text)}, not a point"
            self._reject(line, cause, "replace it with points, such as its centroid")
        else:
            expected = f"a {unit} in degrees" if unit in LIMITS_DEG else "a number"
            self._reject(line, f"{place}: {tables.quoted(text)} is not {expected}")

    def _reject(self, line: int, cause: str, fix: str = "correct it") -> None:
        if not self._table.options.skip_bad_rows:
            fault = f"{cause}; {fix}, or leave such rows out with --skip-bad-rows"
            self.faults.setdefault(line, fault)
        self.bad.setdefault(line, cause)

    def _has_coordinates(self, row: Row) -> bool:
        coordinates = pick(row, self._columns[:2])
        return all(map(is_number, coordinates, self._units))

    def _may_be_shifted(self, row: Row) -> bool:
        """Say whether a short row could lack a cell in its middle, which shifts a wanted cell."""
        last_wanted = max(self._columns)
        if last_wanted >= len(row) or not self._has_coordinates(row):
            # Between spaces, an empty cell vanishes. With any other delimiter the missing cell
            # keeps its place, and is reported as empty.
            return self._table.delimiter == " "
        if self._has_full_rows:
            # Nothing has moved if the row has its numbers wherever the full rows have theirs.
            if any(index >= len(row) for index in self._number_columns):
                return True
            cells = filled(pick(row, self._number_columns))
            return not all(is_number(cell, "") for cell in cells)
        # With no full row to compare, any number further left could be the wanted one.
        unread = [row[index] for index in range(last_wanted) if index not in self._columns]
        coordinate_unit = self._units[0]
        return any(is_number(cell, "") or is_number(cell, coordinate_unit) for cell in unread)


def _look_swapped(values: FloatArray) -> bool:
    """Say whether many latitudes are impossible, and all would be valid as longitudes."""
    latitude, longitude = np.abs(values[:, :2].T)
    valid_if_swapped = longitude.max() <= 90 and latitude.max() <= 360
    impossible_share = (latitude > 90).mean()
    return bool(valid_if_swapped and impossible_share > _SUSPICIOUS_SHARE)
