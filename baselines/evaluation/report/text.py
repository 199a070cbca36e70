"""Tables as plain text, to which each output format adds its own markup."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from baselines.evaluation.report.ranking import Mark
from baselines.evaluation.study.metrics import Metric

_MOST_DECIMALS = 12
_MOST_DECIMALS_OF_A_DIFFERENCE = 7


@dataclass(frozen=True)
class TextCell:
    value: str = ""
    interval: str = ""
    mark: Mark | None = None


@dataclass(frozen=True)
class TextRow:
    """A row of a table.

    Attributes:
        name: The text of its first column.
        cells: The other columns.
        remark: A text to show across those columns, in place of the cells.
        aside: Whether it comments on the row above it.
        is_set_apart: Whether a rule or a gap comes before it.
    """

    name: str
    cells: tuple[TextCell, ...] = ()
    remark: str = ""
    aside: bool = False
    is_set_apart: bool = False


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: tuple[str, ...]
    rows: list[TextRow]


@dataclass(frozen=True)
class Printout:
    """All that a run or a sweep prints, in no format yet.

    Attributes:
        tables: The tables for people to read.
        notes: The sentences under them.
        rows: The rows of the CSV output.
        document: The JSON output.
    """

    tables: list[TextTable]
    notes: list[str]
    rows: list[dict[str, Any]]
    document: dict[str, object]

    def notes_with_marks(self, best: str = "Bold", tie: str = "Italic") -> list[str]:
        """Return the notes, and explain any marks by what they look like in a format."""
        cells = (cell for table in self.tables for row in table.rows for cell in row.cells)
        if not any(cell.mark for cell in cells):
            return self.notes
        legend = (
            f"{best}: the best mean. {tie}: cannot be told from the best, as the 95% interval of "
            "their paired difference includes zero."
        )
        return [*self.notes, legend]


def estimate_cell(
    mean: float | None, interval: float | None, decimals: int, sign: str = "-"
) -> TextCell:
    """Return the cell of a mean and its interval. A difference has the `sign` "+"."""
    if mean is None:
        return TextCell()
    if sign == "+" and interval:
        # A small difference with a smaller interval must not read as 0.0000 ±0.0000.
        size = max(abs(mean), interval)
        while size < 10**-decimals and decimals < _MOST_DECIMALS_OF_A_DIFFERENCE:
            decimals += 1
    shown_interval = "" if interval is None else f"{interval:.{decimals}f}"
    return TextCell(f"{mean:{sign}z.{decimals}f}", shown_interval)


def fitted(metric: Metric, means: Iterable[float | None]) -> Metric:
    """Give a metric enough decimals for three digits. A reward or a power can be of any size."""
    largest = max(abs(mean or 0.0) for mean in means)
    needed = min(2 - math.floor(math.log10(largest)), _MOST_DECIMALS) if largest else 0
    return dataclasses.replace(metric, decimals=max(metric.decimals, needed))
