"""`python -m baselines.evaluate`: compare policies on shared draws and print the tables."""

import argparse
import functools
import os
import signal
import subprocess
import sys
import textwrap
import traceback
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.report.formats import WIDTH, render
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request import flags
from baselines.evaluation.request.finding import known
from baselines.evaluation.request.replay import replay, replay_command
from baselines.evaluation.runner import run_study
from baselines.evaluation.storage.store import load
from baselines.evaluation.study.failures import explain, replay_added
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import Study
from baselines.evaluation.workers.supervisor import ENVIRONMENT
from sat_env.seam.commands import MISTAKE, command_line, note, parse_arguments, run_command
from sat_env.seam.model import FunctionError

POLICY_FAILED = 1


def main(argv: Sequence[str] | None = None, command: str = flags.COMMAND) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = parse_arguments(flags.build_parser(command), words)
    advice = "The same command carries on from here." if args.out else "--out DIR saves a run."
    return run_command(lambda: _work(args, command, words), after_interrupt=lambda: advice)


def _work(args: argparse.Namespace, command: str, words: Sequence[str]) -> int:
    if args.list:
        return _list_policies()
    if args.report is not None:
        return _redraw(args, words)
    study = flags.study_from(args)
    if args.replay is not None:
        return _replay(study, args.replay)
    return _evaluate(study, args, command, words)


def _evaluate(study: Study, args: argparse.Namespace, command: str, words: Sequence[str]) -> int:
    typed = command_line(command, words)
    replay_line = functools.partial(replay_command, study, command, words)
    with replay_added(replay_line):
        results = run_study(
            study, command=typed, jobs=args.jobs, cluster=args.cluster, out=args.out
        )
    print(render(summarise(results), args.format), end="", flush=True)
    if results.failures:
        note(explain(results.failures, study.settings.unit, replay_line))
    if args.out is not None:
        _draw_report(results, Path(args.out))
    return POLICY_FAILED if results.failures else 0


def _replay(study: Study, place: str) -> int:
    error = replay(study, place)
    if error is None:
        return 0
    traceback.print_exception(error)
    return MISTAKE if isinstance(error, FunctionError) else POLICY_FAILED


def _redraw(args: argparse.Namespace, words: Sequence[str]) -> int:
    if extra := flags.without(words, ("--report", "--against", "--format")):
        raise ValueError(
            f"--report computes nothing, so it takes only --against and --format, not {extra[0]}; "
            "to add to a run, use --out"
        )
    results = load(Path(args.report), note, args.against)
    print(render(summarise(results), args.format), end="", flush=True)
    _draw_report(results, Path(args.report))
    if all(results.complete(traffic, name) for traffic, name in results.series):
        return 0
    note("The run is not complete; its own command, with --out, computes what is missing.")
    return POLICY_FAILED


def _draw_report(results: Results, folder: Path) -> None:
    from baselines.evaluation.report.folder import write_report

    note(f"Report: {write_report(results, folder)}")


def _list_policies() -> int:
    policies = known()
    width = max(map(len, policies))
    print(f"{'Policy':{width}}  {'Payload':7}  What it does")
    for name, (payload, summary) in policies.items():
        start = f"{name:{width}}  {payload:7}  "
        indent = " " * min(len(start), WIDTH // 2)
        print(textwrap.fill(summary, WIDTH, initial_indent=start, subsequent_indent=indent))
    print("\nAlso FILE.py:FUNCTION, MODULE:FUNCTION, MODEL.zip, or a training run's folder.")
    return 0


def run(words: Sequence[str], command: str = flags.COMMAND) -> int:
    """Run `main` as a process's entry point. A replay first needs a worker's environment."""
    is_replay = any(word.partition("=")[0] == "--replay" for word in words)
    if not is_replay or ENVIRONMENT.items() <= os.environ.items():
        return main(words, command)
    # Python reads the hash seed at start-up, so the replay needs a new process.
    again = [sys.executable, "-m", "baselines.evaluate"]
    if command != flags.COMMAND:
        again = [sys.executable, "-P", "-m", "sat_env.commands.launcher", "evaluate"]
    with subprocess.Popen([*again, *words], env=os.environ | ENVIRONMENT) as process:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the replay to handle.
    return process.returncode


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
