"""Cumulative distributions: over draws, over users, and of the demand itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.evaluation.report.figures.looks import look, traffic_look
from baselines.evaluation.report.figures.style import Picture, add_legend, legend_name, panels
from baselines.evaluation.study.metrics import Metric
from baselines.evaluation.study.records import RATE_QUANTILES, detailed_draws
from baselines.evaluation.study.results import Results

_MOST_POINTS = 1000


def distributions(results: Results) -> Iterator[Picture]:
    """Yield the figure of each metric that has one."""
    units = f"{results.settings.unit}s"
    averaged = " Each episode counts with its mean." if results.switching else ""
    for metric in results.scorecard.measured(results.settings.steps):
        if cdf := metric.distribution:
            caption = f"Distribution over {units} of {cdf.subject}.{averaged}"
            figure = _by_policy(results, metric, cdf.axis_label, units)
            yield Picture(f"cdf-{cdf.stem}", caption, figure)


def user_rates(results: Results) -> Picture:
    caption = (
        f"Distribution of the users' rates, pooled from {RATE_QUANTILES} quantiles of each of "
        f"{detailed(results)}."
    )
    return Picture(
        "cdf-user-rates", caption, _by_policy(results, None, "User rate (Mbps)", "users")
    )


def demand_spread(results: Results) -> Picture:
    figure = Figure(figsize=(6.5, 3.3), layout="constrained")
    ax = figure.add_subplot(xlabel="Standard deviation of the cells' demand (Mbps)")
    ax.set_ylabel(f"Cumulative share of {results.settings.unit}s")
    handles = {}
    for place, traffic in enumerate(results.scenario.traffic):
        if policies := results.finished(traffic):  # All policies face the same demand.
            spread = results.columns(traffic, policies[0])["demand_spread_mbps"]
            handles[traffic] = _cdf(ax, spread, traffic_look(place))
    ax.set_xlim(left=0)
    add_legend(figure, handles)
    caption = "How unevenly demand is spread over the cells; further right is more uneven."
    return Picture("demand-spread", caption, figure)


def detailed(results: Results) -> str:
    """Say which draws have their users' rates stored."""
    draws = results.selection.draws
    kept = detailed_draws(results.scenario.system.beams)
    count = f"first {kept}" if kept < draws else f"{draws}"
    return f"the {count} {results.settings.unit}s"


def _by_policy(results: Results, metric: Metric | None, label: str, population: str) -> Figure:
    """Draw each policy's distribution of a metric, or of the users' rates if `metric` is None."""
    figure, axes = panels(results, label, f"Cumulative share of {population}")
    handles = {}
    for traffic, ax in axes.items():
        for name in results.finished(traffic, metric):
            if metric is None:
                details = results.details(traffic, name)
                values = np.concatenate([detail["rates_mbps"] for detail in details])
            else:
                values = results.columns(traffic, name)[metric.name]
            handles[legend_name(results, name)] = _cdf(ax, values, look(results, name))
    add_legend(figure, handles)
    return figure


def _cdf(ax: Axes, values: np.ndarray, style: dict[str, Any]) -> Artist:
    """Draw the empirical distribution, through at most a thousand of its points."""
    ordered = np.sort(values)
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_POINTS)).round().astype(int)
    x = np.r_[ordered[0], ordered[ranks]]
    y = np.r_[0, (ranks + 1) / len(ordered)]
    ax.set_ylim(-0.01, 1.01)
    return ax.plot(x, y, drawstyle="steps-post", **style)[0]
