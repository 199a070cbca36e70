"""The learning curve: the scores without exploration, on draws that are not trained on."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.training.batches import make_batch
from agents.training.run_spec import RunSpec, steps_that_differ
from sat_env.seam.commands import atomic, note

PICTURE, TABLE = "learning-curve.png", "learning-curve.csv"

# The first draw of `evaluate --seed 1000`, which is set aside for tuning.
VALIDATION_SEED = 1001 * 10**9
_DECISIONS, _EPISODE_STEPS, _HOPPING_EPISODES = 1024, 32, 96


class Validation(NamedTuple):
    """The means on the validation draws. `cost` is the NQU or, in beam hopping, the loss."""

    cost: float
    reward: float

    def describe(self, recipe: RunSpec) -> str:
        """Return the value that the run is after: its reward, or by default the cost."""
        return f"{self.cost:.4f}" if recipe.reward_name is None else f"{self.reward:.6g}"


class CurvePoint(NamedTuple):
    timesteps: int
    seconds: float
    score: Validation


def name_of_score(recipe: RunSpec) -> str:
    return (
        recipe.objective.heading if recipe.reward_name is None else f"Reward ({recipe.reward_name})"
    )


def validate(recipe: RunSpec, act: Callable[[np.ndarray], np.ndarray] | None) -> Validation:
    """Return the score of `act` on the validation draws. None is the objective's baseline."""
    episode, hopping = recipe.steps or 1, recipe.scenario.hopping is not None
    length = steps_that_differ(recipe.scenario, episode)
    replays = length > 1 and not hopping
    steps = length if replays else max(min(episode, _EPISODE_STEPS), length)
    slots = min(max(_DECISIONS // steps, 1), 16 * recipe.settings.slots)
    slots = min(_HOPPING_EPISODES, recipe.settings.slots) if hopping else slots
    control = recipe.objective.baseline_control if act is None else None
    batch = make_batch(recipe, slots, threads=1, control=control)
    observations, _ = batch.reset(seed=VALIDATION_SEED)
    # An episode's cost is the ratio of two sums. Only each slot's first episode counts.
    costs, weights, gains, lengths = np.zeros((4, slots))
    running = np.ones(slots, bool)
    for _ in range(episode if replays else steps):  # A function's replays may differ in length.
        actions = np.zeros(batch.action_space.shape or ()) if act is None else act(observations)
        observations, rewards, _, truncated, info = batch.step(actions)
        costs += running * info["expired_mbit" if hopping else "nqu"]
        weights += running * (info["arrived_mbit"] if hopping else 1)
        gains += running * rewards
        lengths += running
        running &= ~truncated
        if not running.any():
            break
    batch.close()
    cost = np.mean(costs / np.maximum(weights, 1e-300))
    return Validation(float(cost), float(np.mean(gains / lengths)))


def to_array(curve: Sequence[CurvePoint]) -> np.ndarray:
    return np.array([(timesteps, seconds, *score) for timesteps, seconds, score in curve])


def from_array(rows: np.ndarray) -> list[CurvePoint]:
    """Undo `to_array`. The rows of a version 1 run lack the reward, which was minus the NQU."""
    return [
        CurvePoint(int(timesteps), seconds, Validation(nqu, reward[0] if reward else -nqu))
        for timesteps, seconds, nqu, *reward in rows.tolist()
    ]


def write_table(folder: Path, recipe: RunSpec, curve: Sequence[CurvePoint]) -> None:
    rows = [("timesteps", "seconds", recipe.objective.column, "reward")]
    rows += [(str(t), f"{s:.1f}", f"{cost:.6f}", f"{gain:.10g}") for t, s, (cost, gain) in curve]
    columns = 3 if recipe.reward_name is None else 4
    with _unless_held_open(folder / TABLE) as path:
        atomic.write(path, "".join(",".join(row[:columns]) + "\n" for row in rows).encode())


def draw(folder: Path, recipe: RunSpec, curve: Sequence[CurvePoint], baseline: Validation) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    timesteps, _, scores = zip(*curve, strict=True)
    by_cost = recipe.reward_name is None
    *values, level = (score.cost if by_cost else score.reward for score in (*scores, baseline))
    kind = f"control {recipe.control}" if recipe.scenario.hopping else f"payload {recipe.payload}"
    label = f"{recipe.algorithm.upper()}, {kind}: {scores[-1].describe(recipe)}"
    ax.plot(timesteps, values, marker=".", color="#0072B2", label=label, clip_on=False)
    label = f"{recipe.objective.baseline}: {baseline.describe(recipe)}"
    ax.axhline(level, color="0.4", linestyle="--", label=label)
    better = "lower" if by_cost else "higher"
    ax.set_ylabel(f"{name_of_score(recipe)} on validation draws\n({better} is better)")
    ax.set(xlabel="Timesteps", xlim=(0, None), ylim=(0 if by_cost else None, None))
    title = f"Traffic {', '.join(recipe.scenario.traffic)}, seed {recipe.seed}"
    ax.set_title(title, parse_math=False)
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
