"""Read numbers as people write them: with either decimal mark, thousands or compass points."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sat_env.files.terminals.table import DECIMAL_MARKS, CellValue, InputTable, quoted
from sat_env.kernels.arrays import FloatArray

_OTHER_MARK = {".": ",", ",": "."}
_COMPASS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_LONGEST_NUMBER = 100  # In characters.
_FULL_WIDTH = range(0xFF01, 0xFF5F)  # The code points of the full-width forms of ASCII.
# What word processors put in place of plain signs. The last group is invisible, and is dropped.
_LOOKALIKES: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "−–\u2010\u2011"), "-"),
    **dict.fromkeys(map(ord, "\u2019\u2032"), "'"),
    **dict.fromkeys(map(ord, "”″"), '"'),
    **dict.fromkeys(map(ord, "º˚"), "°"),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060"), None),
}


def _separator(mark: str) -> str:
    """Return the pattern of what may separate the thousands of a number with this decimal mark."""
    return f"[{_OTHER_MARK[mark]} ']"


def _grammar(mark: str) -> re.Pattern[str]:
    """Match a number that has this decimal mark, and perhaps separators between thousands."""
    separator = _separator(mark)
    thousands = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"  # 1,234,567
    lakhs = rf"[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"  # 12,34,567, as in India
    with_whole_part = rf"(?:{thousands}|{lakhs}|\d+)(?:[{mark}]\d*)?"
    only_fraction = rf"[{mark}]\d+"
    exponent = r"[eE][-+]?\d+"
    return re.compile(rf"[-+]?(?:{with_whole_part}|{only_fraction})(?:{exponent})?")


_NUMBER = {mark: _grammar(mark) for mark in DECIMAL_MARKS}

# An angle such as -12.5, S 12.5 or 12° 30' 15" S. A space may follow each of its parts.
_DECIMAL = r"\d+(?:\.\d*)?"
_SIGN_BEFORE = r"(?P<before>[NSEW]|[-+])? ?"
_EXPONENT = r"(?:E[-+]?\d+)?"
_DEGREES = rf"(?P<degrees>(?:{_DECIMAL}|\.\d+){_EXPONENT}) ?"
_MINUTES = rf"(?P<minutes>{_DECIMAL}) ?' ?"
_SECONDS = rf"""(?P<seconds>{_DECIMAL}) ?(?:"|'') ?"""
_AFTER_DEGREES = rf"° ?(?:{_MINUTES}(?:{_SECONDS})?)?"
_SIGN_AFTER = r"(?P<after>[NSEW])?"
_ANGLE = re.compile(rf"{_SIGN_BEFORE}{_DEGREES}(?:{_AFTER_DEGREES})?{_SIGN_AFTER}")


@dataclass(frozen=True)
class CellColumn:
    """The cells of one quantity.

    Attributes:
        cells: One for each row.
        unit: "latitude", "longitude", "km", "mbps", "label", or "" for a weight.
        place: Takes a cell's index, and names its line and column for a message.
        faults: Why a cell makes the file unreadable, by the cell's index.
    """

    cells: Sequence[CellValue]
    unit: str
    place: Callable[[int], str]
    faults: dict[int, str] = field(default_factory=dict)

    def refuse(self, index: int, cause: str) -> None:
        """Record that a cell makes the file unreadable."""
        self.faults[index] = f"{self.place(index)}: {quoted(self.cells[index])} {cause}"


class _Proof(NamedTuple):
    """A column's decimal mark, and a clause that names the cell which shows it."""

    mark: str
    reason: str


def read_number(cell: CellValue, mark: str, unit: str) -> float:
    """Return the value of a cell under a decimal mark, or NaN if it has none."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else _plain_digits(cell)
    text = " ".join(text.split())
    # Spreadsheets write '1.5 and ="1.5" to keep a number as text.
    text = text.removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        text = text.removeprefix('="').removesuffix('"')
    if len(text) > _LONGEST_NUMBER:
        return math.nan
    if unit in _COMPASS:
        if _OTHER_MARK[mark] in text:
            return math.nan
        return _angle(text.replace(mark, ".").upper(), unit)
    if text.endswith("Bps"):  # These are bytes, which lower case would turn into bits.
        return math.nan
    text = text.lower().removesuffix(unit).rstrip()
    if not _NUMBER[mark].fullmatch(text):
        return math.nan
    ungrouped = re.sub(_separator(mark), "", text)
    return float(ungrouped.replace(mark, "."))


def is_number(cell: CellValue, unit: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    try:
        # Python's float is the quick test. It would read 1_0 as 10, so an underscore is replaced
        # by a character that it refuses.
        plain = cell.replace(",", ".").replace("_", "?") if isinstance(cell, str) else cell
        return math.isfinite(float(plain))
    except ValueError:
        return any(math.isfinite(read_number(cell, mark, unit)) for mark in DECIMAL_MARKS)


def _plain_digits(text: str) -> str:
    """Replace lookalike signs and East Asia's full-width characters by those of ASCII."""
    # Normalising every character would turn the footnote mark in 25¹ into a digit.
    return "".join(
        unicodedata.normalize("NFKC", char) if ord(char) in _FULL_WIDTH else char
        for char in text.translate(_LOOKALIKES)
    )


def _angle(text: str, unit: str) -> float:
    """Read degrees, perhaps with minutes, seconds and a compass point. Return NaN otherwise."""
    parts = _ANGLE.fullmatch(text)
    if parts is None or (parts["before"] and parts["after"]):
        return math.nan
    signs = {"+": 1, "-": -1, **_COMPASS[unit]}
    written_sign = parts["before"] or parts["after"] or "+"
    sign = signs.get(written_sign, math.nan)  # A latitude cannot be east, nor a longitude north.
    minutes = float(parts["minutes"] or 0)
    seconds = float(parts["seconds"] or 0)
    if minutes >= 60 or seconds > 60:  # Rounding can leave exactly 60 seconds.
        return math.nan
    return sign * (float(parts["degrees"]) + minutes / 60 + seconds / 3600)


def parse_columns(table: InputTable, columns: Sequence[CellColumn]) -> list[FloatArray]:
    """Return the values of each column, with NaN for a cell that is not a number.

    A cell that is a number under only one decimal mark, such as 1,5, settles its column's mark.
    If every cell can be read both ways, as 1,234 can, the other columns decide. If they cannot,
    the column gains a fault that asks for `--decimal`.
    """
    decimal = table.options.decimal
    if decimal is not None:
        mark = "." if decimal in (".", "point") else ","
        return [
            _values(column, mark, f"--decimal says {DECIMAL_MARKS[mark]}") for column in columns
        ]
    proofs = [_proof(column) for column in columns]
    proven = {proof.mark for proof in proofs if proof is not None}
    values = []
    for column, proof in zip(columns, proofs, strict=True):
        if proof is None:
            values.append(_values(column, _settle(table, column, proven), reason=""))
        else:
            values.append(_values(column, proof.mark, proof.reason))
    return values


def _marked(column: CellColumn) -> Iterator[int]:
    """Yield the indices of the cells that hold a point or a comma."""
    for index, cell in enumerate(column.cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            yield index


def _proof(column: CellColumn) -> _Proof | None:
    """Find a cell that is a number under only one decimal mark."""
    for index in _marked(column):
        cell = column.cells[index]
        marks = [
            mark for mark in DECIMAL_MARKS if not math.isnan(read_number(cell, mark, column.unit))
        ]
        if len(marks) == 1:
            (mark,) = marks
            place = column.place(index)
            return _Proof(mark, f"{quoted(cell)} in {place} uses a decimal {DECIMAL_MARKS[mark]}")
    return None


def _settle(table: InputTable, column: CellColumn, proven: set[str]) -> str:
    """Choose the decimal mark of a column whose cells, like 1,234, are numbers under both.

    `proven` holds the marks that the other columns are known to use.
    """
    marked = list(_marked(column))
    if not marked:
        return "."
    first = marked[0]
    marked_text = "".join(str(column.cells[index]) for index in marked)
    seen = {mark for mark in DECIMAL_MARKS if mark in marked_text}
    points_in_csv = seen == {"."} and table.delimiter == ","
    all_have_one_mark = len(seen) == 1 and len(marked) == len(column.cells)
    if len(proven) == 1:
        (mark,) = proven
    elif points_in_csv:
        mark = "."
    elif column.unit == "km" and all_have_one_mark:
        # If the mark separated thousands, every place would be 1000 km away or more.
        (mark,) = seen
    else:
        point = read_number(column.cells[first], ".", column.unit)
        comma = read_number(column.cells[first], ",", column.unit)
        cause = f"is {point:g} with --decimal point and {comma:g} with --decimal comma; give one"
        column.refuse(first, cause)
        return "."
    if not (points_in_csv and mark == "."):  # That case is too usual to need a note.
        value = read_number(column.cells[first], mark, column.unit)
        other = DECIMAL_MARKS[_OTHER_MARK[mark]]
        table.notes.append(
            f"{column.place(first)}: read {quoted(column.cells[first])} as {value:g}, and the rest "
            f"of the column likewise; if that is wrong, give --decimal {other}"
        )
    return mark


def _values(column: CellColumn, mark: str, reason: str) -> FloatArray:
    """Convert a column. A cell that needs the other mark is refused, citing `reason`."""
    values = _converted(column, mark)
    other_mark = _OTHER_MARK[mark]
    unreadable = np.flatnonzero(~np.isfinite(values)).tolist()
    for index in unreadable:
        # This is never skipped as a bad row, since the first mark seen may be the wrong one.
        if math.isfinite(read_number(column.cells[index], other_mark, column.unit)):
            cause = f"needs a decimal {DECIMAL_MARKS[other_mark]}, but {reason}"
            column.refuse(index, f"{cause}; use one mark throughout")
            break
    return values


def _converted(column: CellColumn, mark: str) -> FloatArray:
    """Convert a column in bulk if it holds only bare numbers, as most do, or else cell by cell."""
    # The join fails if a cell is not text, and the conversion if one is not a bare number.
    with suppress(ValueError, TypeError):
        text = "\0".join(column.cells)  # type: ignore[arg-type]
        splits_into_same_cells = text.count("\0") == len(column.cells) - 1
        if splits_into_same_cells and _OTHER_MARK[mark] not in text:
            return np.array(text.replace(mark, ".").split("\0"), dtype=np.float64)
    return np.array([read_number(cell, mark, column.unit) for cell in column.cells])
