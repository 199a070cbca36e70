"""The command's flags, and the study that they describe."""

import argparse
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NoReturn

from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.report.formats import FORMATS
from baselines.evaluation.request.builder import build_study, build_task_study
from baselines.evaluation.request.finding import exists, renamed
from baselines.evaluation.study.names import by_name
from baselines.evaluation.study.study import SCHEDULERS, RunSettings, Selection, Study
from baselines.evaluation.study.sweep import Sweep, checked_values
from baselines.policies.reference import PAPER_METHODS
from baselines.tasks.definitions import newest_tasks, task_named
from sat_env.seam.commands import (
    add_scenario_arguments,
    add_version_flag,
    refuse_set_dynamics,
    scenario_from,
    sweep_from,
)
from sat_env.seam.model import MIXED, PAYLOADS, UserFunction

COMMAND = "python -m baselines.evaluate"

# The flags that leave a task as it is. Any other is refused, unless it has the task's own value.
_BESIDE_A_TASK = (
    *("task", "policy", "list", "against", "bound", "observation", "draws"),
    *("jobs", "cluster", "time_limit", "replay", "format", "out", "report"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments") and exists(message.split()[-1]):
            message += "; put a pattern in quotes, as in --policy 'ppo=runs/ppo-*'"
        self.exit(2, f"error: {message} (see --help)\n")


def build_parser(command: str = COMMAND) -> argparse.ArgumentParser:
    parser = _Parser(
        prog=command,
        usage="%(prog)s [options]",
        description="Compare policies on shared draws. With no options: the paper's tables.",
        allow_abbrev=False,
    )
    add_version_flag(parser)
    add = parser.add_argument_group("policies").add_argument
    add(
        "--policy",
        action="append",
        metavar="A,B",
        help="each a name from --list, FILE.py:FUNCTION, MODULE:FUNCTION, MODEL.zip, a training "
        "run's folder, or a quoted pattern such as 'runs/ppo-*' for several seeds in one row, "
        f"with NAME= in front to rename it (default: {','.join(PAPER_METHODS)}; "
        "a layout and each other problem have their own)",
    )
    add("--list", action="store_true", help="show the known policies")
    add("--against", metavar="POLICY", help="add paired differences from this policy")
    add("--bound", metavar="PAYLOAD", help=f"add a lower bound and the gaps: {', '.join(PAYLOADS)}")

    add = parser.add_argument_group("benchmark").add_argument
    add(
        "--task",
        metavar="NAME",
        help="set the policies against a task's record, on its scenario and draws; alone, show "
        f"the recorded baselines. One of {', '.join(newest_tasks())}",
    )
    add(
        "--sweep",
        action="append",
        metavar="KEY=A,B,C",
        help="repeat the comparison at each value of a key of --set, as in users=136,272,408",
    )
    add_scenario_arguments(parser)

    add = parser.add_argument_group("measurement").add_argument
    default = " (default: %(default)s)"
    add(
        "--draws",
        type=int,
        metavar="N",
        help=f"for each traffic (default: all of a fixed set, or else {Selection.draws}; fewer on "
        "a layout and in other problems)",
    )
    add(
        "--steps",
        type=int,
        metavar="T",
        help=f"run episodes of T steps; --draws counts them (default: {_default_steps()})",
    )
    add("--seed", type=int, help=f"chooses the draws (default: {RunSettings.seed})")
    add(
        "--scheduler",
        choices=SCHEDULERS,
        help=f"what puts users on carriers (default: {RunSettings.scheduler})",
    )
    add(
        "--scip-time-limit",
        type=float,
        metavar="SECONDS",
        help=f"for each beam (default: {RunSettings.scip_time_limit_s:g})",
    )

    add = parser.add_argument_group("running").add_argument
    add("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")
    add("--cluster", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add(
        "--time-limit",
        type=float,
        default=Study.time_limit_s,
        metavar="SECONDS",
        help="a decision that takes longer has hung; inf for no limit (default: %(default)g)",
    )
    add("--replay", metavar="TRAFFIC:DRAW", help="run one draw in this process, to debug it")

    add = parser.add_argument_group("output").add_argument
    add("--format", choices=list(FORMATS), default="table", help="of standard output" + default)
    add("--out", metavar="DIR", help="save results, figures and report.html; resumes a run")
    add("--report", metavar="DIR", help="redraw a saved run's tables and figures; computes nothing")
    return parser


def _default_steps() -> str:
    lengths = {name: problem.steps for name, problem in EVALUATED_PROBLEMS.items()}
    return "; ".join(f"{steps or 'single draws'} for {name}" for name, steps in lengths.items())


def study_from(args: argparse.Namespace, swept: Mapping[str, Any] | None = None) -> Study:
    """Return the study that the flags ask for. `swept` gives one value to the key of `--sweep`."""
    policies = None if args.policy is None else _named_policies(args.policy)
    options = {
        "against": args.against,
        "bound": args.bound,
        "draws": args.draws,
        "time_limit_s": args.time_limit,
    }
    if args.task is not None:
        return _task_study_from(args, policies, options)
    settings = RunSettings.given(seed=args.seed, steps=args.steps, scheduler=args.scheduler)
    if args.scip_time_limit is not None:
        if args.scheduler != "scip":
            raise ValueError("--scip-time-limit needs --scheduler scip; a policy's is --time-limit")
        settings = dataclasses.replace(settings, scip_time_limit_s=args.scip_time_limit)
    scenario = scenario_from(args, MIXED, swept)
    if args.steps is None:
        refuse_set_dynamics(args, swept or ())
    return build_study(scenario, settings, policies, **options)


def sweep_of_studies(args: argparse.Namespace) -> Sweep[Study]:
    """Return the study at each value of `--sweep`. All are checked before any is run."""
    if len(args.sweep) > 1:
        raise ValueError("--sweep takes one key; fix the others with --set")
    key, values = sweep_from(args, args.sweep[0])
    checked = checked_values(key, values)
    return Sweep(key, {shown: study_from(args, {key: value}) for shown, value in checked.items()})


def _task_study_from(
    args: argparse.Namespace, policies: dict[str, str] | None, options: Mapping[str, Any]
) -> Study:
    task = task_named(args.task)
    # A flag that takes no value is False unless it is given.
    given = {flag: value for flag, value in vars(args).items() if value is not False}
    changes = {flag: value for flag, value in given.items() if flag not in _BESIDE_A_TASK}
    task.refuse_changes(changes, as_flags=True)
    if policies == {}:
        raise ValueError("--policy names nothing; name a policy, or leave it out for the records")
    function = None if args.observation is None else UserFunction("observation", args.observation)
    return build_task_study(task, policies or {}, observation=function, **options)


def _named_policies(lists: Sequence[str]) -> dict[str, str]:
    """Return the policy that each name in the values of `--policy` stands for."""
    pairs = [renamed(item) for text in lists for item in _split(text)]
    distinct = dict.fromkeys(pairs)
    return by_name(distinct, "policies", "give one another NAME=")


def without(argv: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Return a command's words without the given flags and their values."""
    kept = []
    words = iter(argv)
    for word in words:
        if word in flags:
            next(words, None)
        elif word.partition("=")[0] not in flags:
            kept.append(word)
    return kept


def _split(text: str) -> Iterator[str]:
    """Split a list of policies at its commas, except those in the path of an existing file."""
    pieces = text.split(",")
    while pieces:
        count = _pieces_of_first_item(pieces)
        if item := ",".join(pieces[:count]).strip():
            yield item
        pieces = pieces[count:]


def _pieces_of_first_item(pieces: Sequence[str]) -> int:
    """Return how many pieces make the longest item that names an existing file, or else 1."""
    for count in range(len(pieces), 1, -1):
        item = ",".join(pieces[:count])
        name, policy = renamed(item)
        if exists(policy):
            # A NAME= cannot contain a comma, or "bw,mine=f.py:g" would be one policy.
            return 1 if policy != item and "," in name else count
    return 1
