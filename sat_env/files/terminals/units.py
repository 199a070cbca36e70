"""Refuse a column whose name, or whose cell in a row of units, states the wrong unit."""

import re
from collections.abc import Sequence

from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import CellValue, Row, filled, pick, plain_name

_COORDINATE_UNITS = {
    "degrees": r"(?:dec|decimal)?(?:deg|degs|degrees?|grad|dd|dms)(?:n|e|north|east)?(?:wgs84)?",
    "km": r"km|kilomet(?:er|re)s?",
    "another unit": r"m|met(?:er|re)s?|mi|miles?|nmi?|ft|feet|rad|radians?|gon|arcmin|arcsec",
}
# An amount of data or of spectrum, and the time that it is divided by, if any.
_DATA_UNIT = re.compile(
    r"(?:(?:kilo|kibi|mega|mebi|giga|gibi|tera|[kmgt]i?) ?(?:bit|byte|octet|b(?=ps))s?"
    r"|\bbits?\b(?! rate)|bytes?|\boctets?|b(?=ps)|\b[kmgt]i?b(?=s?\b)|\b(?:b|[kmg]o)(?= s\b)"
    r"|\b[kmg]?(?:hz|baud|sps|erlangs?)\b)"
    r"(?P<time> ?(?:per |p ?)?(?:s|sec|second|ms|min|minute|h|hr|hour|d|day|week|mo|month|year)\b"
    r"|ps)?",
    re.IGNORECASE,
)
# A capital B means bytes, except in MBPS and MBIT, which are only written in capitals.
_MBPS = re.compile(r"(?:[Mm]b|MB(?=PS)|(?i:m(?:ega)? ?bits?))(?i: ?(?:per |p ?)?s(?:ec|econd)?)?")


def is_units_row(row: Row, columns: Sequence[int]) -> bool:
    """Say whether a row has no numbers, and has units in a wanted column or in any two.

    A row of nothing but dashes counts too: it says that the columns have no units.
    """

    def count(cells: Row) -> int:
        return sum(bool(_coordinate_unit(cell) or _data_units(cell)) for cell in cells)

    has_units = count(pick(row, columns)) > 0 or count(row) > 1 or set(filled(row)) == {"-"}
    if not has_units:
        return False
    return not any(is_number(cell, "latitude") or is_number(cell, "longitude") for cell in row)


def wrong_unit(unit: str, labels: Sequence[str], units_row: Row) -> str | None:
    """Return what a column should be in, if it is said to be in something else.

    `labels` may mention a unit among other words; the cells of `units_row` hold only a unit.
    """
    if unit == "mbps":
        return None if _may_be_mbps(labels, units_row) else "Mbps"
    if unit in ("label", ""):
        return None
    expected = "km" if unit == "km" else "degrees"
    last_word = re.findall(r"(?<![kK])[\W_]([^\W_]+)\W*$", labels[0])
    stated = {_coordinate_unit(cell) for cell in [*units_row, *last_word]}
    return None if stated <= {None, expected} else expected


def _may_be_mbps(labels: Sequence[str], units_row: Row) -> bool:
    stated = [cell for cell in units_row if str(cell).strip(" -–#()[]")]
    if any(_states_another_rate(text) for text in [" ".join(labels), *stated]):
        return False
    # If a row of units says anything here, it must be a unit of data.
    return not stated or any(map(_data_units, stated))


def _coordinate_unit(cell: CellValue) -> str | None:
    name = plain_name(re.sub("[°º]", "deg", str(cell)))
    units = (unit for unit, names in _COORDINATE_UNITS.items() if re.fullmatch(names, name))
    return next(units, None)


def _data_units(cell: CellValue) -> list[re.Match[str]]:
    # Spaces replace punctuation and digits, and split a name such as DemandKbps into words.
    words = re.sub(r"[\W\d_]+|(?<=[a-z]{2})(?=[A-Z])", " ", str(cell))
    return list(_DATA_UNIT.finditer(words))


def _states_another_rate(text: CellValue) -> bool:
    units = _data_units(text)
    # Where a rate is stated, the GB of "GB demand (Mbps)" is some other abbreviation.
    rates = [unit for unit in units if unit["time"]] or units
    return not all(_MBPS.fullmatch(unit[0]) for unit in rates)
