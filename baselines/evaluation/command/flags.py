"""The command's flags, and the study that they describe."""

import argparse
from collections.abc import Iterator, Sequence
from typing import NoReturn

from baselines.evaluation.command import defaults
from baselines.evaluation.plugins.registry import exists, renamed, resolve
from baselines.evaluation.plugins.seeds import expand
from baselines.evaluation.plugins.trainings import check_seeds, learning_curves
from baselines.evaluation.report.formats import FORMATS
from baselines.evaluation.study.names import by_name
from baselines.evaluation.study.study import SCHEDULERS, RunSettings, Selection, Study
from baselines.policies.reference import PAPER_METHODS
from sat_env.seam.commands import (
    Scenario,
    add_scenario_arguments,
    add_version_flag,
    note,
    scenario_from,
)
from sat_env.seam.hopping import EPISODE_SLOTS
from sat_env.seam.model import MIXED, PAYLOADS

COMMAND = "python -m baselines.evaluate"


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
        f"on a layout, {','.join(defaults.LAYOUT_POLICIES)}; for hopping, its rules)",
    )
    add("--list", action="store_true", help="show the known policies")
    add("--against", metavar="POLICY", help="add paired differences from this policy")
    add("--bound", metavar="PAYLOAD", help=f"add a lower bound and the gaps: {', '.join(PAYLOADS)}")
    add_scenario_arguments(parser)

    add = parser.add_argument_group("measurement").add_argument
    default = " (default: %(default)s)"
    add(
        "--draws",
        type=int,
        metavar="N",
        help=f"for each traffic (default: {Selection.draws}; on a layout, "
        f"{defaults.LAYOUT_DRAWS} draws or {defaults.LAYOUT_EPISODES} episodes; "
        f"for hopping, up to {defaults.HOPPING_EPISODES} episodes; all of a fixed set)",
    )
    add(
        "--steps",
        type=int,
        metavar="T",
        help=f"run episodes of T steps; --draws counts them (for hopping: {EPISODE_SLOTS} slots)",
    )
    add("--seed", type=int, default=RunSettings.seed, help="chooses the draws" + default)
    add(
        "--scheduler",
        choices=SCHEDULERS,
        default=RunSettings.scheduler,
        help="what puts users on carriers" + default,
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


def policies_from(
    args: argparse.Namespace, scenario: Scenario
) -> tuple[dict[str, str], str | None]:
    """Return what each policy's name stands for, and the name of the one to compare against."""
    texts = args.policy or defaults.default_policies(scenario)
    pairs = [renamed(item) for text in texts for item in _split(text)]
    against = defaults.HOPPING_AGAINST if scenario.hopping and not args.policy else None
    if args.against is not None:
        against, policy = renamed(args.against)
        if not (same := [pair[0] for pair in pairs if args.against in pair]):
            pairs.append((against, policy))
        elif against not in dict(pairs):
            against = same[0]
    return by_name(dict.fromkeys(pairs), "policies", "give one another NAME="), against


def study_from(args: argparse.Namespace) -> Study:
    if args.scip_time_limit is not None and args.scheduler != "scip":
        raise ValueError("--scip-time-limit needs --scheduler scip; a policy's is --time-limit")
    limit = {} if args.scip_time_limit is None else {"scip_time_limit_s": args.scip_time_limit}
    settings = RunSettings(args.seed, args.steps, args.scheduler, **limit)
    scenario = scenario_from(args, MIXED)
    named, against = policies_from(args, scenario)
    draws = defaults.default_draws(scenario, settings) if args.draws is None else args.draws
    singles, seeds = expand(named)
    selection = Selection(tuple(named), draws, against, args.bound, seeds)
    sources = {name: resolve(policy, scenario) for name, policy in singles.items()}
    check_seeds(seeds, singles, sources)
    if args.policy is None and scenario.hopping is None and "bw-pow" not in named.values():
        note(defaults.LEFT_OUT)
    return Study(
        scenario, settings, selection, sources, args.time_limit, curves=learning_curves(singles)
    )


def without(argv: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Return a command's words without the given flags and their values."""
    kept, words = [], iter(argv)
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
        sizes = (n for n in range(len(pieces), 1, -1) if exists(renamed(",".join(pieces[:n]))[1]))
        count = next(sizes, 1)
        # A NAME= cannot contain a comma, or "bw,mine=f.py:g" would be one policy.
        item = ",".join(pieces[:count])
        if count > 1 and "," in item.removesuffix(renamed(item)[1]):
            item, count = pieces[0], 1
        if item.strip():
            yield item.strip()
        pieces = pieces[count:]
