"""Figures of what the policies do: in each beam, for each user, and over an episode."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from baselines.evaluation.report.figures.distributions import detailed
from baselines.evaluation.report.figures.looks import hatch_of, look
from baselines.evaluation.report.figures.style import (
    WIDTH_IN,
    Picture,
    add_legend,
    file_part,
    panels,
)
from baselines.evaluation.study.records import users_from_detail
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import first_snapshot
from sat_env import Snapshot
from sat_env.seam.viewer import MAX_BEAMS_TO_SCALE, draw_users

_MOST_BARS = 80
_MOST_MARKS = 10_000


def beam_rates(results: Results) -> Picture:
    # A layout's beams have no order along a line, so they are ranked.
    ranked = results.scenario.system.layout is not None
    x_label = "Beams, from the busiest cell down" if ranked else "Beam"
    figure, axes = panels(results, x_label, "Mean rate of the beam's cell (Gbps)")
    beams = np.arange(results.scenario.system.beams)
    edges = np.arange(len(beams) + 1) - 0.5
    handles: dict[str, Artist] = {}
    requested_label = "requested rate" if "requested" in results.selection.policies else "requested"
    for traffic, ax in axes.items():
        policies = results.finished(traffic)
        for place, policy in enumerate(policies):
            details = results.details(traffic, policy)
            requested = np.mean([detail["requested_mbps"] for detail in details], axis=0) / 1e3
            offered = np.mean([detail["offered_mbps"] for detail in details], axis=0) / 1e3
            if ranked:
                order = np.argsort(-requested, kind="stable")
                requested = requested[order]
                offered = offered[order]
            style = look(results, policy)
            width = 0.8 / len(policies)
            if len(beams) * len(results.selection.policies) > _MOST_BARS:
                if place == 0:
                    handles[requested_label] = ax.stairs(requested, edges, fill=True, color="0.85")
                handles[policy] = ax.plot(beams, offered, **style)[0]
                continue
            if place == 0:
                handles[requested_label] = ax.bar(beams, requested, 0.88, color="0.85")[0]
            hatch = hatch_of(results, policy)
            x = beams - 0.4 + (place + 0.5) * width
            bars = ax.bar(x, offered, width, color=style["color"], hatch=hatch, edgecolor="w", lw=0)
            handles[policy] = bars[0]
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
        ax.set_xlim(edges[0], edges[-1])
        ax.grid(False, axis="x")
    add_legend(figure, handles)
    caption = (
        f"Requested against offered rate, averaged over {detailed(results)}. "
        "A user counts in its own cell, whichever beam serves it."
    )
    return Picture("beam-rates", caption, figure)


def users(results: Results) -> Iterator[Picture]:
    beams = results.scenario.system.beams
    for traffic in results.scenario.traffic:
        if not (policies := results.finished(traffic)):
            continue
        snapshot = users_of_first_draw(results, traffic, policies[0])
        across = 2 if len(policies) > 1 and beams <= 6 else 1
        down = math.ceil(len(policies) / across)
        row_in = WIDTH_IN / across / min(max(beams, 3), MAX_BEAMS_TO_SCALE)
        figure = Figure(figsize=(WIDTH_IN, down * (row_in + 0.5) + 0.5), layout="constrained")
        for index, policy in enumerate(policies):
            first = results.details(traffic, policy)[0]
            ax = figure.add_subplot(down, across, index + 1)
            draw_users(ax, snapshot, first["serving_beam"].astype(int))
            for line in ax.lines:  # A vector file of that many marks would hardly open.
                line.set_rasterized(len(snapshot.cell) > _MOST_MARKS)
            title = first_seed(results, policy)
            if beams <= MAX_BEAMS_TO_SCALE:
                title += ": carriers " + ", ".join(f"{count:.0f}" for count in first["carriers"])
            ax.set_title(textwrap.fill(title, 120 // across), loc="left", fontsize="medium")
            ax.grid(False)
        figure.supxlabel("Along the row (km)", fontsize="medium")
        figure.supylabel("Across (km)", fontsize="medium")
        caption = (
            f"The users of {first_moment(results)} of {traffic}, in the colour of their serving "
            "beam. A triangle is served from the next cell."
        )
        yield Picture(f"users-{file_part(traffic, [*results.scenario.traffic])}", caption, figure)


def users_of_first_draw(results: Results, traffic: str, policy: str) -> Snapshot:
    """Return the users of draw 0, which `policy` has finished, and run none of the user's code."""
    stored = users_from_detail(results.details(traffic, policy)[0], results.scenario.system)
    if stored is not None:
        return stored
    return first_snapshot(results.scenario, results.problem, results.settings, traffic, 0)


def first_seed(results: Results, policy: str) -> str:
    """Name what a picture of one draw shows of a policy: its first seed, if it has several."""
    return results.selection.members(policy)[0]


def first_moment(results: Results) -> str:
    return "draw 0" if results.settings.steps is None else "the first step of episode 0"


def episode(results: Results) -> Picture:
    """Plot the first episode: the objective at each step, and the switching's running totals."""
    objective = results.scorecard.objective
    switching = results.scorecard.shown("switching")
    labels = list(results.scenario.traffic)
    heights = [5] + [3] * len(switching)
    figure = Figure(figsize=(max(WIDTH_IN, 2.5 * len(labels)), 6.0), layout="constrained")
    grid = figure.subplots(
        len(heights), len(labels), sharex=True, squeeze=False, height_ratios=heights
    )
    handles: dict[str, Artist] = {}
    for column, traffic in zip(grid.T, labels, strict=True):
        for name in results.finished(traffic, objective):
            first = results.details(traffic, name)[0]
            style = look(results, name)
            handles[first_seed(results, name)] = column[0].plot(first[objective.name], **style)[0]
            for ax, metric in zip(column[1:], switching, strict=True):
                if metric.name in first:
                    ax.plot(first[metric.name].cumsum(), **style)
        column[0].set_title(textwrap.fill(traffic, 30))
        column[0].set_ylim(bottom=min(column[0].dataLim.y0, 0))
        column[-1].set_xlabel("Step")
        for axis in (column[-1].xaxis, *(ax.yaxis for ax in column[1:])):
            axis.set_major_locator(MaxNLocator(integer=True, nbins=5, min_n_ticks=1))
    totals = [f"{metric.total_label or metric.heading} so far" for metric in switching]
    for ax, label in zip(grid[:, 0], [objective.heading, *totals], strict=True):
        ax.set_ylabel(label)
    figure.align_ylabels()
    add_legend(figure, handles)
    return Picture("episode", "The course of episode 0, whose traffic all policies share.", figure)
