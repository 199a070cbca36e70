"""The figures of beam hopping: the delay's distribution, and which cell is lit when."""

import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from baselines.evaluation.report.figures.distributions import detailed
from baselines.evaluation.report.figures.looks import look
from baselines.evaluation.report.figures.scenes import first_seed
from baselines.evaluation.report.figures.style import (
    WIDTH_IN,
    Picture,
    add_legend,
    file_part,
    legend_name,
    panels,
)
from baselines.evaluation.study.results import Results

_LIT = "#56B4E9"
_EXPIRED = "#A83C00"


def delays(results: Results) -> Picture:
    figure, axes = panels(results, "Delay (ms)", "Cumulative share of the traffic sent")
    handles = {}
    for traffic, ax in axes.items():
        for name in results.finished(traffic):
            details = results.details(traffic, name)
            sent_mbit = np.sum([detail["sent_mbit"] for detail in details], axis=0)
            delay_ms = np.arange(len(sent_mbit)) * results.scenario.settings.slot_ms
            x = np.r_[0, delay_ms]
            y = np.r_[0, sent_mbit.cumsum() / (sent_mbit.sum() or 1)]
            line = ax.plot(x, y, drawstyle="steps-post", **look(results, name))[0]
            handles[legend_name(results, name)] = line
        ax.set_ylim(-0.01, 1.01)
    add_legend(figure, handles)
    caption = (
        f"Distribution of the delay, over all the traffic that was sent in {detailed(results)}. "
        "Traffic that expired is not in it."
    )
    return Picture("cdf-delay", caption, figure)


def lit_cells(results: Results, slots: int) -> Iterator[Picture]:
    """Yield a chart of the first episode's first slots, for each traffic."""
    cells = results.scenario.system.beams
    panel_in = min(0.6 + 0.045 * cells, 3.0)
    dot = min(max(30 * panel_in / cells, 0.5), 2.2)
    for traffic in results.scenario.traffic:
        if not (policies := results.finished(traffic)):
            continue
        figure = Figure(figsize=(WIDTH_IN, len(policies) * panel_in + 0.6), layout="constrained")
        axes = figure.subplots(len(policies), sharex=True, squeeze=False)[:, 0]
        for ax, policy in zip(axes, policies, strict=True):
            first = results.details(traffic, policy)[0]
            lit_slot, lit_cell = first["lit"].reshape(-1, 2).T.astype(int)
            lit = np.zeros((slots, cells))
            lit[lit_slot, lit_cell] = 1
            shades = {"cmap": ListedColormap(["white", _LIT]), "vmin": 0, "vmax": 1}
            ax.imshow(lit.T, origin="lower", aspect="auto", interpolation="none", **shades)
            expired = first["expired"].reshape(-1, 2).T
            ax.plot(*expired, "o", color=_EXPIRED, ms=dot, mew=0, rasterized=expired.size > 10_000)
            title = legend_name(results, first_seed(results, policy))
            ax.set_title(textwrap.fill(title, 120), loc="left", fontsize="medium")
            ax.set_ylabel("Cell")
            ax.yaxis.set_major_locator(MaxNLocator(integer=True, nbins=4, min_n_ticks=1))
            ax.grid(False)
        axes[-1].set_xlabel("Slot")
        axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        dots = Line2D([], [], ls="none", marker="o", color=_EXPIRED, ms=3)
        add_legend(figure, {"lit": Patch(color=_LIT), "some traffic expires": dots})
        caption = (
            f"Which cell is lit when, in the first {slots} slots of episode 0 of {traffic}. All "
            "policies face the same arrivals."
        )
        yield Picture(f"lit-{file_part(traffic, [*results.scenario.traffic])}", caption, figure)
