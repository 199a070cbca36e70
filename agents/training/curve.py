"""The learning curve: the NQU without exploration, on draws that are not trained on."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.training.learner import make_batch
from agents.training.settings import Recipe
from sat_env.seam.commands import atomic, note

PICTURE, TABLE = "learning-curve.png", "learning-curve.csv"

# The first draw of `evaluate --seed 1000`, which is set aside for tuning.
VALIDATION_SEED = 1001 * 10**9
_DECISIONS, _EPISODE_STEPS = 1024, 32


class CurvePoint(NamedTuple):
    timesteps: int
    seconds: float
    nqu: float


def validate(recipe: Recipe, act: Callable[[np.ndarray], np.ndarray] | None) -> float:
    """Return the mean NQU of `act` on the validation draws. None is the uniform allocation."""
    steps = min(recipe.steps or 1, _EPISODE_STEPS)
    slots = min(_DECISIONS // steps, 16 * recipe.settings.slots)
    batch = make_batch(recipe, slots, threads=1, control="beam" if act is None else None)
    observations, _ = batch.reset(seed=VALIDATION_SEED)
    total = 0.0
    for _ in range(steps):
        actions = np.zeros(batch.action_space.shape or ()) if act is None else act(observations)
        observations, rewards, *_ = batch.step(actions)
        total -= rewards.mean()
    batch.close()
    return float(total / steps)


def write_table(folder: Path, curve: Sequence[CurvePoint]) -> None:
    lines = ["timesteps,seconds,nqu", *(f"{t},{s:.1f},{nqu:.6f}" for t, s, nqu in curve), ""]
    with _unless_held_open(folder / TABLE) as path, atomic.replacing(path) as file:
        file.write("\n".join(lines).encode())


def draw(folder: Path, recipe: Recipe, curve: Sequence[CurvePoint], uniform_nqu: float) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    timesteps, _, nqu = zip(*curve, strict=True)
    label = f"{recipe.algorithm.upper()}, payload {recipe.payload}: {nqu[-1]:.4f}"
    ax.plot(timesteps, nqu, marker=".", color="#0072B2", label=label, clip_on=False)
    ax.axhline(uniform_nqu, color="0.4", linestyle="--", label=f"uniform: {uniform_nqu:.4f}")
    ax.set(xlabel="Timesteps", ylabel="NQU on validation draws (lower is better)")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.set_title(f"Traffic {', '.join(recipe.scenario.traffic)}, seed {recipe.seed}")
    ax.xaxis.set_major_formatter(EngFormatter())
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    with _unless_held_open(folder / PICTURE) as path, atomic.replacing(path) as file:
        figure.savefig(file, format="png", dpi=150)


@contextlib.contextmanager
def _unless_held_open(path: Path) -> Iterator[Path]:
    """On Windows, a spreadsheet or viewer that has the file open must not end the training."""
    try:
        yield path
    except PermissionError:
        note(f"{path} was not updated; close it in any other program")
