"""Which rows are terminals, and which are blank rows, totals, remarks or the header again."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sat_env.files.terminals import table as tables
from sat_env.files.terminals.numbers import Column, is_number, read_columns
from sat_env.files.terminals.table import Cell, Table, is_blank, plain_name

_TOTAL_WORDS = frozenset(
    {"total", "totals", "subtotal", "subtotals", "sum", "average", "mean"}
    | {"totale", "totaux", "totais", "totales", "totaal", "somme", "suma", "soma", "razem"}
    | {"summe", "gesamt", "gesamtsumme", "gesamtergebnis", "zwischensumme", "insgesamt"}
    | {"toplam", "итого", "всего", "合計", "合计", "总计", "합계"}
)
_WORD = re.compile(r"[^\W\d_]+")
_REMARK = re.compile(r"#(?!n/a|[a-z/0]+[!?]|#+$)|//|(?:sources?|notes?)\s*:", re.IGNORECASE)


@dataclass(frozen=True)
class Records:
    """The values of the wanted columns, one row for each terminal, and the line of each."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]


def read_records(
    table: Table,
    columns: Sequence[int],
    units: Sequence[str],
    decimal: str | None,
    notes: list[str],
) -> Records:
    """Read the given columns, coordinates first. Skipped and doubtful rows are noted."""
    noted: dict[str, list[int]] = defaultdict(list)
    lines, cells, labelled = _collect(table, columns, units, noted)
    if not lines:
        raise ValueError("it has a header but no terminals below it")

    def column(position: int) -> Column:
        return Column(
            cells[position :: len(columns)],
            units[position],
            lambda index: table.place(lines[index], columns[position]),
        )

    wanted = [column(position) for position in range(len(columns))]
    values = np.column_stack(read_columns(wanted, decimal, table.delimiter, notes))
    totals = _summed_rows(values[:, :2], labelled)
    noted["skipped totals"] += [lines[index] for index in totals]
    noted["worded like totals, but read as terminals for their coordinates"] += [
        lines[index] for index in set(labelled) - set(totals)
    ]
    if len(lines) > 3 and not totals and _is_sum(values[-1], values[:-1].sum(axis=0)):
        noted["read as a terminal, though it is the sum of the rows above"].append(lines[-1])
    notes += [f"{what}: {_some(table, where)}" for what, where in noted.items() if where]
    return Records(np.delete(values, totals, axis=0), np.delete(np.array(lines), totals))


def _collect(
    table: Table, columns: Sequence[int], units: Sequence[str], noted: dict[str, list[int]]
) -> tuple[list[int], list[Cell], list[int]]:
    """Return the candidates' lines, their cells end to end, and those worded like totals."""
    lines: list[int] = []
    cells: list[Cell] = []
    labelled: list[int] = []
    footer: list[tuple[int, list[Cell]]] = []
    width = max(columns) + 1
    named = max(index for index, name in enumerate(table.header, start=1) if name.strip())
    for line, row in table.rows:
        text = " ".join(map(str, row)).strip()
        if not text:
            continue
        picked = [(row if len(row) >= width else [*row, *[""] * width])[i] for i in columns]
        located = is_number(picked[0], units[0]) and is_number(picked[1], units[1])
        totalled = not _TOTAL_WORDS.isdisjoint(_WORD.findall(text.lower()))
        if not located:
            if kind := _skippable(table, row, text, totalled):
                noted[f"skipped {kind}"].append(line)
                continue
            if _is_footnote(row, picked):
                footer.append((line, picked))
                continue
        if footer:
            # It was not at the foot after all. Reading it as a terminal reports its bad cell.
            line, picked = footer[0]
            located = False
        if text.startswith("#"):
            noted["read as terminals despite the #"].append(line)
        if table.sheet is None and len(row) < named:
            noted["read from the left, though cells are missing"].append(line)
        if totalled:
            labelled.append(len(lines))
        lines.append(line)
        cells += picked
        if len(lines) > tables.MAX_ROWS:
            raise tables.too_many_rows()
        if not located:
            break
    noted["skipped text below the table"] += [line for line, _ in footer]
    return lines, cells, labelled


def _skippable(table: Table, row: Sequence[Cell], text: str, totalled: bool) -> str | None:
    if totalled and not _REMARK.match(text):
        return "totals"
    if _REMARK.match(text) and (row[0] != "" or len(text.split()) > 1):
        return "remarks"
    if plain_name(text) == plain_name("".join(table.header)):
        return "repeated headers"
    return None


def _is_footnote(row: Sequence[Cell], picked: Sequence[Cell]) -> bool:
    """A footnote is one cell of words, or figures without a label or coordinates."""
    filled = [cell for cell in row if str(cell).strip()]
    figures = [is_number(cell, "") for cell in filled]
    if len(filled) == 1 and not figures[0]:
        # Under a coordinate, what starts like a number is a row that was cut short.
        return is_blank(picked[:2]) or not re.match(r"\W*\d", str(filled[0]))
    return is_blank(picked[:2]) and all(figures)


def _summed_rows(coordinates: NDArray[np.float64], labelled: Sequence[int]) -> list[int]:
    """Of rows worded like totals, return those whose coordinates sum or average the rows above.

    The others are places: Total also runs filling stations.
    """
    totals = []
    overall, overall_count = np.zeros(2), 0
    group, group_count = np.zeros(2), 0
    start = 0
    for index in labelled:
        added, count = coordinates[start:index].sum(axis=0), index - start
        overall, overall_count = overall + added, overall_count + count
        group, group_count = group + added, group_count + count
        spans = [(overall, overall_count), (group, group_count)]
        if any(n and _is_sum(coordinates[index], total / d) for total, n in spans for d in (1, n)):
            totals.append(index)
            group, group_count, start = np.zeros(2), 0, index + 1
        else:
            start = index
    return totals


def _is_sum(row: NDArray[np.float64], sums: NDArray[np.float64]) -> bool:
    # A total is often shown to two decimals.
    return bool((np.abs(row - sums) <= 0.00501 + 1e-5 * np.abs(sums)).all())


def _some(table: Table, lines: Sequence[int]) -> str:
    first, *rest = sorted(lines)
    more = f" and {len(rest) - 4:,} more" if len(rest) > 4 else ""
    return ", ".join([table.line(first), *map(str, rest[:4])]) + more
