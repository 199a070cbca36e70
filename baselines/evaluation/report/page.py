"""`report.html`: the tables, the figures and the settings in one file that needs no other."""

import base64
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import Any

from baselines.evaluation.report.printout import Run, printout
from baselines.evaluation.report.text import TextCell, TextTable
from baselines.evaluation.study.names import name_of
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.sweep import Sweep
from sat_env import System
from sat_env.seam.model import viewpoint_of

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.2rem; margin-top: 2.5rem; border-bottom: 1px solid #ddd }
.wide { overflow-x: auto; margin: 1.5rem 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th, td { padding: .2rem .7rem; text-align: right; white-space: pre }
th:first-child { text-align: left; white-space: normal; width: 22%; min-width: 8rem }
thead th { border-bottom: 1px solid #1c1c1c; font-weight: 600 }
tbody th { font-weight: 400 }
tbody tr:not(.aside) { border-top: 1px solid #e6e6e6 }
tbody tr.apart { border-top: 1px solid #1c1c1c }
.aside, .interval, .note, figcaption { color: #5c5c5c }
.aside th { padding-left: 1.7rem; font-style: italic }
.aside .interval { visibility: hidden }
.remark, .failure { color: #a83c00; text-align: left }
.note { font-size: .9rem; margin: .2rem 0 }
figure { margin: 2rem 0; break-inside: avoid }
img { max-width: 100%; display: block; margin: 0 auto .4rem }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr)); gap: 0 2rem }
dl div { display: flex; justify-content: space-between; gap: 1rem; border-top: 1px solid #e6e6e6 }
dd { margin: 0; text-align: right }
pre { background: #f5f5f5; padding: .6rem .8rem; white-space: pre-wrap }
"""
_MARKS = {None: "{}", "best": "<strong>{}</strong>", "tie": "<em>{}</em>"}


def page(run: Run, figures: Iterable[tuple[str, bytes]]) -> str:
    """Return the page's HTML. Each of `figures` is a caption and a PNG image."""
    points = _named_points(run)
    first_point, results = next(iter(points.items()))
    printed = printout(run)
    title = escape(f"sat-env: {', '.join(results.selection.rows)}")
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{title}</title>\n<link rel="icon" href="data:,">\n<style>{_STYLE}</style>',
        f'<h1>Comparison of policies</h1>\n<p class="note">{title}</p>',
    ]
    if any(row["status"] != "ok" for row in printed.rows):
        parts += _failures(points)
    parts.append("<h2>Results</h2>")
    parts += map(_table, printed.tables)
    parts += [f'<p class="note">{escape(note)}</p>' for note in printed.notes_with_marks()]
    if pictures := [_figure(caption, png) for caption, png in figures]:
        parts += ["<h2>Figures</h2>", *pictures]
    if first_point:
        parts.append(f"<p>The settings below are those at {escape(first_point)}.</p>")
    return "\n".join([*parts, *_settings(results), "</html>\n"])


def _named_points(run: Run) -> dict[str, Results]:
    """Return a sweep's points by names such as "users=136". A plain run is one without a name."""
    if not isinstance(run, Sweep):
        return {"": run}
    return {run.assignment(value): results for value, results in run.points.items()}


def _failures(points: Mapping[str, Results]) -> Iterator[str]:
    yield "<h2>This run is not complete</h2>"
    yield "<p>A policy that lacks some draws of a traffic has no means and no curves for it.</p>"
    for point, results in points.items():
        for failure in results.failures:
            headline = failure.headline(results.settings.unit, point)
            yield f'<p class="failure">{escape(headline)}</p>'
            if where := "\n".join(failure.where):
                yield f"<pre>{escape(where)}</pre>"


def _table(table: TextTable) -> str:
    headings = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in table.headings)
    lines = []
    intervals: list[str] = []
    for row in table.rows:
        if row.remark:
            count = len(table.headings) - 1
            cells = f'<td class="remark" colspan="{count}">{escape(row.remark)}</td>'
        else:
            # An aside is lined up by a hidden copy of the intervals above it.
            if not row.aside or not intervals:
                intervals = [cell.interval for cell in row.cells]
            cells = "".join(map(_cell, row.cells, intervals))
        start = "<tr>"
        if row.aside:
            start = '<tr class="aside">'
        elif row.is_set_apart:
            start = '<tr class="apart">'
        lines.append(f'{start}<th scope="row">{escape(row.name)}</th>{cells}</tr>\n')
    return (
        f'<div class="wide"><table>\n<caption>{escape(table.title)}</caption>\n'
        f"<thead><tr>{headings}</tr></thead>\n<tbody>\n{''.join(lines)}</tbody></table></div>"
    )


def _cell(cell: TextCell, interval: str) -> str:
    text = _MARKS[cell.mark].format(escape(cell.value).replace(" ", "&numsp;"))
    if interval:
        text += f'<span class="interval"> ± {interval}</span>'
    return f"<td>{text}</td>"


def _figure(caption: str, png: bytes) -> str:
    # Drawn at 150 dots an inch and shown at 96, so that text is one size in every figure.
    pixels_across = int.from_bytes(png[16:20])  # A PNG file's header holds its width here.
    width = pixels_across * 96 // 150
    return (
        f'<figure><img width="{width}" alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">\n'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _settings(results: Results) -> Iterator[str]:
    scenario = results.scenario
    yield _section("System", _system_fields(scenario.system))
    if scenario.settings is not None:
        shown = results.problem.settings_shown
        fields = dataclasses.asdict(scenario.settings) if shown is None else shown(scenario)
        yield _section(scenario.problem.name.capitalize(), fields)
    if results.settings.steps is not None and "dynamics" in scenario.problem.parts:
        yield _section("Dynamics", dataclasses.asdict(scenario.dynamics))
    # A built-in profile is labelled with its own name, and needs no entry.
    named = {label: name_of(value) for label, value in scenario.traffic.items() if label != value}
    if named:
        yield _section("Traffic", named)
    for role in ("reward", "observation"):
        if (part := getattr(scenario, role)) is not None:
            yield f"<h2>{role.capitalize()}</h2><p>{escape(name_of(part))}</p>"
    yield "<h2>How it was run</h2>"
    for session in results.sessions:
        libraries = ", ".join(f"{name} {version}" for name, version in session["libraries"].items())
        yield f"<pre>{escape(session['command'])}</pre>"
        details = f"{session['started']}; {session['machine']}; {libraries}"
        yield f'<p class="note">{escape(details)}</p>'


def _system_fields(system: System) -> dict[str, Any]:
    """Return the system's keywords, with a few counts in place of its layout."""
    fields = {field.name: getattr(system, field.name) for field in dataclasses.fields(system)}
    if (layout := fields.pop("layout")) is None:
        return fields
    counts = {"boundaries": len(system.boundaries)}
    if layout.colour is not None:
        counts = {"amplifiers": system.amplifiers, **counts, "conflicts": len(system.conflicts)}
    place = {"satellite_longitude_deg": layout.satellite_longitude_deg}
    viewpoint = viewpoint_of(layout)
    if viewpoint is not None and not viewpoint.is_geostationary:
        place["satellite_latitude_deg"] = viewpoint.latitude_deg
        place["altitude_km"] = viewpoint.altitude_km
    return {"beams": system.beams} | counts | place | fields


def _section(heading: str, values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value)

    items = (
        f"<div><dt>{escape(name)}</dt><dd>{escape(text(value))}</dd></div>"
        for name, value in values.items()
    )
    return f"<h2>{heading}</h2><dl>{''.join(items)}</dl>"
