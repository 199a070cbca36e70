"""Cumulative distributions: over draws, over users, and of the demand itself."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.evaluation.report.figures.style import (
    Picture,
    add_legend,
    finished,
    look,
    panels,
    series_look,
)
from baselines.evaluation.study.records import RATE_QUANTILES, detailed_draws
from baselines.evaluation.study.results import Results

_MOST_POINTS = 1000
_OVER_DRAWS = (
    ("nqu", "nqu", "NQU", "normalised quadratic unmet demand; further left is better"),
    ("offered_gbps", "offered-rate", "Total offered rate (Gbps)", "the total offered rate"),
    ("min_rate_mbps", "minimum-rate", "Minimum user rate (Mbps)", "the worst-served user's rate"),
)


def distributions(results: Results) -> Iterator[Picture]:
    unit = results.settings.unit
    averaged = "" if results.settings.steps is None else " Each episode counts with its mean."
    for column, name, label, meaning in _OVER_DRAWS:

        def values(traffic: str, policy: str, column: str = column) -> np.ndarray:
            return results.columns(traffic, policy)[column]

        figure = _by_policy(results, values, label, f"{unit}s", bound=column == "nqu")
        yield Picture(f"cdf-{name}", f"Distribution over {unit}s of {meaning}.{averaged}", figure)

    def rates(traffic: str, policy: str) -> np.ndarray:
        return np.concatenate([detail["rates_mbps"] for detail in results.details(traffic, policy)])

    caption = (
        f"Distribution of the users' rates, pooled from {RATE_QUANTILES} quantiles of each of "
        f"{detailed(results)}."
    )
    yield Picture(
        "cdf-user-rates", caption, _by_policy(results, rates, "User rate (Mbps)", "users")
    )


def demand_spread(results: Results) -> Picture:
    figure = Figure(figsize=(6.5, 3.3), layout="constrained")
    ax = figure.add_subplot(xlabel="Standard deviation of the cells' demand (Mbps)")
    ax.set_ylabel(f"Cumulative share of {results.settings.unit}s")
    handles = {}
    for place, traffic in enumerate(results.scenario.traffic):
        for policy in finished(results, traffic)[:1]:  # All policies face the same demand.
            spread = results.columns(traffic, policy)["demand_spread_mbps"]
            handles[traffic] = _cdf(ax, spread, series_look(place))
    ax.set_xlim(left=0)
    add_legend(figure, handles)
    caption = "How unevenly demand is spread over the cells; further right is more uneven."
    return Picture("demand-spread", caption, figure)


def detailed(results: Results) -> str:
    """Say which draws have their users' rates stored."""
    draws, kept = results.selection.draws, detailed_draws(results.scenario.system.beams)
    return f"the {'first ' * (kept < draws)}{min(draws, kept)} {results.settings.unit}s"


def _by_policy(
    results: Results,
    values: Callable[[str, str], np.ndarray],
    label: str,
    population: str,
    bound: bool = False,
) -> Figure:
    figure, axes = panels(results, label, f"Cumulative share of {population}")
    handles = {}
    for traffic, ax in axes.items():
        for name in finished(results, traffic, bound):
            handles[name] = _cdf(ax, values(traffic, name), look(results, name))
    add_legend(figure, handles)
    return figure


def _cdf(ax: Axes, values: np.ndarray, style: dict[str, Any]) -> Artist:
    """Draw the empirical distribution, through at most a thousand of its points."""
    ordered = np.sort(values)
    ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_POINTS)).round().astype(int)
    x, y = np.r_[ordered[0], ordered[ranks]], np.r_[0, (ranks + 1) / len(ordered)]
    ax.set_ylim(-0.01, 1.01)
    return ax.plot(x, y, drawstyle="steps-post", **style)[0]
