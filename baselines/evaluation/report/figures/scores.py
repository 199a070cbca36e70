"""Figures of the policies' mean scores: against decision time, and over the course of training."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullLocator

from baselines.evaluation.report.figures.looks import RECORD_LOOK, look, marker_of
from baselines.evaluation.report.figures.style import Picture, add_legend, legend_name, panels
from baselines.evaluation.report.statistics import estimate
from baselines.evaluation.study.curves import Curve
from baselines.evaluation.study.metrics import REWARD, Metric, Scorecard
from baselines.evaluation.study.results import Results
from baselines.tasks.leaderboard import RECORD

_SHORTEST_MS = 1e-4


def quality_against_time(results: Results) -> Picture:
    objective = results.scorecard.objective
    label = f"Mean {objective.heading} ({objective.better} is better)"
    figure, axes = panels(results, "Time per decision (ms)", label)
    handles: dict[str, Artist] = {}
    for traffic, ax in axes.items():
        ax.set_xscale("log")
        ax.set_xlim(1, 10)  # For now: scaled to a single time, the axis would have no length.
        times_ms = []
        for name in results.finished(traffic, objective):
            columns = results.columns(traffic, name)
            style = look(results, name)
            scores = columns[objective.name].reshape(-1, results.selection.draws)
            mean, ci95 = estimate(results.samples(traffic, scores))
            if name == results.selection.bound_name or results.is_yardstick(name):
                handles[legend_name(results, name)] = ax.axhline(mean, **style)
                continue
            style |= {"linestyle": "none", "marker": marker_of(results, name), "markersize": 7}
            times_ms.append(max(columns["decision_ms"].mean(), _SHORTEST_MS))
            ax.errorbar(times_ms[-1], mean, ci95, elinewidth=1, capsize=2.5, **style)
            handles[name] = Line2D([], [], **style)
        if results.leaderboard is not None:  # Its time was not recorded, so it is a line.
            record = results.columns(traffic, RECORD)[objective.name].mean()
            handles["the task's record"] = ax.axhline(record, **RECORD_LOOK)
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


def learning_curves(results: Results) -> Iterator[Picture]:
    """Yield the figure, if any policy was trained with `python -m agents.train`."""
    by_policy = {}
    for policy in results.selection.policies:
        members = results.selection.members(policy)
        if curves := [results.curves[name] for name in members if name in results.curves]:
            by_policy[policy] = curves
    every_curve = [curve for curves in by_policy.values() for curve in curves]
    metric = _shared_metric(results.scorecard, every_curve) if every_curve else None
    if metric is None:
        return
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    ax = figure.add_subplot(xlabel="Timesteps of training")
    heading = f"Reward ({every_curve[0].reward_name})" if metric == REWARD else metric.heading
    ax.set_ylabel(f"{heading} in validation\n({metric.better} is better)", parse_math=False)
    ax.xaxis.set_major_formatter(EngFormatter())
    handles: dict[str, Artist] = {}
    for policy, curves in by_policy.items():
        timesteps, values = _aligned(curves, metric.name)
        style = look(results, policy)
        label = policy
        if len(curves) > 1:
            label += f" ({len(curves)} seeds)"
            lowest = values.min(axis=0)
            highest = values.max(axis=0)
            ax.fill_between(timesteps, lowest, highest, color=style["color"], alpha=0.2, lw=0)
        handles[label] = ax.plot(timesteps, values.mean(axis=0), marker=".", **style)[0]
    ax.set_xlim(left=0)
    add_legend(figure, handles)
    caption = (
        "Learning curves, as each training measured them: on its own traffic and reward, and not "
        "on the draws of this report."
    )
    if len(every_curve) > len(by_policy):
        caption += " A line is the mean over seeds, and its band runs from the worst to the best."
    yield Picture("learning-curves", caption, figure)


def _shared_metric(scorecard: Scorecard, curves: Sequence[Curve]) -> Metric | None:
    """Return the first metric that every curve has. A reward counts only if all had the same."""
    candidates = scorecard.shown("main")
    rewards = {(curve.reward_name, curve.reward_fingerprint) for curve in curves}
    if len(rewards) == 1 and curves[0].reward_name:
        candidates.insert(0, scorecard.objective)
    for metric in candidates:
        if all(metric.name in curve.columns for curve in curves):
            return metric
    return None


def _aligned(curves: Sequence[Curve], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return shared timesteps, up to the end of the shortest run, and each curve's values there."""
    tables = [curve.columns for curve in curves]
    timesteps = np.unique(np.concatenate([table["timesteps"] for table in tables]))
    timesteps = timesteps[timesteps <= min(table["timesteps"][-1] for table in tables)]
    values = [np.interp(timesteps, table["timesteps"], table[column]) for table in tables]
    return timesteps, np.array(values)
