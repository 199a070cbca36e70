"""`python -m baselines.evaluate`: compare policies on shared draws and print the tables."""

import argparse
import contextlib
import functools
import io
import os
import signal
import subprocess
import sys
import textwrap
import traceback
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.command import flags
from baselines.evaluation.command.replay import replay, replay_command
from baselines.evaluation.plugins.registry import known
from baselines.evaluation.plugins.seeds import expand
from baselines.evaluation.report.formats import WIDTH, render
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.runner import run_study
from baselines.evaluation.study.failures import explain, replay_added
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.storage import load
from baselines.evaluation.study.study import Study
from baselines.evaluation.workers.pool import ENVIRONMENT
from sat_env.seam.commands import INTERRUPTED, MISTAKE, command_line, note, parse_arguments
from sat_env.seam.model import FunctionError

POLICY_FAILED = 1


def main(argv: Sequence[str] | None = None, command: str = flags.COMMAND) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = parse_arguments(flags.build_parser(command), words)
    try:
        if args.list:
            return _list_policies()
        if args.report is not None:
            return _redraw(args, words)
        study = flags.study_from(args)
        if args.replay is None:
            return _evaluate(study, args, command, words)
        if (error := replay(study, args.replay)) is None:
            return 0
        traceback.print_exception(error)
        return MISTAKE if isinstance(error, FunctionError) else POLICY_FAILED
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError) as error:
        note(f"error: {error}")
        return MISTAKE
    except KeyboardInterrupt:
        kept = "The same command carries on from here." if args.out else "--out DIR saves a run."
        note(f"Interrupted. {kept}")
        return INTERRUPTED


def _evaluate(study: Study, args: argparse.Namespace, command: str, words: Sequence[str]) -> int:
    typed = command_line(command, words)
    named, _ = flags.policies_from(args, study.scenario)
    replay_line = functools.partial(replay_command, command, words, expand(named)[0])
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


def _redraw(args: argparse.Namespace, words: Sequence[str]) -> int:
    if extra := flags.without(words, ("--report", "--against", "--format")):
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
    from baselines.evaluation.report.folder import write_report

    note(f"Report: {write_report(results, folder)}")


def _list_policies() -> int:
    policies = known()
    width = max(map(len, policies))
    print(f"{'Policy':{width}}  {'Payload':7}  What it does")
    for name, (kind, summary) in policies.items():
        start = f"{name:{width}}  {kind:7}  "
        indent = " " * min(len(start), WIDTH // 2)
        print(textwrap.fill(summary, WIDTH, initial_indent=start, subsequent_indent=indent))
    print("\nAlso FILE.py:FUNCTION, MODULE:FUNCTION, MODEL.zip, or a training run's folder.")
    return 0


def run(words: Sequence[str], command: str = flags.COMMAND) -> int:
    """Run `main` as a process's entry point: set up its environment and its standard output."""
    replaying = any(word.partition("=")[0] == "--replay" for word in words)
    if replaying and not ENVIRONMENT.items() <= os.environ.items():
        # A replay needs a worker's environment. The hash seed is read at start-up, so start again.
        again = [sys.executable, "-m", "baselines.evaluate"]
        if command != flags.COMMAND:
            again = [sys.executable, "-P", "-m", "sat_env.commands.launcher", "evaluate"]
        with subprocess.Popen([*again, *words], env=os.environ | ENVIRONMENT) as process:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the replay to handle.
        return process.returncode
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Print the table even if the console lacks ±.
    with contextlib.suppress(BrokenPipeError):
        return main(words, command)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # The reader, such as `head`, has left.
    return 1


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
