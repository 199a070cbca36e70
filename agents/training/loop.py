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
from agents.training.run_spec import RunSpec
from sat_env.seam.commands import changed_libraries, note, progress


def train(folder: Path, run: RunSpec, threads: int | None) -> str:
    """Train a run to its end, from its checkpoint if it has one. Return the result."""
    require_fit(run)  # The run may have begun on a larger machine.
    record = read_record(folder)
    if changes := changed_libraries(record.libraries):
        note(f"Libraries have changed ({changes}), so the run may not repeat exactly.")
    logger = Logger(None, [])
    score_name = curve.name_of_score(run)
    with one_thread(), contextlib.ExitStack() as stack:
        learner = Learner(run, threads, logger)
        stack.callback(learner.env.close)
        points = _restore(folder, learner)
        baseline = curve.validate(run, None)
        _describe_agent(folder, run, record.command, record.libraries)
        logger.output_formats.append(TensorBoardOutputFormat(str(folder / "tensorboard")))
        stack.callback(logger.close)
        stack.callback(curve.draw, folder, run, points, baseline)

        timesteps = run.settings.timesteps
        rollouts = math.ceil(timesteps / run.settings.rollout)
        show = stack.enter_context(progress(rollouts * run.settings.rollout, "timestep"))
        while learner.done < timesteps:
            began = time.monotonic()
            learner.learn_stage(show)
            score = curve.validate(run, learner.actor())
            seconds = points[-1].seconds + time.monotonic() - began
            points.append(CurvePoint(learner.done, seconds, score))
            _save(folder, learner, points)
            _log(logger, run, points, baseline)
            show(learner.done, f"{score_name} {score.describe(run)} after {seconds:.0f} s")
    return _result(run, points, baseline)


def _result(run: RunSpec, points: list[CurvePoint], baseline: Validation) -> str:
    timesteps, seconds, score = points[-1]
    others = f"{run.baseline} {baseline.describe(run)}"
    if run.start is not None:
        others += f", at the start {points[0].score.describe(run)}"
    nqu = "" if run.reward_name is None else f"with NQU {score.cost:.4f}, "
    return (
        f"{curve.name_of_score(run)} {score.describe(run)} on validation draws ({others}), "
        f"{nqu}after {timesteps:,} timesteps in {seconds:.0f} s"
    )


def _describe_agent(folder: Path, run: RunSpec, command: str, libraries: dict[str, str]) -> None:
    """Write the agent's files, other than its weights."""
    if run.observation_check is not None:
        stored.write_arrays(folder / stored.OBSERVATION_CHECK, run.observation_check.to_arrays())
    origin = {
        "command": command,
        "seed": run.seed,
        "reward": run.reward_name or run.problem.objective.column,
        "timesteps": run.settings.timesteps,
        "libraries": libraries,
    }
    stored.write_spec(folder / stored.SPEC, run.agent_spec, origin)


def _restore(folder: Path, learner: Learner) -> list[CurvePoint]:
    """Load the starting weights and the checkpoint, if any. Return the learning curve so far."""
    if learner.run.start is not None:
        with stored.reading(folder / START):
            learner.start_from(stored.read_arrays(folder / START))
    path = folder / CHECKPOINT
    if not path.exists():
        score = curve.validate(learner.run, learner.actor())
        return [CurvePoint(timesteps=0, seconds=0.0, score=score)]
    with stored.reading(path):
        arrays = stored.read_arrays(path)
        checkpoint.restore(learner.model, arrays)
        return curve.from_array(arrays["curve"])


def _save(folder: Path, learner: Learner, points: list[CurvePoint]) -> None:
    """Save a stage. The checkpoint is written last, so if it exists, the other files do too."""
    stored.write_arrays(folder / stored.WEIGHTS, learner.actor().weights())
    curve.write_table(folder, learner.run, points)
    arrays = checkpoint.capture(learner.model) | {"curve": curve.to_array(points)}
    stored.write_arrays(folder / CHECKPOINT, arrays)


def _log(logger: Logger, run: RunSpec, points: list[CurvePoint], baseline: Validation) -> None:
    """Send the latest stage to TensorBoard."""
    objective = run.problem.objective
    before, now = points[-2:]
    for name, value in list(logger.name_to_value.items()):
        if not math.isfinite(value):  # The explained variance, where there is no critic.
            del logger.name_to_value[name], logger.name_to_excluded[name]
    logger.record(f"validation/{objective.column}", now.score.cost)
    logger.record(f"validation/{run.baseline}_{objective.column}", baseline.cost)
    logger.record("validation/reward", now.score.reward)
    logger.record(f"validation/{run.baseline}_reward", baseline.reward)
    logger.record("time/fps", (now.timesteps - before.timesteps) / (now.seconds - before.seconds))
    logger.dump(now.timesteps)
