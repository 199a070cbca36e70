"""Repeating one draw where a traceback or a debugger can show it: `--replay`, or a line of code."""

import faulthandler
import os
from collections.abc import Sequence

from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.report import replay_code as code
from baselines.evaluation.request.builder import most_draws, reuses_snapshots
from baselines.evaluation.request.finding import is_agent
from baselines.evaluation.request.flags import without
from baselines.evaluation.study.failures import Failure, FunctionFault, PolicyFault
from baselines.evaluation.study.study import MAX_DRAWS, Study
from sat_env.seam.commands import command_line, note
from sat_env.seam.model import FunctionError, checks

_NOT_OF_ONE_DRAW = ("--policy", "--against", "--draws", "--jobs", "--cluster", "--out", "--format")
_STDERR = 2


def replay_command(study: Study, command: str, argv: Sequence[str], failure: Failure) -> str:
    """Return the command line that replays a failure of the run that `argv` started."""
    words = without(argv, _NOT_OF_ONE_DRAW)
    if failure.policy in study.as_given:
        words = ["--policy", str(study.as_given[failure.policy]), *without(words, ["--bound"])]
    else:  # The bound failed, and any policy can take the steps.
        words = ["--policy", "uniform", *words]
    return command_line(command, [*words, "--replay", f"{failure.traffic}:{failure.draw}"])


def replay_code(study: Study, failure: Failure) -> str:
    """Return one line of Python that replays a failure of `compare`."""
    policy = _policy_as_code(study, study.as_given.get(failure.policy, "uniform"))
    if failure.environment:
        return code.rollout(study, failure, policy)
    if study.problem.replay_code is None:
        return f"python -m baselines.evaluate ... --replay {failure.traffic}:{failure.draw}"
    return study.problem.replay_code(study, failure, policy)


def _policy_as_code(study: Study, policy: object) -> str:
    if not isinstance(policy, str | os.PathLike):
        return code.variable(policy, otherwise="policy")
    name = os.fspath(policy)
    observation = study.scenario.observation
    if observation is not None and is_agent(name):
        return f"agents.load({name!r}, observation={code.function(observation)})"
    return f"baselines.policy({name!r})"


def replay(study: Study, place: str) -> BaseException | None:
    """Print each policy's metrics on a draw such as "hs:17". Return the first exception raised."""
    if not study.sources:
        raise ValueError("--replay has no policy to run; name one with --policy")
    traffic, index = _parse_place(study, place)
    if not faulthandler.is_enabled():
        faulthandler.enable(_STDERR)
    where = f"{study.settings.unit} {index} of {traffic} (seed {study.settings.seed_of(index)})"
    for name in study.sources:
        note(f"{name} on {where}")
        if (error := _replay_policy(study, name, traffic, index)) is not None:
            return error
    return None


def _parse_place(study: Study, place: str) -> tuple[str, int]:
    traffic, _, number = place.rpartition(":")
    if not traffic or not number.isdecimal():
        raise ValueError(f"--replay takes a traffic and a draw, such as hs:17, not {place!r}")
    if traffic not in study.scenario.traffic:
        raise checks.unknown("traffic to replay", traffic, list(study.scenario.traffic))
    draws = MAX_DRAWS
    if not reuses_snapshots(study):
        draws = most_draws(study.scenario, study.problem, study.settings) or MAX_DRAWS
    return traffic, checks.whole_number("the draw to replay", int(number), 0, draws - 1)


def _replay_policy(study: Study, name: str, traffic: str, index: int) -> BaseException | None:
    """Return an exception of the user's code, whose traceback helps. Raise any other mistake."""
    try:
        measurer = Measurer(study, name, Watchdog(_STDERR))
    except FunctionError as error:
        return error
    except (ValueError, ImportError, OSError):
        raise
    except Exception as error:
        return error
    try:
        measurer.function_samples()
        measurer.check(traffic)
        measurer.warm_up(traffic, index)
        record = measurer.measure(traffic, index)
    except FunctionFault as fault:
        return fault.__cause__
    except PolicyFault as fault:
        if fault.__cause__ is None:
            raise ValueError(f"{name} {fault}") from None
        return fault.__cause__
    keys = [metric.name for metric in study.scorecard.tabled if metric.name in record]
    print(f"{name}:", ", ".join(f"{key} {record[key]:.6g}" for key in keys))
    return None
