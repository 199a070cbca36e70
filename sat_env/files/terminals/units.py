"""Refuse a column whose name, or whose cell in a row of units, states the wrong unit."""

import re
from collections.abc import Sequence

from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import CellValue, Row, filled, pick, plain_name

# These match a cell's `plain_name`, such as "decdegnwgs84" for "Dec. deg N (WGS 84)".
_DEGREE = r"(?:deg|degs|degrees?|grad|dd|dms)"
_COORDINATE_UNITS = {
    "degrees": rf"(?:dec|decimal)?{_DEGREE}(?:n|e|north|east)?(?:wgs84)?",
    "km": r"km|kilomet(?:er|re)s?",
    "another unit": r"m|met(?:er|re)s?|mi|miles?|nmi?|ft|feet|rad|radians?|gon|arcmin|arcsec",
}
# An amount of data or of spectrum, and the time that it is divided by, if any.
_DATA_UNIT = re.compile(
    r"""
    (?: (?: kilo | kibi | mega | mebi | giga | gibi | tera | [kmgt] i? )
        \ ? (?: bit | byte | octet | b (?=ps) ) s?        # kbit, megabytes, or the Mb of Mbps
      | \b bits? \b (?! \ rate )                          # bits, but not "bit rate"
      | bytes?
      | \b octets?
      | b (?=ps)                                          # the b of bps
      | \b [kmgt] i? b (?= s? \b )                        # GB or MiB
      | \b (?: b | [kmg] o ) (?= \ s \b )                 # the b of b/s, or the French Mo of Mo/s
      | \b [kmg]? (?: hz | baud | sps | erlangs? ) \b     # spectrum, symbols or calls
    )
    (?P<time>
        \ ? (?: per \  | p \ ? )?
        (?: s | sec | second | ms | min | minute | h | hr | hour | d | day | week | mo | month
          | year ) \b
      | ps
    )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
_MBPS = re.compile(
    r"""
    (?: [Mm] b                                 # A capital B would mean bytes,
      | MB (?=PS)                              # except in MBPS, which is all in capitals.
      | (?i: m (?:ega)? \ ? bits? )
    )
    (?i: \ ? (?: per \  | p \ ? )? s (?: ec | econd )? )?     # "Per second" may be left out.
    """,
    re.VERBOSE,
)
_LAST_WORD = re.compile(
    r"""
    (?<! [kK] ) [\W_]    # A separator, but not one within "k.m", which would leave "m",
    ( [^\W_]+ ) \W* $    # and then the letters and digits that end the text.
    """,
    re.VERBOSE,
)
_BETWEEN_WORDS = re.compile(
    r"""
      [\W\d_]+                        # Punctuation and digits,
    | (?<= [a-z]{2} ) (?= [A-Z] )     # or the place before the K of DemandKbps.
    """,
    re.VERBOSE,
)


def is_units_row(row: Row, columns: Sequence[int]) -> bool:
    """Say whether a row has no numbers, and has units in a wanted column or in any two.

    A row of nothing but dashes counts too: it says that the columns have no units.
    """

    def count_units(cells: Row) -> int:
        return sum(bool(_coordinate_unit(cell) or _data_units(cell)) for cell in cells)

    only_dashes = set(filled(row)) == {"-"}
    has_units = count_units(pick(row, columns)) > 0 or count_units(row) > 1 or only_dashes
    if not has_units:
        return False
    return not any(is_number(cell, "latitude") or is_number(cell, "longitude") for cell in row)


def wrong_unit(unit: str, labels: Sequence[str], units_row: Row) -> str | None:
    """Return what a column should be in, if it is said to be in something else.

    `labels` are the column's name and then any other text about it, and may mention a unit among
    other words. The cells of `units_row` hold only a unit.
    """
    if unit == "mbps":
        return None if _may_be_mbps(labels, units_row) else "Mbps"
    if unit in ("label", ""):
        return None
    expected = "km" if unit == "km" else "degrees"
    column_name = labels[0]
    last_word = _LAST_WORD.findall(column_name)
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
    words = _BETWEEN_WORDS.sub(" ", str(cell))
    return list(_DATA_UNIT.finditer(words))


def _states_another_rate(text: CellValue) -> bool:
    units = _data_units(text)
    # Where a rate is stated, the GB of "GB demand (Mbps)" is some other abbreviation.
    rates = [unit for unit in units if unit["time"]] or units
    return not all(_MBPS.fullmatch(unit[0]) for unit in rates)
