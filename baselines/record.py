"""`python -m baselines.record`: run the baselines on the tasks, and record their scores."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.report.formats import markdown_table
from baselines.evaluation.report.leaderboards import headline_table, task_section
from baselines.evaluation.request.builder import build_study, build_task_study, settings_of
from baselines.evaluation.runner import run_study
from baselines.evaluation.study.failures import explain
from baselines.evaluation.study.results import Results
from baselines.tasks.definitions import BenchmarkTask, newest_tasks, task_named
from baselines.tasks.leaderboard import Leaderboard, path_of
from sat_env.seam.commands import add_version_flag, atomic, library_versions, note, run_command

COMMAND = "python -m baselines.record"
_CHECKOUT = Path(__file__).parents[1]


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=COMMAND,
        description="Run every baseline on the tasks, replace the recorded scores, and rewrite "
        "the tables of docs/results.md and README.md. This is for a checkout of sat-env.",
        allow_abbrev=False,
    )
    add_version_flag(parser)
    add = parser.add_argument
    add("tasks", nargs="*", metavar="TASK", help="the tasks to run (default: all)")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")
    add("--out", metavar="DIR", help="keep the runs here, so that an interrupted one resumes")
    add("--pages-only", action="store_true", help="only rewrite the tables, from the records")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    advice = "The same command carries on from here." if args.out else "--out DIR saves the runs."
    return run_command(lambda: _work(args), after_interrupt=lambda: advice)


def _work(args: argparse.Namespace) -> None:
    tasks = [task_named(name) for name in args.tasks or newest_tasks()]
    if not (_CHECKOUT / "docs/results.md").is_file():
        raise ValueError("this command rewrites files of sat-env, so run it in a checkout")
    if not args.pages_only:
        for task in tasks:
            note(f"Running the baselines on {task.id}")
            out = None if args.out is None else Path(args.out, task.id)
            record(task, args.jobs, out).save(path_of(task))
    for path, text in pages().items():
        atomic.write(path, text.encode())


def record(task: BenchmarkTask, jobs: int | None = None, out: Path | None = None) -> Leaderboard:
    """Run a task's baselines, and return their leaderboard."""
    command = f"{COMMAND} {task.id}"
    policies = {name: name for name in task.baselines}
    study = build_study(
        task.scenario(), settings_of(task), policies, bound=task.bound, draws=task.draws
    )
    results = run_study(study, command=command, jobs=jobs, out=out)
    if results.failures:
        replay = f"python -m baselines.evaluate --task {task.id} --policy {{0.policy}}"
        replay += " --replay {0.traffic}:{0.draw}"
        raise ValueError(explain(results.failures, study.settings.unit, replay.format))

    objective = results.scorecard.objective
    metrics = [metric.name for metric in results.scorecard.measured(task.steps)]
    yardstick = next(filter(results.is_yardstick, policies), None)
    competing = [name for name in policies if name != yardstick]
    best = min if objective.lower_is_better else max
    scores = {}
    holders = {}
    record_columns = {}
    for traffic in results.scenario.traffic:
        columns = {name: results.columns(traffic, name) for name in results.selection.names}
        scores[traffic] = {name: values[objective.name] for name, values in columns.items()}
        means = {name: scores[traffic][name].mean() for name in competing}
        holder = holders[traffic] = best(means, key=means.__getitem__)
        record_columns[traffic] = {metric: columns[holder][metric] for metric in metrics}
    return Leaderboard(
        task=task.id,
        scores=scores,
        yardstick=yardstick,
        bound=results.selection.bound_name,
        holders=holders,
        record=record_columns,
        command=command,
        libraries=library_versions(),
    )


def pages() -> dict[Path, str]:
    """Return the text that the results page and the README have with the present records."""
    recorded = {
        name: Results.of(build_task_study(task, {}), COMMAND)
        for name, task in newest_tasks().items()
    }
    headlines = markdown_table(headline_table(recorded.values()))
    sections = "\n\n".join(map(task_section, recorded.values()))
    results_page = _CHECKOUT / "docs/results.md"
    readme = _CHECKOUT / "README.md"
    results_text = _with_block(results_page.read_text("utf-8"), "records", headlines)
    return {
        results_page: _with_block(results_text, "leaderboards", sections),
        readme: _with_block(readme.read_text("utf-8"), "records", headlines),
    }


def _with_block(page: str, name: str, text: str) -> str:
    """Replace what stands between the two comments that mark a generated block of a page."""
    opening = f"<!-- {name}: written by {COMMAND} -->"
    closing = f"<!-- end of {name} -->"
    before, rest = page.split(opening)
    _, after = rest.split(closing)
    return f"{before}{opening}\n\n{text}\n\n{closing}{after}"


if __name__ == "__main__":
    sys.exit(main())
