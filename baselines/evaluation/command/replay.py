"""One draw again, in this process, where a traceback or a debugger can show what happens."""

import faulthandler
import sys
from collections.abc import Mapping, Sequence

from baselines.evaluation.command.flags import without
from baselines.evaluation.runner import job_of
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.measure import Measurer, PolicyFault
from baselines.evaluation.study.records import METRICS
from baselines.evaluation.study.study import MAX_DRAWS, Study
from baselines.evaluation.study.watchdog import Watchdog
from sat_env.seam.commands import command_line
from sat_env.seam.model import unknown, whole_number

_NOT_OF_ONE_DRAW = ("--policy", "--against", "--draws", "--jobs", "--cluster", "--out", "--format")
_STDERR = 2


def replay_command(
    command: str, argv: Sequence[str], named: Mapping[str, str], failure: Failure
) -> str:
    if failure.policy in named:
        words = ["--policy", named[failure.policy], *without(argv, (*_NOT_OF_ONE_DRAW, "--bound"))]
    else:  # The bound failed.
        words = ["--policy", "uniform", *without(argv, _NOT_OF_ONE_DRAW)]
    return command_line(command, [*words, "--replay", f"{failure.traffic}:{failure.draw}"])


def replay(study: Study, place: str) -> BaseException | None:
    """Print each policy's figures on one draw, or return the first one's exception."""
    traffic, _, number = place.rpartition(":")
    if not traffic or not number.isdecimal():
        raise ValueError(f"--replay takes a traffic and a draw, such as hs:17, not {place!r}")
    if traffic not in study.scenario.traffic:
        raise unknown("traffic to replay", traffic, list(study.scenario.traffic))
    index = whole_number("the draw to replay", int(number), 0, MAX_DRAWS - 1)
    if not faulthandler.is_enabled():
        faulthandler.enable(_STDERR)
    for name, source in study.sources.items():
        seed = study.settings.seed_of(index)
        print(
            f"{name} on {study.settings.unit} {index} of {traffic} (seed {seed})", file=sys.stderr
        )
        try:
            measurer = Measurer(job_of(study, name), source.load(), Watchdog(_STDERR))
        except (ValueError, ImportError, OSError):
            raise
        except Exception as error:
            return error
        measurer.check(traffic)
        try:
            measurer.warm_up(traffic, index)
            record = measurer.measure(traffic, index)
        except PolicyFault as fault:
            if fault.__cause__ is None:
                raise ValueError(f"{name} {fault}") from None
            return fault.__cause__
        print(f"{name}:", ", ".join(f"{key} {record[key]:.6g}" for key in METRICS if key in record))
    return None
