"""Tell a row of totals from a place whose name only sounds like one, such as Soma."""

import re
from collections.abc import Mapping

import numpy as np

from sat_env.files.terminals.numbers import is_number, read_number
from sat_env.files.terminals.table import DECIMAL_MARKS, InputTable, Row, filled, pick
from sat_env.kernels.arrays import BoolArray, FloatArray

_MEANS = frozenset({"average", "mean"})
# These mean "sum" in some languages, and are also the names of places.
_ALSO_PLACES = frozenset({"soma", "suma", "somme"})
_TOTAL_WORDS = frozenset(
    {"total", "totals", "subtotal", "subtotals", "sum", *_MEANS, *_ALSO_PLACES}
    | {"totale", "totaux", "totais", "totales", "totaal", "razem"}
    | {"summe", "gesamt", "gesamtsumme", "gesamtergebnis", "zwischensumme", "insgesamt"}
    | {"toplam", "итого", "всего", "合計", "合计", "总计", "합계"}
)
_QUALIFIERS = frozenset({"grand", "sub", "all", "overall", "general", "général", "geral"})
_LETTER = r"[^\W\d_]"
# A word has two letters or more. The search is quicker in this form than with {2,}.
_WORD = re.compile(rf"{_LETTER}{_LETTER}+")
_PHRASE = re.compile(
    r"""
      ^ [^\w'\u2018]                   # It starts with a symbol other than an apostrophe,
    | :                                # or has a colon,
    | ^ (?: \S+ \ + ){5}               # or has six words or more,
    | ^ [A-Z] .* \  \(? [a-z] \S* $    # or starts with a capital, and its last word does not.
    """,
    re.VERBOSE,
)
_LONGEST_PHRASE = 200  # Only this many characters are searched.

# A total may have been rounded to two decimals, or to six significant digits.
_ROUNDING_ABSOLUTE = 0.00501
_ROUNDING_RELATIVE = 1e-5
# The row, in the running sums of `summed_rows`, that starts again after each total.
_SINCE_LAST_TOTAL = 1


def total_words(text: str) -> frozenset[str]:
    """Return the words in a row's text that could label a total."""
    return _TOTAL_WORDS.intersection(_WORD.findall(text.lower()))


def is_phrase(text: str) -> bool:
    """Say whether text reads as a phrase, such as "End of report", rather than as a name."""
    return bool(_PHRASE.search(text.strip()[:_LONGEST_PHRASE]))


def is_plain_total(row: Row) -> bool:
    """Say whether a row's label, such as "Grand total", cannot be the name of a place."""
    text = " ".join(map(str, row)).lower()
    words = set(_WORD.findall(text)) - _QUALIFIERS
    label = str(filled(row)[0])
    certain_words = total_words(label) - _ALSO_PLACES
    if certain_words and is_phrase(label):
        return True
    return bool(words) and words <= _TOTAL_WORDS - _ALSO_PLACES


def proven_totals(table: InputTable, rows: Mapping[int, Row]) -> set[int]:
    """Return the lines, among `rows`, that have a figure which adds up the column above it."""
    columns = set()
    for row in rows.values():
        # A figure before the label is more likely the number of the row.
        label_column = next(index for index, cell in enumerate(row) if total_words(str(cell)))
        columns |= {index for index in range(label_column, len(row)) if is_number(row[index], "")}
    if not columns:
        return set()
    ordered_columns = sorted(columns)
    lines = []
    picked_rows = []
    for line, row in table.rows():
        lines.append(line)
        picked_rows.append(pick(row, ordered_columns))
    words = {
        index: total_words(str(rows[line])) for index, line in enumerate(lines) if line in rows
    }
    proven: set[int] = set()
    for column in zip(*picked_rows, strict=True):
        for mark in DECIMAL_MARKS:
            figures = np.array([[read_number(cell, mark, "")] for cell in column])
            # A figure of zero proves nothing.
            proven.update(lines[index] for index in summed_rows(figures, words) if figures[index])
    return proven


def summed_rows(figures: FloatArray, labelled: Mapping[int, frozenset[str]]) -> list[int]:
    """Return the labelled rows whose figures all sum or average the rows above.

    Those are either all the rows above, or the rows since the last total. `labelled` gives each
    candidate's index and its `total_words`.
    """
    totals = []
    # The first row covers all the figures so far, and the second those since the last total.
    sums = np.zeros((2, figures.shape[1]))
    counts = np.zeros_like(sums)
    start = 0
    for index, words in labelled.items():
        sums += np.nansum(figures[start:index], axis=0)
        counts += np.isfinite(figures[start:index]).sum(axis=0)
        # One figure may match by chance, so it must be the sum or mean that its label names.
        # Two matching figures are enough, whatever the label.
        has_several = figures.shape[1] > 1
        is_no_place_name = bool(words - _ALSO_PLACES)
        fits = is_close(figures[index], sums)
        if not has_several and is_no_place_name:  # A total may be shown as a whole number.
            fits |= is_close(figures[index], sums.round())
        if has_several or words & _MEANS:
            fits |= is_close(figures[index], sums / np.maximum(counts, 1))
        fewest_rows = 1 if has_several or is_no_place_name else 2
        has_enough_rows = counts.min(axis=1) >= fewest_rows
        if (fits & has_enough_rows).any():
            totals.append(index)
            sums[_SINCE_LAST_TOTAL] = 0
            counts[_SINCE_LAST_TOTAL] = 0
            start = index + 1
        else:
            start = index  # The row is a place, so it counts towards later totals.
    return totals


def is_close(row: FloatArray, sums: FloatArray) -> BoolArray:
    """Compare a row with each row of sums, allowing for totals shown to two decimals."""
    agrees = np.isclose(row, sums, rtol=_ROUNDING_RELATIVE, atol=_ROUNDING_ABSOLUTE)
    return np.asarray(agrees.all(axis=-1))
