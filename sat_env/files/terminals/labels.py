"""Number the names in a column of labels, such as TWTA-1, so that it reads like any other."""

import dataclasses
import re
from collections.abc import Iterator, Sequence

from sat_env.files.terminals.numbers import is_number
from sat_env.files.terminals.table import InputTable, NumberedRow, pick, plain_name, quoted
from sat_env.model.checks import MAX_BEAMS

# These say that a value is missing. Two beams that both have one do not share anything.
_PLACEHOLDERS = ("", "na", "nan", "none", "null", "tbc", "tbd", "unknown")
_ERROR_OR_MARKUP = re.compile(
    r"""
      ^ \# \D         # A spreadsheet's error, such as #REF!,
    | [\x00-\x1f<]    # or a control character or a tag, which would make one name look like two.
    """,
    re.VERBOSE,
)


def number_names(
    table: InputTable, index: int, coordinates: Sequence[int], units: Sequence[str]
) -> tuple[InputTable, list[str]]:
    """Return the table with each name in a column replaced by its number, and the names in order.

    A column that has any number is left as it is: a word among numbers is a mistake, not a name.
    """
    numbers: dict[str, int] = {}
    # Only a file of beams has labels, and one with more rows than this is refused later.
    for row in table.head(2 * MAX_BEAMS):
        if not all(map(is_number, pick(row, coordinates), units)):
            continue
        (cell,) = pick(row, [index])
        if is_number(cell, ""):
            return table, []
        name = str(cell).strip()
        if plain_name(name) not in _PLACEHOLDERS and not _ERROR_OR_MARKUP.search(name):
            numbers.setdefault(name, len(numbers))
    _check_spellings(table.column(index), list(numbers))

    def rows() -> Iterator[NumberedRow]:
        for line, row in table.rows():
            cells = list(row)
            name = str(cells[index]).strip() if index < len(cells) else ""
            if name in numbers:
                cells[index] = str(numbers[name])
            yield line, cells

    return dataclasses.replace(table, rows=rows), list(numbers)


def _check_spellings(column: str, names: Sequence[str]) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        first = spellings.setdefault(plain_name(name), name)
        if first != name:
            raise ValueError(
                f"{column} has both {quoted(first)} and {quoted(name)}; spell them alike if they "
                "are the same, or else use numbers"
            )
