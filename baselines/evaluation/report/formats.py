"""A printout in each output format. Whatever a name contains, it stays text.

No table library is used, because tabulate and rich both let a name act as markup in Markdown,
and neither can put a remark across several columns.
"""

import csv
import io
import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from rich.cells import cell_len

from baselines.evaluation.report.text import Printout, TextCell, TextRow, TextTable

WIDTH = 80
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    # At the start of a row these would be read as options of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_MARKDOWN_MARKS = {None: "{}", "best": "**{}**", "tie": "*{}*"}
_LATEX_MARKS = {None: "{}", "best": r"\textbf{{{}}}", "tie": r"\textit{{{}}}"}


def render(printout: Printout, output_format: str) -> str:
    return FORMATS[output_format](printout)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _joined(cell: TextCell) -> str:
    return f"{cell.value} ± {cell.interval}" if cell.interval else cell.value.strip()


def _terminal(printout: Printout) -> str:
    blocks = ["\n".join(_terminal_table(table)) for table in printout.tables]
    notes = "\n".join(_wrapped(note) for note in printout.notes_with_marks("best", "tie"))
    return "\n\n".join([*blocks, notes]) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)


def _terminal_table(table: TextTable) -> Iterator[str]:
    names = [f"  {row.name}" if row.aside else row.name for row in table.rows]
    heading, *numbers = _numbers(table, " ±")
    if max(map(cell_len, names)) + len(heading) > WIDTH:
        heading, *numbers = _numbers(table, "±")
    # A name that would push the numbers past the edge gets a line to itself.
    room = max(WIDTH - len(heading), len("  paper"))
    width = max(size for size in map(cell_len, [table.headings[0], *names]) if size <= room)
    yield _wrapped(table.title)
    yield (table.headings[0].ljust(width) + heading).rstrip()
    yield "-" * (width + len(heading))
    lines = iter(numbers)
    for name, row in zip(names, table.rows, strict=True):
        if row.is_set_apart:
            yield ""
        if cell_len(name) > width:
            yield name
            name = ""
        text = f"  {row.remark}" if row.remark else next(lines)
        yield (name + " " * (width - cell_len(name)) + text).rstrip()


def _numbers(table: TextTable, plus_minus: str) -> list[str]:
    """Return the text to the right of the names: the headings, then each row that has cells."""
    filled = [row for row in table.rows if not row.remark]
    columns = [
        _aligned(heading, [row.cells[place] for row in filled], plus_minus)
        for place, heading in enumerate(table.headings[1:])
    ]
    return ["  ".join(("", *row)) for row in zip(*columns, strict=True)]


def _aligned(heading: str, cells: Sequence[TextCell], plus_minus: str) -> list[str]:
    endings = [_ending(cell, plus_minus) for cell in cells]
    tail = max(map(len, endings), default=0)
    texts = [cell.value + text.ljust(tail) for cell, text in zip(cells, endings, strict=True)]
    width = max(map(len, [heading, *texts]))
    top = heading.center(width) if tail else heading.rjust(width)
    return [top, *(text.rjust(width) for text in texts)]


def _ending(cell: TextCell, plus_minus: str) -> str:
    """Return what follows a cell's value in the terminal: its interval and its mark."""
    interval = plus_minus + cell.interval if cell.interval else ""
    return f"{interval} {cell.mark}" if cell.mark else interval


def _csv(printout: Printout) -> str:
    stream = io.StringIO()
    columns = dict.fromkeys(key for row in printout.rows for key in row)
    writer = csv.DictWriter(stream, list(columns), lineterminator="\n")
    writer.writeheader()
    for row in printout.rows:
        writer.writerow({key: _csv_value(value) for key, value in row.items()})
    return stream.getvalue()


def _csv_value(value: object) -> object:
    return spreadsheet_text(value) if isinstance(value, str) else value


def _json(printout: Printout) -> str:
    return json.dumps(printout.document, indent=2, allow_nan=False) + "\n"


def _markdown(printout: Printout) -> str:
    blocks = []
    for table in printout.tables:
        blocks += [f"**{_markdown_text(table.title.strip())}**", markdown_table(table)]
    return "\n\n".join([*blocks, *map(_markdown_text, printout.notes_with_marks())]) + "\n"


def markdown_table(table: TextTable) -> str:
    """Return a table without its title."""
    columns = len(table.headings)
    lines = [[_markdown_text(heading) for heading in table.headings], [":--"] * columns]
    for row in table.rows:
        name = f"*{_markdown_text(row.name)}*" if row.aside else _markdown_text(row.name)
        texts = [_markdown_text(row.remark)] if row.remark else map(_markdown_cell, row.cells)
        line = [name, *texts]
        lines.append(line + [""] * (columns - len(line)))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _markdown_cell(cell: TextCell) -> str:
    return _MARKDOWN_MARKS[cell.mark].format(_markdown_text(_joined(cell)))


def _markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", text)


def _latex(printout: Printout) -> str:
    blocks = []
    for table in printout.tables:
        count = len(table.headings) - 1
        lines = [
            # The title is a paragraph. As a row it could not wrap, and would stretch the table.
            rf"\noindent {_latex_text(table.title)}\par\nopagebreak\smallskip\noindent",
            rf"\begin{{tabular}}{{l{'r' * count}}}",
            r"\hline",
            " & ".join(map(_latex_text, table.headings)) + r" \\",
            r"\hline",
            *_latex_rows(table.rows, count),
            r"\hline",
            r"\end{tabular}",
        ]
        blocks.append("\n".join(lines))
    blocks.append("\n".join(map(_latex_text, printout.notes_with_marks())))
    return "\n\n\\medskip\n".join(blocks) + "\n"


def _latex_rows(rows: Sequence[TextRow], count: int) -> Iterator[str]:
    above = rows[0]
    for row in rows:
        above = above if row.aside else row
        if row.is_set_apart:
            yield r"\hline"
        yield _latex_row(row, above, count)


def _latex_row(row: TextRow, above: TextRow, count: int) -> str:
    name = rf"\quad\emph{{{_latex_text(row.name)}}}" if row.aside else _latex_text(row.name)
    cells = [_latex_cell(cell) for cell in row.cells]
    if row.aside and above.cells:  # Pad, so that it lines up with the means above.
        tails = (_latex_text(_joined(cell)[len(cell.value) :]) for cell in above.cells)
        cells = [rf"{text}\phantom{{{tail}}}" for text, tail in zip(cells, tails, strict=True)]
    if row.remark:
        cells = [rf"\multicolumn{{{count}}}{{l}}{{{_latex_text(row.remark)}}}"]
    return " & ".join([name, *cells]) + r" \\"


def _latex_cell(cell: TextCell) -> str:
    with_minus_sign = re.sub(r"^-", "$-$", _latex_text(_joined(cell)))
    return _LATEX_MARKS[cell.mark].format(with_minus_sign)


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(str.maketrans(_LATEX)))


FORMATS: dict[str, Callable[[Printout], str]] = {
    "table": _terminal,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
