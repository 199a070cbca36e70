"""Who is best on a traffic, who ties with the best, and where a policy stands on a task."""

import dataclasses
from dataclasses import dataclass
from typing import Literal

import numpy as np

from baselines.evaluation.report.statistics import TIE, Estimate, estimate, paired
from baselines.evaluation.study.results import Results
from baselines.tasks.leaderboard import RECORD

Mark = Literal["best", "tie"]
Role = Literal["policy", "yardstick", "bound"]
Verdict = Literal["beats", "ties", "loses"]


@dataclass(frozen=True, eq=False)
class Entrant:
    """A policy or a bound on one traffic.

    Attributes:
        name: Its name.
        scores: Its independent scores, shaped (seeds, draws), or None if it lacks a draw.
        role: What it is. A bound or a yardstick is shown, but is never the best.
        is_recorded: Whether its scores come from a task's leaderboard, and not from this run.
        mark: Whether it has the best mean, or cannot be told from the one that has.
    """

    name: str
    scores: np.ndarray | None
    role: Role
    is_recorded: bool = False
    mark: Mark | None = None

    @property
    def score(self) -> Estimate | None:
        return None if self.scores is None else estimate(self.scores)


def entrants(results: Results, traffic: str) -> list[Entrant]:
    """Return the run's policies and bound, and then any recorded baselines, with their marks."""
    unmarked = _of_the_run(results, traffic) + _recorded(results, traffic)
    competing = [
        (entrant, entrant.scores)
        for entrant in unmarked
        if entrant.role == "policy" and entrant.scores is not None
    ]
    if len(competing) < 2:
        return unmarked
    # A policy must do better than a recorded baseline to take its mark, so those come first.
    competing.sort(key=lambda pair: not pair[0].is_recorded)
    best, best_scores = competing[0]
    for entrant, scores in competing[1:]:
        if _lead(results, scores, best_scores) > _rounding(results, best_scores):
            best = entrant
            best_scores = scores
    marks: dict[Entrant, Mark] = {
        entrant: "tie"
        for entrant, scores in competing
        if verdict(results, scores, best_scores) == "ties"
    }
    marks[best] = "best"
    return [dataclasses.replace(entrant, mark=marks.get(entrant)) for entrant in unmarked]


def verdict(results: Results, ours: np.ndarray, theirs: np.ndarray) -> Verdict | None:
    """Compare two policies' scores on the same draws, by the 95% interval of their difference.

    They tie if that interval includes zero. A single draw has no interval, and so no verdict
    unless the two scores are equal.
    """
    lead = _lead(results, ours, theirs)
    if abs(lead) <= _rounding(results, theirs):
        return "ties"
    difference, _, _ = paired(ours, theirs)
    if difference.ci95 is None:
        return None
    if abs(lead) <= difference.ci95:
        return "ties"
    return "beats" if lead > 0 else "loses"


def verdict_on_task(results: Results, ours: np.ndarray, record: np.ndarray) -> Verdict | None:
    """Return the verdict against the record. On part of a task, only an equal score ties.

    Few draws give so wide an interval that a policy with thrice the record's score would tie.
    """
    found = verdict(results, ours, record)
    is_equal = abs(_lead(results, ours, record)) <= _rounding(results, record)
    if found == "ties" and results.is_partial and not is_equal:
        return None
    return found


def place_on_task(results: Results, traffic: str, scores: np.ndarray) -> tuple[int, int]:
    """Return the place of some scores among the recorded baselines, and the number of places."""
    baselines = [each.scores for each in _recorded(results, traffic) if each.role == "policy"]
    rounding = _rounding(results, scores)
    ahead = sum(
        _lead(results, theirs, scores) > rounding for theirs in baselines if theirs is not None
    )
    return ahead + 1, len(baselines) + 1


def mark_of(results: Results, traffic: str, name: str, listed: list[Entrant]) -> Mark | None:
    """Return the mark of a row of the summary. The record has that of its holder."""
    wanted = (name, False)
    if results.leaderboard is not None and name == RECORD:
        wanted = (results.leaderboard.holders[traffic], True)
    return next(each.mark for each in listed if (each.name, each.is_recorded) == wanted)


def _of_the_run(results: Results, traffic: str) -> list[Entrant]:
    scorecard = results.scorecard
    selection = results.selection
    names = selection.names if scorecard.objective == scorecard.bounded else selection.policies
    listed = []
    for name in names:
        scores = None
        if columns := results.complete(traffic, name):
            scores = results.samples(traffic, columns[scorecard.objective.name])
        role = _role(results.is_yardstick(name), name == selection.bound_name)
        listed.append(Entrant(name, scores, role))
    return listed


def _recorded(results: Results, traffic: str) -> list[Entrant]:
    leaderboard = results.leaderboard
    if leaderboard is None:
        return []
    listed = []
    for name, scores in leaderboard.scores[traffic].items():
        role = _role(name == leaderboard.yardstick, name == leaderboard.bound)
        one_seed = np.atleast_2d(scores[: results.selection.draws])
        listed.append(Entrant(name, one_seed, role, is_recorded=True))
    return listed


def _role(is_yardstick: bool, is_bound: bool) -> Role:
    if is_bound:
        return "bound"
    return "yardstick" if is_yardstick else "policy"


def _lead(results: Results, ours: np.ndarray, theirs: np.ndarray) -> float:
    """Return by how much our mean score is the better one."""
    difference = float(ours.mean() - theirs.mean())
    return -difference if results.scorecard.objective.lower_is_better else difference


def _rounding(results: Results, scores: np.ndarray) -> float:
    """Return the largest lead that rounding alone could explain."""
    scale = results.scale_of(results.scorecard.objective.name, scores)
    return TIE * max(abs(float(scores.mean())), scale)
