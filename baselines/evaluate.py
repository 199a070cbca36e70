"""`python -m baselines.evaluate`: compare policies on shared draws and print the tables."""

import argparse
import functools
import gc
import os
import signal
import subprocess
import sys
import textwrap
import traceback
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.report.formats import WIDTH, render
from baselines.evaluation.report.printout import Run, points_of, printout
from baselines.evaluation.request import flags
from baselines.evaluation.request.finding import known
from baselines.evaluation.request.replay import replay, replay_command
from baselines.evaluation.runner import run_study, run_sweep
from baselines.evaluation.storage.sweeps import load_run
from baselines.evaluation.study.failures import explain, replay_added
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.sweep import ShownValue
from baselines.evaluation.workers.starting import ENVIRONMENT, prepare_workers
from sat_env.seam.commands import MISTAKE, command_line, note, parse_arguments, run_command
from sat_env.seam.model import FunctionError, usable_cores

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
    if args.replay is not None:
        if args.sweep is not None:
            raise ValueError("--replay runs one draw; give one value with --set, not --sweep")
        return _replay(flags.study_from(args), args.replay)
    return _evaluate(args, command, words)


def _evaluate(args: argparse.Namespace, command: str, words: Sequence[str]) -> int:
    explanations = []

    def run_one(study: Study, out: str | Path | None, point: str = "") -> Results:
        """Run the command's study, or that of a point of its sweep such as "users=136"."""
        its_words = [*flags.without(words, ["--sweep"]), "--set", point] if point else words
        replay_line = functools.partial(replay_command, study, command, its_words)
        typed = command_line(command, words)
        if out is not None and args.cluster is None and study.sources:
            prepare_workers()
            _prepare_report()  # The workers' start would otherwise be a wait with nothing to do.
        with replay_added(replay_line):
            results = run_study(study, command=typed, jobs=args.jobs, cluster=args.cluster, out=out)
        if results.failures:
            explanations.append(explain(results.failures, study.settings.unit, replay_line, point))
        return results

    run: Run
    if args.sweep is None:
        run = run_one(flags.study_from(args), args.out)
    else:
        sweep = flags.sweep_of_studies(args)

        def run_point(value: ShownValue, out: Path | None) -> Results:
            return run_one(sweep.points[value], out, sweep.assignment(value))

        run = run_sweep(sweep, run_point, args.out)
    print(render(printout(run), args.format), end="", flush=True)
    for explanation in explanations:
        note(explanation)
    if args.out is not None:
        _draw_report(run, Path(args.out), args.jobs)
    return POLICY_FAILED if explanations else 0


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
    run, has_every_point = load_run(Path(args.report), note, args.against)
    print(render(printout(run), args.format), end="", flush=True)
    _draw_report(run, Path(args.report), jobs=None)
    if has_every_point and all(results.is_complete for results in points_of(run)):
        return 0
    note("The run is not complete; its own command, with --out, computes what is missing.")
    return POLICY_FAILED


@functools.cache
def _prepare_report() -> None:
    from baselines.evaluation.report.folder import warm_up

    warm_up()


def _draw_report(run: Run, folder: Path, jobs: int | None) -> None:
    from baselines.evaluation.report.folder import write_report

    processes = usable_cores() if jobs is None or jobs == -1 else jobs
    note(f"Report: {write_report(run, folder, processes)}")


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
        # Sweeping the objects of our libraries for garbage would add a second, half of it at exit.
        gc.freeze()
        status = main(words, command)
        gc.freeze()
        return status
    # Python reads the hash seed at start-up, so the replay needs a new process.
    again = [sys.executable, "-m", "baselines.evaluate"]
    if command != flags.COMMAND:
        again = [sys.executable, "-P", "-m", "sat_env.commands.launcher", "evaluate"]
    with subprocess.Popen([*again, *words], env=os.environ | ENVIRONMENT) as process:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the replay to handle.
    return process.returncode


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
