"""The loop of a run: learn a stage, validate, checkpoint, log."""

import contextlib
import math
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from agents import stored
from agents.networks.actor import one_thread
from agents.training import checkpoint, curve
from agents.training.curve import Point
from agents.training.folder import CHECKPOINT, read_recipe
from agents.training.learner import Learner
from sat_env.seam.commands import changed_libraries, note, progress

TENSORBOARD = "tensorboard"


@dataclass(frozen=True)
class Result:
    last: Point
    uniform_nqu: float


def carry_on(folder: Path, threads: int | None) -> Result:
    """Train the folder's recipe to its end, from its checkpoint if it has one."""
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
        stored.write_description(folder, recipe.description, origin)
        logger.output_formats.append(TensorBoardOutputFormat(str(folder / TENSORBOARD)))
        stack.callback(logger.close)
        stack.callback(curve.draw, folder, recipe, points, uniform_nqu)
        timesteps, rollout = recipe.settings.timesteps, recipe.settings.rollout
        show = stack.enter_context(progress(math.ceil(timesteps / rollout) * rollout, "timestep"))
        while learner.done < timesteps:
            began = time.monotonic()
            learner.learn_stage(show)
            nqu = curve.validate(recipe, learner.actor())
            seconds = points[-1].seconds + time.monotonic() - began
            points.append(Point(learner.done, seconds, nqu))
            _save(folder, learner, points)
            _log(logger, points, uniform_nqu)
            show(learner.done, f"NQU {nqu:.4f} after {seconds:.0f} s")
    return Result(points[-1], uniform_nqu)


def _restore(folder: Path, learner: Learner) -> list[Point]:
    path = folder / CHECKPOINT
    if not path.exists():
        return [Point(0, 0.0, curve.validate(learner.recipe, learner.actor()))]
    with stored.reading(path):
        arrays = stored.read_arrays(path)
        checkpoint.restore(learner.model, arrays)
        return [Point(int(done), seconds, nqu) for done, seconds, nqu in arrays["curve"].tolist()]


def _save(folder: Path, learner: Learner, points: list[Point]) -> None:
    """The checkpoint goes last: if it is there, so is everything else of its stage."""
    stored.write_arrays(folder / stored.WEIGHTS, learner.actor().weights())
    curve.write_table(folder, points)
    arrays = checkpoint.capture(learner.model) | {"curve": np.array(points)}
    stored.write_arrays(folder / CHECKPOINT, arrays)


def _log(logger: Logger, points: list[Point], uniform_nqu: float) -> None:
    before, now = points[-2:]
    for name, value in list(logger.name_to_value.items()):
        if not math.isfinite(value):  # The explained variance, where there is no critic.
            del logger.name_to_value[name], logger.name_to_excluded[name]
    logger.record("validation/nqu", now.nqu)
    logger.record("validation/uniform_nqu", uniform_nqu)
    logger.record("time/fps", (now.timesteps - before.timesteps) / (now.seconds - before.seconds))
    logger.dump(now.timesteps)
