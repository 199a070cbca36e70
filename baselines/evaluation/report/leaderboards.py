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
from baselines.policies.reference import BUILT_IN
from baselines.tasks.definitions import TASKS, TRAFFIC, BenchmarkTask
from baselines.tasks.leaderboard import Leaderboard


def headline_table(recorded: Iterable[Results]) -> TextTable:
    """Return each task's best method that does not learn, and its best agent."""
    rows = []
    for results in recorded:
        task, leaderboard = _task_of(results)
        objective = results.scorecard.objective
        name = task.name
        problem = f"{task.summary} ({objective.heading})"
        for policy in _leaders(task, leaderboard):
            cells = [TextCell(problem), TextCell(policy)]
            for traffic in TRAFFIC:
                mean = leaderboard.scores[traffic][policy].mean()
                is_record = leaderboard.holders[traffic] == policy
                text = f"{mean:.{objective.decimals}f}"
                cells.append(TextCell(text, mark="best" if is_record else None))
            rows.append(TextRow(name, tuple(cells)))
            name = problem = ""  # Only a task's first row names it.
    return TextTable("", ("Task", "Problem (score)", "Policy", *TRAFFIC), rows)


def _leaders(task: BenchmarkTask, leaderboard: Leaderboard) -> list[str]:
    """Return the best method and the best agent over all traffic, and any other record's holder."""

    def total(name: str) -> float:
        return sum(scores[name].mean() for scores in leaderboard.scores.values())

    ranked = sorted((name for name in task.baselines if name != leaderboard.yardstick), key=total)
    methods = [name for name in ranked if name in BUILT_IN]
    agents = [name for name in ranked if name not in BUILT_IN]
    return list(dict.fromkeys([*methods[:1], *agents[:1], *leaderboard.holders.values()]))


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
