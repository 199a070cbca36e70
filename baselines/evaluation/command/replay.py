"""`--replay`: run one draw in this process, where a traceback or a debugger can show it."""

import faulthandler
from collections.abc import Mapping, Sequence

from baselines.evaluation.command.flags import without
from baselines.evaluation.study.draws import most_draws
from baselines.evaluation.study.failures import Failure, FunctionFault, PolicyFault
from baselines.evaluation.study.measurers import MEASURERS
from baselines.evaluation.study.study import MAX_DRAWS, Study
from baselines.evaluation.study.watchdog import Watchdog
from sat_env.seam.commands import command_line, note
from sat_env.seam.model import FunctionError, checks

_NOT_OF_ONE_DRAW = ("--policy", "--against", "--draws", "--jobs", "--cluster", "--out", "--format")
_STDERR = 2


def replay_command(
    command: str, argv: Sequence[str], named: Mapping[str, str], failure: Failure
) -> str:
    """Return the command line that replays a failure of the run that `argv` started."""
    if failure.policy in named:
        words = ["--policy", named[failure.policy], *without(argv, (*_NOT_OF_ONE_DRAW, "--bound"))]
    else:  # The bound failed.
        words = ["--policy", "uniform", *without(argv, _NOT_OF_ONE_DRAW)]
    return command_line(command, [*words, "--replay", f"{failure.traffic}:{failure.draw}"])


def replay(study: Study, place: str) -> BaseException | None:
    """Print each policy's metrics on a draw such as "hs:17". Return the first exception raised."""
    traffic, _, number = place.rpartition(":")
    if not traffic or not number.isdecimal():
        raise ValueError(f"--replay takes a traffic and a draw, such as hs:17, not {place!r}")
    if traffic not in study.scenario.traffic:
        raise checks.unknown("traffic to replay", traffic, list(study.scenario.traffic))
    limit = None if study.scenario.hopping else most_draws(study.scenario, study.settings.steps)
    draws = limit or MAX_DRAWS
    index = checks.whole_number("the draw to replay", int(number), 0, draws - 1)
    if not faulthandler.is_enabled():
        faulthandler.enable(_STDERR)
    where = f"{study.settings.unit} {index} of {traffic} (seed {study.settings.seed_of(index)})"
    for name in study.sources:
        note(f"{name} on {where}")
        try:
            measurer = MEASURERS[study.scenario.problem.name](study, name, Watchdog(_STDERR))
        except FunctionError as error:
            return error
        except (ValueError, ImportError, OSError):
            raise
        except Exception as error:
            return error
        try:
            measurer.probes()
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
