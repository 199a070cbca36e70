"""One draw again, in this process, where a traceback or a debugger can show what happens."""

import faulthandler
import sys
from collections.abc import Mapping, Sequence

from baselines.command.flags import without
from baselines.study.failures import Failure
from baselines.study.measure import Meter, PolicyFault
from baselines.study.plan import MAX_DRAWS, Plan
from baselines.study.records import METRICS
from baselines.study.runner import job_of
from baselines.workers.watchdog import Watchdog
from sat_env.console import command_line
from sat_env.model.checks import unknown, whole_number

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


def replay(plan: Plan, place: str) -> BaseException | None:
    """Print each policy's figures on one draw, or return the first one's exception."""
    traffic, _, number = place.rpartition(":")
    if not traffic or not number.isdecimal():
        raise ValueError(f"--replay takes a traffic and a draw, such as hs:17, not {place!r}")
    if traffic not in plan.config.traffic:
        raise unknown("traffic to replay", traffic, list(plan.config.traffic))
    index = whole_number("the draw to replay", int(number), 0, MAX_DRAWS - 1)
    if not faulthandler.is_enabled():
        faulthandler.enable(_STDERR)
    for name, source in plan.sources.items():
        seed = plan.method.seed_of(index)
        print(f"{name} on {plan.method.unit} {index} of {traffic} (seed {seed})", file=sys.stderr)
        try:
            meter = Meter(job_of(plan, name), source.load(), Watchdog(_STDERR))
        except (ValueError, ImportError, OSError):
            raise
        except Exception as error:
            return error
        meter.check(traffic)
        try:
            meter.warm_up(traffic, index)
            record = meter.measure(traffic, index)
        except PolicyFault as fault:
            if fault.__cause__ is None:
                raise ValueError(f"{name} {fault}") from None
            return fault.__cause__
        print(f"{name}:", ", ".join(f"{key} {record[key]:.6g}" for key in METRICS if key in record))
    return None
