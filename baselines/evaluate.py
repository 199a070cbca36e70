"""`python -m baselines.evaluate`: compare policies on shared draws and print the tables."""

import argparse
import contextlib
import functools
import io
import os
import shlex
import sys
import textwrap
import traceback
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from baselines.command.flags import COMMAND, build_parser, plan_from, policies_from, without
from baselines.command.replay import replay, replay_command
from baselines.registry import known
from baselines.report.formats import WIDTH, render
from baselines.report.summary import summarise
from baselines.study.failures import explain
from baselines.study.plan import Plan
from baselines.study.progress import note
from baselines.study.results import Results
from baselines.study.runner import run_study
from baselines.study.storage import load
from sat_env import Terminals
from sat_env.files.options import parse_arguments

POLICY_FAILED, MISTAKE, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = parse_arguments(build_parser(), words)
    try:
        if args.list:
            return _list_policies()
        if args.report is not None:
            return _redraw(args, words)
        plan = plan_from(args)
        if args.replay is None:
            return _evaluate(plan, args, words)
        if (error := replay(plan, args.replay)) is not None:
            traceback.print_exception(error)
        return 0 if error is None else POLICY_FAILED
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError) as error:
        note(f"error: {error}")
        return MISTAKE
    except KeyboardInterrupt:
        kept = "The same command carries on from here." if args.out else "--out DIR saves a run."
        note(f"Interrupted. {kept}")
        return INTERRUPTED


def _evaluate(plan: Plan, args: argparse.Namespace, words: Sequence[str]) -> int:
    _warn_of_waste(plan)
    command = f"{COMMAND} {shlex.join(words)}"
    results = run_study(plan, command=command, jobs=args.jobs, cluster=args.cluster, out=args.out)
    print(render(summarise(results), args.format), end="", flush=True)
    if results.failures:
        replay_line = functools.partial(replay_command, words, policies_from(args)[0])
        note(explain(results.failures, plan.method.unit, replay_line))
    if args.out is not None:
        _draw_report(results, Path(args.out))
    return POLICY_FAILED if results.failures else 0


def _warn_of_waste(plan: Plan) -> None:
    method, draws, traffic = plan.method, plan.selection.draws, plan.config.traffic.values()
    fixed = any(isinstance(one, Terminals) and one.weight is None for one in traffic)
    classes = np.size(plan.config.system.demand_mbps) > 1
    if fixed and not classes and draws > 1 and method.steps is None:
        note("Without --weight every draw has the same users, so --draws 1 is enough.")
    decisions = len(traffic) * len(plan.selection.policies) * draws * (method.steps or 1)
    beams = decisions * plan.config.system.beams
    if method.scheduler == "scip" and (minutes := beams * method.scip_time_limit_s / 60) > 2:
        note(f"SCIP has {beams:,} beams to schedule: up to {minutes:,.0f} minutes of one core.")


def _redraw(args: argparse.Namespace, words: Sequence[str]) -> int:
    if extra := without(words, ("--report", "--against", "--format")):
        raise ValueError(
            f"--report computes nothing, so it takes only --against and --format, not {extra[0]}; "
            "to add to a run, use --out"
        )
    results = load(Path(args.report), note, args.against)
    print(render(summarise(results), args.format), end="", flush=True)
    _draw_report(results, Path(args.report))
    if all(results.complete(*key) for key in results.series):
        return 0
    note("The run is not complete; its own command, with --out, computes what is missing.")
    return POLICY_FAILED


def _draw_report(results: Results, folder: Path) -> None:
    from baselines.report.folder import write_report

    note(f"Report: {write_report(results, folder)}")


def _list_policies() -> int:
    policies = known()
    width = max(map(len, policies))
    print(f"{'Policy':{width}}  {'Payload':7}  What it does")
    for name, (kind, summary) in policies.items():
        start = f"{name:{width}}  {kind:7}  "
        indent = " " * min(len(start), WIDTH // 2)
        print(textwrap.fill(summary, WIDTH, initial_indent=start, subsequent_indent=indent))
    print("\nAlso FILE.py:FUNCTION, MODULE:FUNCTION, or the folder of a training run.")
    return 0


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An old code page must not cost a run its table.
    with contextlib.suppress(BrokenPipeError):
        sys.exit(main())
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # The reader, such as `head`, has left.
    sys.exit(1)
