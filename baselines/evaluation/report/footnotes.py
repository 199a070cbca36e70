"""The notes under the tables. Each appears only if a table has what it explains."""

from collections.abc import Iterator

from baselines.evaluation.report.summary import Summary, SummaryRow
from baselines.evaluation.study.names import name_of
from baselines.evaluation.study.results import Results

_LARGEST_GAP = 10.0


def footnotes(summary: Summary) -> Iterator[str]:
    if summary.results.selection.policies:
        yield from _about_tables(summary)
    else:
        yield from about_scores(summary.results)
    yield from about_the_task(summary.results)
    if any(row.get("place") for row in summary.rows):
        yield (
            "A policy beats the record, or loses to it, if the 95% interval of their paired "
            "difference excludes zero. Its place is among the recorded baselines, by the mean."
        )


def about_scores(results: Results) -> Iterator[str]:
    """Yield the notes that a table of the objective alone needs."""
    objective = results.scorecard.objective
    score = objective.heading
    if results.scenario.reward is not None:
        score += f" ({name_of(results.scenario.reward)})"
    yield (
        f"{score}: {objective.better} is better. Means over {results.settings.unit}s, "
        "± their 95% intervals."
    )
    yield from _about_intervals(results)


def about_the_task(results: Results) -> Iterator[str]:
    """Yield the notes that say what was recorded, and whether the result is partial."""
    leaderboard = results.leaderboard
    if leaderboard is None:
        return
    units = f"{results.settings.unit}s"
    yield (
        f"The recorded rows were not run now. They are the same {units}, {leaderboard.origin}. "
        "The record is the best of them on the whole task."
    )
    if results.is_partial:
        yield (
            f"Partial: these are {results.selection.draws:,} of the task's {leaderboard.draws:,} "
            f"{units}. Leave out the number of draws for a result to publish."
        )


def _about_tables(summary: Summary) -> Iterator[str]:
    results = summary.results
    scorecard = results.scorecard
    units = f"{results.settings.unit}s"
    yield (
        f"Means over {units}, ± their 95% intervals; ms is the time of one decision. "
        f"{scorecard.legend}"
    )
    if scorecard.shown("second") and scorecard.second_legend:
        yield scorecard.second_legend
    if results.scenario.reward is not None:
        yield (
            f"Reward: {name_of(results.scenario.reward)}; higher is better. The scheduler, "
            f"the reference policies and the bound still minimise {scorecard.bounded.heading}."
        )
    yield from _about_intervals(results)
    if results.selection.seeds:
        yield f"worst, best: the single seeds, by their mean {scorecard.objective.heading}."
    if any(map(is_published, summary.rows)):
        yield "paper: the mean of 500 other draws, as published in arXiv:2109.09385."
    if any(row.get("yardstick") for row in summary.rows):
        yield (
            "* A yardstick, not a policy: it knows every arrival in advance. It is no bound, as a "
            "better schedule may exist."
        )
    if results.switching:
        headings = " and ".join(metric.heading for metric in results.switching)
        yield f"{headings.capitalize()} are per step."
    if results.selection.against is not None:
        heading = scorecard.objective.heading
        yield (
            f"Difference: {heading} minus that of {results.selection.against} on the same {units}. "
            f"Won: the share of {units} with a {scorecard.objective.better} {heading} than it."
        )
    if results.selection.bound is not None:
        yield from _about_the_bound(summary)
    if results.settings.scheduler == "sinr":
        yield "The scheduler sinr counts each carrier's interference as it assigns the users."
    if results.settings.scheduler == "scip":
        yield "SCIP's gap is between its best schedule and its own bound, in the worst beam."


def is_published(row: SummaryRow) -> bool:
    return any(key.startswith("paper_") and value is not None for key, value in row.items())


def shows_gap_as_share(row: SummaryRow) -> bool:
    """Say whether to show the gap as a share. A share of a bound near zero would mean little."""
    return row["gap"] is not None and row["gap"] < _LARGEST_GAP


def _about_intervals(results: Results) -> Iterator[str]:
    seeds = results.selection.seeds
    unit = results.settings.unit
    if seeds:
        counts = ", ".join(f"{name} has {len(labels)}" for name, labels in seeds.items())
        over = f"Their means and intervals are over seeds and {unit}s."
        if results.selection.draws == 1:
            over = f"With one {unit}, their intervals are Student's over the seeds alone."
        yield f"Training seeds: {counts}. {over}"
    if results.dependent:
        rest = ", only one over training seeds" if seeds else ""
        yield (
            f"The snapshots of {', '.join(results.dependent)} are not independent of each other, "
            f"so the means have no interval over {unit}s{rest}."
        )


def _about_the_bound(summary: Summary) -> Iterator[str]:
    payload = summary.results.selection.bound
    bounded = summary.results.scorecard.bounded
    system = summary.results.scenario.system
    yield (
        f"Gap: how far the mean {bounded.heading} is above the bound, which no allocation "
        f"of the {payload} payload can beat."
    )
    if system.interference and system.layout is not None:
        yield "The bound leaves out interference, so it is loose wherever interference matters."
    with_gaps = [row for row in summary.rows if row[f"gap_{bounded.name}"] is not None]
    if not all(map(shows_gap_as_share, with_gaps)):
        yield (
            "Where the bound is at or near zero, the gap is a difference in "
            f"{bounded.heading}, not a share."
        )
    if any(row["beyond_payload"] for row in summary.rows):
        yield f"* Uses more freedom than the {payload} payload, so may beat the bound."
