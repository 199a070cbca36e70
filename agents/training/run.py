"""The loop of a run: learn a stage, validate, checkpoint, log."""

import contextlib
import math
import time
from pathlib import Path

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from agents import stored
from agents.networks.actor import one_thread
from agents.training import checkpoint, curve
from agents.training.curve import CurvePoint
from agents.training.folder import CHECKPOINT, read_recipe
from agents.training.learner import Learner
from sat_env.seam.commands import changed_libraries, note, plain_fields, progress


def carry_on(folder: Path, threads: int | None) -> tuple[CurvePoint, float]:
    """Train the folder's recipe to its end, from its checkpoint if it has one.

    Returns the last point of the learning curve, and the NQU of the uniform allocation.
    """
    recipe, command, libraries = read_recipe(folder)
    if changes := changed_libraries(libraries):
        note(f"Libraries have changed ({changes}), so the run may not repeat exactly.")
    logger = Logger(None, [])
    with one_thread(), contextlib.ExitStack() as stack:
        learner = Learner(recipe, threads, logger)
        stack.callback(learner.env.close)
        points = _restore(folder, learner)
        uniform_nqu = curve.validate(recipe, None)
        origin = {"command": command, "libraries": libraries}
        agent = plain_fields(recipe.spec)
        stored.write_json(folder / stored.SPEC, {"agent": agent, "origin": origin})
        logger.output_formats.append(TensorBoardOutputFormat(str(folder / "tensorboard")))
        stack.callback(logger.close)
        stack.callback(curve.draw, folder, recipe, points, uniform_nqu)
        timesteps, rollout = recipe.settings.timesteps, recipe.settings.rollout
        show = stack.enter_context(progress(math.ceil(timesteps / rollout) * rollout, "timestep"))
        while learner.done < timesteps:
            began = time.monotonic()
            learner.learn_stage(show)
            nqu = curve.validate(recipe, learner.actor())
            seconds = points[-1].seconds + time.monotonic() - began
            points.append(CurvePoint(learner.done, seconds, nqu))
            _save(folder, learner, points)
            _log(logger, points, uniform_nqu)
            show(learner.done, f"NQU {nqu:.4f} after {seconds:.0f} s")
    return points[-1], uniform_nqu


def _restore(folder: Path, learner: Learner) -> list[CurvePoint]:
    """Load the checkpoint, if there is one, and return the learning curve so far."""
    path = folder / CHECKPOINT
    if not path.exists():
        return [CurvePoint(0, 0.0, curve.validate(learner.recipe, learner.actor()))]
    with stored.reading(path):
        arrays = stored.read_arrays(path)
        checkpoint.restore(learner.model, arrays)
        return [CurvePoint(int(done), *rest) for done, *rest in arrays["curve"].tolist()]


def _save(folder: Path, learner: Learner, points: list[CurvePoint]) -> None:
    """Save a stage. The checkpoint is written last, so if it exists, the other files do too."""
    stored.write_arrays(folder / stored.WEIGHTS, learner.actor().weights())
    curve.write_table(folder, points)
    arrays = checkpoint.capture(learner.model) | {"curve": np.array(points)}
    stored.write_arrays(folder / CHECKPOINT, arrays)


def _log(logger: Logger, points: list[CurvePoint], uniform_nqu: float) -> None:
    before, now = points[-2:]
    for name, value in list(logger.name_to_value.items()):
        if not math.isfinite(value):  # The explained variance, where there is no critic.
            del logger.name_to_value[name], logger.name_to_excluded[name]
    logger.record("validation/nqu", now.nqu)
    logger.record("validation/uniform_nqu", uniform_nqu)
    logger.record("time/fps", (now.timesteps - before.timesteps) / (now.seconds - before.seconds))
    logger.dump(now.timesteps)
