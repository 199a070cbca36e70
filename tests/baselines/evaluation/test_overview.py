"""The table of policies by traffic, its marks, and the look of each policy in the figures."""

import csv
import io
import itertools

import numpy as np
import pytest
from scipy import stats

import agents
from baselines.evaluation.problems.allocation import ALLOCATION, SCORECARD
from baselines.evaluation.report.figures.looks import looks_of
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.page import page
from baselines.evaluation.report.printout import paper_table, printout
from baselines.evaluation.study.records import record_fields
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Selection
from baselines.policies.reference import BUILT_IN, PAPER_METHODS, YARDSTICK
from sat_env.model.problems import Scenario

BEST = np.array([0.10, 0.20, 0.30, 0.40])
SCORES = {
    "behind": BEST + np.array([0.010, 0.011, 0.009, 0.010]),
    "ahead": BEST,
    "close": BEST + np.array([0.05, -0.04, 0.04, -0.03]),
}


def results_with(scores, reward=None, references=None):
    """Return results in which each policy has these scores on the traffic hs."""
    scorecard = SCORECARD if reward is None else SCORECARD.with_reward()
    selection = Selection(tuple(scores), max(map(len, scores.values())))
    scenario = Scenario(traffic={"hs": "hs"}, reward=reward)
    results = Results(
        scenario, ALLOCATION, RunSettings(), selection, scorecard, references or {}, []
    )
    blank = {name: kind() for name, kind in record_fields(scorecard, RunSettings(), False).items()}
    for name, values in scores.items():
        for draw, value in enumerate(values):
            results.series["hs", name].add(blank | {"draw": draw, scorecard.objective.name: value})
    return results


def marks(results):
    rows = csv.DictReader(io.StringIO(render(printout(results), "csv")))
    return {row["policy"]: row["mark"] for row in rows}


def test_a_tie_is_decided_by_the_paired_difference_and_not_by_overlapping_intervals():
    assert marks(results_with(SCORES)) == {"behind": "", "ahead": "best", "close": "tie"}


def test_the_ties_are_those_of_students_paired_test():
    random = np.random.default_rng(0)
    seen = set()
    for _ in range(30):
        shared = random.uniform(0.1, 0.3, 8)
        scores = {name: shared + random.normal(0.005 * i, 0.01, 8) for i, name in enumerate("abc")}
        best = min(scores, key=lambda name: scores[name].mean())
        expected = {best: "best"}
        for name in scores.keys() - {best}:
            is_tied = stats.ttest_rel(scores[name], scores[best]).pvalue >= 0.05
            expected[name] = "tie" if is_tied else ""
        assert marks(results_with(scores)) == expected
        seen.update(expected.values())
    assert seen == {"best", "tie", ""}


def test_the_best_reward_is_the_highest():
    scores = {name: SCORES[name] for name in ("behind", "ahead")}
    assert marks(results_with(scores, reward="nqu")) == {"behind": "best", "ahead": ""}


def test_neither_a_yardstick_nor_an_unfinished_policy_is_the_best():
    scores = SCORES | {"knows": BEST / 2, "unfinished": BEST[:3] / 2}
    found = marks(results_with(scores, references={"knows": YARDSTICK}))
    assert (found["ahead"], found["knows"], found["unfinished"]) == ("best", "", "")


def test_on_one_draw_only_an_equal_score_ties():
    scores = {"first": [0.1], "equal": [0.1 + 1e-13], "worse": [0.1001]}
    assert marks(results_with(scores)) == {"first": "best", "equal": "tie", "worse": ""}


@pytest.mark.parametrize(
    ("output_format", "best", "tie"),
    [
        ("table", "0.2500 ±0.2054 best", "0.2550 ±0.1849 tie"),
        ("markdown", "| **0.2500 ± 0.2054** |", "| *0.2550 ± 0.1849* |"),
        ("latex", r"\textbf{0.2500 $\pm$ 0.2054}", r"\textit{0.2550 $\pm$ 0.1849}"),
    ],
)
def test_each_format_marks_the_best_and_its_ties(output_format, best, tie):
    for table in (printout, paper_table):
        text = render(table(results_with(SCORES)), output_format)
        assert (text.count(best), text.count(tie)) == (1, 1)


def test_a_long_title_cannot_stretch_a_latex_table():
    before, table = render(paper_table(results_with(SCORES)), "latex").split(r"\begin{tabular}")
    assert "NQU by traffic" in before
    assert "NQU by traffic" not in table


def test_the_report_marks_the_best_and_its_ties():
    markup = page(results_with(SCORES), [])
    assert "<strong>0.2500</strong>" in markup
    assert "<em>0.2550</em>" in markup


def test_a_policy_keeps_its_colour_whatever_else_the_report_has():
    names = [*BUILT_IN, *agents.SHIPPED, *(f"mine-{number}" for number in range(40))]
    together = looks_of(dict.fromkeys(names))
    for name in names:
        assert looks_of({name: None})[name].colour == together[name].colour
    assert looks_of(dict.fromkeys(reversed(names))) == together
    assert looks_of({"renamed": "joint"})["renamed"] == looks_of({"joint": "joint"})["joint"]


def test_no_two_policies_share_both_colour_and_dashes():
    references = dict.fromkeys([*BUILT_IN, *(f"mine-{number}" for number in range(60))])
    lines = [look.line for look in looks_of(references | {"again": "joint"}).values()]
    assert all(first != second for first, second in itertools.combinations(lines, 2))


def test_the_papers_methods_differ_in_colour_and_in_dashes():
    lines = [look.line for look in looks_of(dict.fromkeys(PAPER_METHODS)).values()]
    assert len({line["color"] for line in lines}) == len({line["linestyle"] for line in lines}) == 5
