"""Quality against the time that a decision takes."""

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from baselines.evaluation.report.figures.style import (
    Picture,
    add_legend,
    finished,
    look,
    marker,
    panels,
)
from baselines.evaluation.report.statistics import estimate
from baselines.evaluation.study.results import Results

_SHORTEST_MS = 1e-4


def quality_against_time(results: Results) -> Picture:
    figure, axes = panels(results, "Time per decision (ms)", "Mean NQU (lower is better)")
    handles: dict[str, Artist] = {}
    for traffic, ax in axes.items():
        ax.set_xscale("log")
        times_ms = []
        for name in finished(results, traffic, bound=True):
            columns, style = results.columns(traffic, name), look(results, name)
            nqu = estimate(columns["nqu"])
            if name == results.selection.bound_name:
                handles[name] = ax.axhline(nqu.mean, **style)
                continue
            style |= {"linestyle": "none", "marker": marker(results, name), "markersize": 7}
            times_ms.append(max(columns["decision_ms"].mean(), _SHORTEST_MS))
            ax.errorbar(times_ms[-1], nqu.mean, nqu.ci95, elinewidth=1, capsize=2.5, **style)
            handles[name] = Line2D([], [], **style)
        # At least one decade, so that there is a tick to read.
        ax.set_xlim(min(times_ms, default=1) / 3.2, max(times_ms, default=1) * 3.2)
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.xaxis.set_major_locator(LogLocator(numticks=8))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
    add_legend(figure, handles)
    caption = (
        "Mean NQU, with its 95% interval, against decision time. The best corner is lower left."
    )
    return Picture("quality-time", caption, figure)
