"""The summary in each output format. Whatever a name contains, it stays text."""

import csv
import dataclasses
import io
import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from rich.cells import cell_len

from baselines.evaluation.report.summary import Summary
from baselines.evaluation.report.tables import TextCell, TextRow, TextTable, footnotes, tables

WIDTH = 80
JSON_VERSION = 1
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    # At the start of a row these would be read as options of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def render(summary: Summary, output_format: str) -> str:
    return FORMATS[output_format](summary)


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def joined(cell: TextCell) -> str:
    return f"{cell.value} ± {cell.interval}" if cell.interval else cell.value.strip()


def _terminal(summary: Summary) -> str:
    blocks = ["\n".join(_terminal_table(table)) for table in tables(summary)]
    notes = "\n".join(_wrapped(note) for note in footnotes(summary))
    return "\n\n".join([*blocks, notes]) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)


def _terminal_table(table: TextTable) -> Iterator[str]:
    names = ["  " * line.aside + line.name for line in table.lines]
    heading, *figures = _figures(table, " ±")
    if max(map(cell_len, names)) + len(heading) > WIDTH:
        heading, *figures = _figures(table, "±")
    # A name that would push the figures past the edge gets a line to itself.
    room = max(WIDTH - len(heading), len("  paper"))
    width = max(size for size in map(cell_len, [table.headings[0], *names]) if size <= room)
    yield _wrapped(table.title)
    yield (table.headings[0].ljust(width) + heading).rstrip()
    yield "-" * (width + len(heading))
    rows = iter(figures)
    for name, line in zip(names, table.lines, strict=True):
        if cell_len(name) > width:
            yield name
            name = ""
        text = f"  {line.remark}" if line.remark else next(rows)
        yield (name + " " * (width - cell_len(name)) + text).rstrip()


def _figures(table: TextTable, plus_minus: str) -> list[str]:
    """Return all that is right of the names: the headings, then each line without a remark."""
    filled = [line for line in table.lines if not line.remark]
    columns = [
        _aligned(heading, [line.cells[place] for line in filled], plus_minus)
        for place, heading in enumerate(table.headings[1:])
    ]
    return ["  ".join(("", *row)) for row in zip(*columns, strict=True)]


def _aligned(heading: str, cells: Sequence[TextCell], plus_minus: str) -> list[str]:
    intervals = [cell.interval and plus_minus + cell.interval for cell in cells]
    tail = max(map(len, intervals), default=0)
    texts = [cell.value + text.ljust(tail) for cell, text in zip(cells, intervals, strict=True)]
    width = max(map(len, [heading, *texts]))
    return [heading.center(width) if tail else heading.rjust(width)] + [
        text.rjust(width) for text in texts
    ]


def _csv(summary: Summary) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(summary.rows[0])
    for row in summary.rows:
        writer.writerow(spreadsheet_text(v) if isinstance(v, str) else v for v in row.values())
    return stream.getvalue()


def _json(summary: Summary) -> str:
    results = summary.results
    document = {
        "version": JSON_VERSION,
        **dataclasses.asdict(results.method),
        "system": dataclasses.asdict(results.config.system),
        "dynamics": dataclasses.asdict(results.config.dynamics) if results.method.steps else None,
        "results": summary.rows,
        "failures": [dataclasses.asdict(failure) for failure in results.failures],
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _markdown(summary: Summary) -> str:
    def row(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |"

    blocks = []
    for table in tables(summary):
        count = len(table.headings) - 1
        rows = [row(table.headings), row([":--"] * (count + 1))]
        for line in table.lines:
            name = f"*{line.name}*" if line.aside else _markdown_text(line.name)
            texts = [line.remark, *[""] * (count - 1)] if line.remark else map(joined, line.cells)
            rows.append(row([name, *map(_markdown_text, texts)]))
        blocks += [f"**{_markdown_text(table.title.strip())}**", "\n".join(rows)]
    return "\n\n".join([*blocks, *map(_markdown_text, footnotes(summary))]) + "\n"


def _markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", text)


def _latex(summary: Summary) -> str:
    blocks = []
    for table in tables(summary):
        count = len(table.headings) - 1
        rows = [
            rf"\begin{{tabular}}{{l{'r' * count}}}",
            rf"\multicolumn{{{count + 1}}}{{l}}{{{_latex_text(table.title)}}} \\",
            r"\hline",
            " & ".join(map(_latex_text, table.headings)) + r" \\",
            r"\hline",
            *(_latex_row(line, table.lines[i - 1], count) for i, line in enumerate(table.lines)),
            r"\hline",
            r"\end{tabular}",
        ]
        blocks.append("\n".join(rows))
    return "\n\n\\medskip\n".join([*blocks, "\n".join(map(_latex_text, footnotes(summary)))]) + "\n"


def _latex_row(line: TextRow, above: TextRow, count: int) -> str:
    name = rf"\quad\emph{{{line.name}}}" if line.aside else _latex_text(line.name)
    cells = [re.sub(r"^-", "$-$", _latex_text(joined(cell))) for cell in line.cells]
    if line.aside and above.cells:  # Under the means, not under their intervals.
        tails = (_latex_text(joined(cell)[len(cell.value) :]) for cell in above.cells)
        cells = [rf"{text}\phantom{{{tail}}}" for text, tail in zip(cells, tails, strict=True)]
    if line.remark:
        cells = [rf"\multicolumn{{{count}}}{{l}}{{{_latex_text(line.remark)}}}"]
    return " & ".join([name, *cells]) + r" \\"


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(str.maketrans(_LATEX)))


FORMATS: dict[str, Callable[[Summary], str]] = {
    "table": _terminal,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
