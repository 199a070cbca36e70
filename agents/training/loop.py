"""The loop of a run: learn a stage, validate, checkpoint, log."""

import contextlib
import math
import time
from pathlib import Path

from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from agents import stored
from agents.networks.actor import one_thread
from agents.training import checkpoint, curve
from agents.training.curve import CurvePoint, Validation
from agents.training.folder import CHECKPOINT, START, read_record
from agents.training.learner import Learner
from agents.training.memory import require_fit
from agents.training.run_spec import Objective, RunSpec
from sat_env.seam.commands import changed_libraries, note, progress


def carry_on(folder: Path, recipe: RunSpec, threads: int | None) -> str:
    """Train a folder's recipe to its end, from its checkpoint if it has one. Return the result."""
    require_fit(recipe)  # The run may have begun on a larger machine.
    record = read_record(folder)
    if changes := changed_libraries(record["libraries"]):
        note(f"Libraries have changed ({changes}), so the run may not repeat exactly.")
    logger, name = Logger(None, []), curve.name_of_score(recipe)
    with one_thread(), contextlib.ExitStack() as stack:
        learner = Learner(recipe, threads, logger)
        stack.callback(learner.env.close)
        points = _restore(folder, learner)
        baseline = curve.validate(recipe, None)
        _describe_agent(folder, recipe, record["command"], record["libraries"])
        logger.output_formats.append(TensorBoardOutputFormat(str(folder / "tensorboard")))
        stack.callback(logger.close)
        stack.callback(curve.draw, folder, recipe, points, baseline)
        timesteps, rollout = recipe.settings.timesteps, recipe.settings.rollout
        show = stack.enter_context(progress(math.ceil(timesteps / rollout) * rollout, "timestep"))
        while learner.done < timesteps:
            began = time.monotonic()
            learner.learn_stage(show)
            score = curve.validate(recipe, learner.actor())
            seconds = points[-1].seconds + time.monotonic() - began
            points.append(CurvePoint(learner.done, seconds, score))
            _save(folder, learner, points)
            _log(logger, recipe.objective, points, baseline)
            show(learner.done, f"{name} {score.describe(recipe)} after {seconds:.0f} s")
    return _result(recipe, points, baseline)


def _result(recipe: RunSpec, points: list[CurvePoint], baseline: Validation) -> str:
    timesteps, seconds, score = points[-1]
    others = f"{recipe.objective.baseline} {baseline.describe(recipe)}"
    if recipe.start is not None:
        others += f", at the start {points[0].score.describe(recipe)}"
    nqu = "" if recipe.reward_name is None else f"with NQU {score.cost:.4f}, "
    return (
        f"{curve.name_of_score(recipe)} {score.describe(recipe)} on validation draws ({others}), "
        f"{nqu}after {timesteps:,} timesteps in {seconds:.0f} s"
    )


def _describe_agent(folder: Path, recipe: RunSpec, command: str, libraries: dict[str, str]) -> None:
    if recipe.probes is not None:
        stored.write_arrays(folder / stored.PROBES, recipe.probes.to_arrays())
    origin = {
        "command": command,
        "seed": recipe.seed,
        "reward": recipe.reward_name or recipe.objective.column,
        "timesteps": recipe.settings.timesteps,
        "libraries": libraries,
    }
    stored.write_spec(folder / stored.SPEC, recipe.spec, origin)


def _restore(folder: Path, learner: Learner) -> list[CurvePoint]:
    """Load the starting weights and the checkpoint, if any. Return the learning curve so far."""
    if learner.recipe.start is not None:
        with stored.reading(folder / START):
            learner.start_from(stored.read_arrays(folder / START))
    path = folder / CHECKPOINT
    if not path.exists():
        return [CurvePoint(0, 0.0, curve.validate(learner.recipe, learner.actor()))]
    with stored.reading(path):
        arrays = stored.read_arrays(path)
        checkpoint.restore(learner.model, arrays)
        return curve.from_array(arrays["curve"])


def _save(folder: Path, learner: Learner, points: list[CurvePoint]) -> None:
    """Save a stage. The checkpoint is written last, so if it exists, the other files do too."""
    stored.write_arrays(folder / stored.WEIGHTS, learner.actor().weights())
    curve.write_table(folder, learner.recipe, points)
    arrays = checkpoint.capture(learner.model) | {"curve": curve.to_array(points)}
    stored.write_arrays(folder / CHECKPOINT, arrays)


def _log(
    logger: Logger, objective: Objective, points: list[CurvePoint], baseline: Validation
) -> None:
    before, now = points[-2:]
    for name, value in list(logger.name_to_value.items()):
        if not math.isfinite(value):  # The explained variance, where there is no critic.
            del logger.name_to_value[name], logger.name_to_excluded[name]
    for name, ours, theirs in zip((objective.column, "reward"), now.score, baseline, strict=True):
        logger.record(f"validation/{name}", ours)
        logger.record(f"validation/{objective.baseline}_{name}", theirs)
    logger.record("time/fps", (now.timesteps - before.timesteps) / (now.seconds - before.seconds))
    logger.dump(now.timesteps)
