"""The figure of the objective against the time that a decision takes."""

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from baselines.evaluation.report.figures.style import Picture, add_legend, legend_name, look, panels
from baselines.evaluation.report.statistics import estimate
from baselines.evaluation.study.results import Results

_SHORTEST_MS = 1e-4
_MARKERS = "osD^vPX<>"


def quality_against_time(results: Results) -> Picture:
    objective = results.scorecard.objective
    label = f"Mean {objective.heading} ({objective.better} is better)"
    figure, axes = panels(results, "Time per decision (ms)", label)
    handles: dict[str, Artist] = {}
    for traffic, ax in axes.items():
        ax.set_xscale("log")
        times_ms = []
        for name in results.finished(traffic, objective):
            columns, style = results.columns(traffic, name), look(results, name)
            scores = columns[objective.name].reshape(-1, results.selection.draws)
            mean, ci95 = estimate(results.samples(traffic, scores))
            if name == results.selection.bound_name or results.is_yardstick(name):
                handles[legend_name(results, name)] = ax.axhline(mean, **style)
                continue
            marker = _MARKERS[results.selection.policies.index(name) % len(_MARKERS)]
            style |= {"linestyle": "none", "marker": marker, "markersize": 7}
            times_ms.append(max(columns["decision_ms"].mean(), _SHORTEST_MS))
            ax.errorbar(times_ms[-1], mean, ci95, elinewidth=1, capsize=2.5, **style)
            handles[name] = Line2D([], [], **style)
        # At least one decade, so that there is a tick to read.
        ax.set_xlim(min(times_ms, default=1) / 3.2, max(times_ms, default=1) * 3.2)
        if objective.lower_is_better:  # A loss is best at zero, but a reward has no such mark.
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.xaxis.set_major_locator(LogLocator(numticks=8))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
    add_legend(figure, handles)
    caption = (
        f"Mean {objective.heading}, with its 95% interval, against decision time. "
        f"The best corner is {'lower' if objective.lower_is_better else 'upper'} left."
    )
    return Picture("quality-time", caption, figure)
