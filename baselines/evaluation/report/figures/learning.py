"""The learning curves of the agents that were trained with `python -m agents.train`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.evaluation.report.figures.style import Picture, add_legend, look
from baselines.evaluation.study.metrics import REWARD
from baselines.evaluation.study.results import Results


def learning_curves(results: Results) -> Iterator[Picture]:
    """Yield the figure, if any policy has a curve. It plots a reward only if all share that one."""
    selection, scorecard = results.selection, results.scorecard
    curves = {
        policy: own
        for policy in selection.policies
        if (own := [results.curves[n] for n in selection.members(policy) if n in results.curves])
    }
    every = [curve for own in curves.values() for curve in own]
    candidates = (scorecard.objective, *scorecard.shown("main"))
    rewards = {(curve.reward_name, curve.reward_fingerprint) for curve in every}
    if len(rewards) != 1 or not every[0].reward_name:
        candidates = tuple(scorecard.shown("main"))
    metric = next((m for m in candidates if all(m.name in c.columns for c in every)), None)
    if not curves or metric is None:
        return
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    ax = figure.add_subplot(xlabel="Timesteps of training")
    heading = f"Reward ({every[0].reward_name})" if metric == REWARD else metric.heading
    ax.set_ylabel(f"{heading} in validation\n({metric.better} is better)", parse_math=False)
    ax.xaxis.set_major_formatter(EngFormatter())
    handles: dict[str, Artist] = {}
    for policy, own in curves.items():
        timesteps, values = _aligned([curve.columns for curve in own], metric.name)
        style, label = look(results, policy), policy
        if len(own) > 1:
            label += f" ({len(own)} seeds)"
            band = values.min(axis=0), values.max(axis=0)
            ax.fill_between(timesteps, *band, color=style["color"], alpha=0.2, linewidth=0)
        handles[label] = ax.plot(timesteps, values.mean(axis=0), marker=".", **style)[0]
    ax.set_xlim(left=0)
    add_legend(figure, handles)
    caption = (
        "Learning curves, as each training measured them: on its own traffic and reward, and not "
        "on the draws of this report."
    )
    if len(every) > len(curves):
        caption += " A line is the mean over seeds, and its band runs from the worst to the best."
    yield Picture("learning-curves", caption, figure)


def _aligned(curves: list[dict[str, list[float]]], column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return shared timesteps, up to the end of the shortest run, and each curve's values there."""
    timesteps = np.unique(np.concatenate([curve["timesteps"] for curve in curves]))
    timesteps = timesteps[timesteps <= min(curve["timesteps"][-1] for curve in curves)]
    return timesteps, np.array([np.interp(timesteps, c["timesteps"], c[column]) for c in curves])
