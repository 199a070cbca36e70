"""The learning curve: the scores without exploration, on draws that are not trained on."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.problems.record import Act
from agents.training.batches import make_batch
from agents.training.run_spec import RunSpec
from sat_env.seam.commands import atomic, note

PICTURE = "learning-curve.png"
TABLE = "learning-curve.csv"

# The first draw of `evaluate --seed 1000`, which is set aside for tuning.
VALIDATION_SEED = 1001 * 10**9
_LEAST_DENOMINATOR = 1e-300  # An episode without demand then costs 0.


class Validation(NamedTuple):
    """The means on the validation draws. `cost` is the problem's objective, such as the NQU."""

    cost: float
    reward: float

    def target(self, run: RunSpec) -> float:
        """Return the value that the run optimises: the reward if one was chosen, or the cost."""
        return self.cost if run.reward_name is None else self.reward

    def describe(self, run: RunSpec) -> str:
        """Return `target` as text."""
        return f"{self.cost:.4f}" if run.reward_name is None else f"{self.reward:.6g}"


class CurvePoint(NamedTuple):
    """The score after some timesteps, and the time that the run had taken by then."""

    timesteps: int
    seconds: float
    score: Validation


def name_of_score(run: RunSpec) -> str:
    """Return what people call the value that the run optimises."""
    if run.reward_name is None:
        return run.problem.objective.heading
    return f"Reward ({run.reward_name})"


def validate(run: RunSpec, act: Act | None) -> Validation:
    """Return the score of `act` on the validation draws. None is the objective's baseline."""
    objective = run.problem.objective
    size = run.problem.validation_size(run.scenario, run.steps or 1, run.settings.slots)
    # Under the baseline's control, an action of zeros is the baseline.
    control = objective.baseline_control if act is None else None
    batch = make_batch(run, size.episodes, threads=1, control=control)
    observations, _ = batch.reset(seed=VALIDATION_SEED)

    # An episode's cost is the ratio of two sums. Only each environment's first episode counts.
    numerators = np.zeros(size.episodes)
    denominators = np.zeros(size.episodes)
    returns = np.zeros(size.episodes)
    lengths = np.zeros(size.episodes)
    running = np.ones(size.episodes, bool)
    for _ in range(size.steps):
        actions = np.zeros(batch.action_space.shape or ()) if act is None else act(observations)
        observations, rewards, _, truncated, info = batch.step(actions)
        numerator, denominator = objective.ratio(info)
        numerators += running * numerator
        denominators += running * denominator
        returns += running * rewards
        lengths += running
        running &= ~truncated
        if not running.any():
            break
    batch.close()
    costs = numerators / np.maximum(denominators, _LEAST_DENOMINATOR)
    return Validation(cost=float(np.mean(costs)), reward=float(np.mean(returns / lengths)))


def to_array(curve: Sequence[CurvePoint]) -> np.ndarray:
    """Return a row for each point: its timesteps, seconds, cost and reward."""
    return np.array([(point.timesteps, point.seconds, *point.score) for point in curve])


def from_array(rows: np.ndarray) -> list[CurvePoint]:
    """Undo `to_array`. The rows of a version 1 run lack the reward, which was minus the NQU."""
    curve = []
    for timesteps, seconds, cost, *rest in rows.tolist():
        reward = rest[0] if rest else -cost
        curve.append(CurvePoint(int(timesteps), seconds, Validation(cost, reward)))
    return curve


def write_table(folder: Path, run: RunSpec, curve: Sequence[CurvePoint]) -> None:
    """Write the curve as CSV. The reward has a column unless it is the default one."""
    rows = [["timesteps", "seconds", run.problem.objective.column, "reward"]]
    for timesteps, seconds, score in curve:
        rows.append([str(timesteps), f"{seconds:.1f}", f"{score.cost:.6f}", f"{score.reward:.10g}"])
    if run.reward_name is None:
        rows = [row[:-1] for row in rows]  # Drop the reward.
    text = "".join(",".join(row) + "\n" for row in rows)
    with _unless_held_open(folder / TABLE) as path:
        atomic.write(path, text.encode())


def draw(folder: Path, run: RunSpec, curve: Sequence[CurvePoint], baseline: Validation) -> None:
    """Draw the curve, with the baseline's score as a dashed line."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()

    timesteps = [point.timesteps for point in curve]
    values = [point.score.target(run) for point in curve]
    choice = run.problem.main_choice
    chosen = getattr(run.choices, choice)
    agent_name = f"{run.algorithm.upper()}, {choice} {chosen}"  # Such as "PPO, payload joint".
    agent_label = f"{agent_name}: {curve[-1].score.describe(run)}"
    ax.plot(timesteps, values, marker=".", color="#0072B2", label=agent_label, clip_on=False)
    baseline_label = f"{run.baseline}: {baseline.describe(run)}"
    ax.axhline(baseline.target(run), color="0.4", linestyle="--", label=baseline_label)

    shows_cost = run.reward_name is None
    better = "lower" if shows_cost else "higher"
    ax.set_ylabel(f"{name_of_score(run)} on validation draws\n({better} is better)")
    ax.set_xlabel("Timesteps")
    ax.set_xlim(left=0)
    if shows_cost:
        ax.set_ylim(bottom=0)
    title = f"Traffic {', '.join(run.scenario.traffic)}, seed {run.seed}"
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
