"""The generated parts of the manual's results page, from the tasks' recorded scores."""

from collections.abc import Iterable

from baselines.evaluation.report.formats import markdown_table
from baselines.evaluation.report.overview import overview
from baselines.evaluation.report.ranking import entrants
from baselines.evaluation.report.statistics import paired
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.report.tables import describe_run
from baselines.evaluation.report.text import TextCell, TextRow, TextTable
from baselines.evaluation.study.results import Results
from baselines.tasks.definitions import TASKS, TRAFFIC, BenchmarkTask
from baselines.tasks.leaderboard import RECORD, Leaderboard


def headline_table(recorded: Iterable[Results]) -> TextTable:
    """Return a row for each task, with its record on each traffic."""
    rows = []
    for results in recorded:
        task, leaderboard = _task_of(results)
        objective = results.scorecard.objective
        means = [results.columns(traffic, RECORD)[objective.name].mean() for traffic in TRAFFIC]
        texts = [task.summary, objective.heading]
        texts += [f"{mean:.{objective.decimals}f}" for mean in means]
        texts.append(", ".join(dict.fromkeys(leaderboard.holders.values())))
        rows.append(TextRow(task.name, tuple(map(TextCell, texts))))
    return TextTable("", ("Task", "Problem", "Score", *TRAFFIC, "Held by"), rows)


def task_section(results: Results) -> str:
    """Return a task's section of the page, in Markdown."""
    task, leaderboard = _task_of(results)
    heading = results.scorecard.objective.heading
    table = overview(summarise(results), says_recorded=False)
    paragraphs = [
        f"### {task.name}",
        f"{task.summary}: {describe_run(results)}. The score is the mean {heading}.",
        markdown_table(table),
        f"The runner-up's paired difference from the record is known to ±{resolution(results):.2%} "
        f"of the record, or better. To tune on other draws, use `{task.tuning_flags}`.",
        f"Recorded with sat-env {leaderboard.libraries['sat-env']} by `{leaderboard.command}`.",
    ]
    return "\n\n".join(paragraphs)


def resolution(results: Results) -> float:
    """Return half the width of the runner-up's interval, as a share of the record.

    The interval is that of its paired difference, on the traffic where that is widest.
    """
    shares = []
    for traffic in results.scenario.traffic:
        scores = [each.scores for each in entrants(results, traffic) if each.role == "policy"]
        finished = [each for each in scores if each is not None]
        record, runner_up, *_ = sorted(finished, key=lambda each: each.mean())
        difference, _, _ = paired(runner_up, record)
        shares.append((difference.ci95 or 0.0) / record.mean())
    return max(shares)


def _task_of(results: Results) -> tuple[BenchmarkTask, Leaderboard]:
    assert results.leaderboard is not None
    return TASKS[results.leaderboard.task], results.leaderboard
