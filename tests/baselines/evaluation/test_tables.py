import copy
import csv
import dataclasses
import html.parser
import io
import json
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.text import Text

import baselines
import sat_env
from baselines.evaluation.problems.allocation import PUBLISHED
from baselines.evaluation.report.figures.style import house_style
from baselines.evaluation.report.folder import pictures
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.page import page
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.statistics import estimate, paired
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.study import RunSettings
from examples.greedy import allocate as greedy

NAMES = ["=1+1", "<b>a&amp;b</b>", "_x_, 5%", r"$\oops$|[y]"]


def even(snapshot):
    return sat_env.Allocation([4] * snapshot.system.beams)


def texts_of(markup, *tags):
    """Return the text within some elements, as a browser would show it."""
    found = []

    class Reader(html.parser.HTMLParser):
        def handle_data(self, data):
            if self.lasttag in tags:
                found.append(data)

    Reader().feed(markup)
    return found


@pytest.fixture(scope="module")
def awkward(measured):
    return summarise(measured(dict.fromkeys(NAMES, even), {"@<i>_%": "hs"}, against=NAMES[1]))


def test_the_interval_is_students():
    # The standard error of 1, 2, 3, 4 is sqrt(5/12), and t for three degrees of freedom 3.1824.
    figure = estimate(np.array([1.0, 2, 3, 4]))
    assert (figure.mean, figure.ci95) == pytest.approx((2.5, 3.1824 * (5 / 12) ** 0.5), abs=1e-4)
    assert estimate(np.array([1.0])).ci95 is None


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "draws"), [(1e4, 5), (2, 500)], ids=["few", "skewed"])
def test_intervals_cover_a_known_mean_95_times_in_100(shape, draws):
    rng = np.random.default_rng(0)
    samples = rng.gamma(shape, 0.1 / shape, (3000, draws))
    shifted = samples + rng.normal(0.01, 0.002, samples.shape)
    means = [estimate(sample) for sample in samples]
    differences = [paired(a, b)[0] for a, b in zip(shifted, samples, strict=True)]
    for figures, truth in ((means, 0.1), (differences, 0.01)):
        assert np.mean([abs(f.mean - truth) <= f.ci95 for f in figures]) == pytest.approx(
            0.95, abs=0.013
        )


def test_a_tie_is_not_a_win():
    difference, won, tied = paired(np.array([1, 2 - 1e-13, 3, 1]), np.array([2.0, 2, 2, 5]))
    assert (difference.mean, won, tied) == pytest.approx((-1, 0.5, 0.25))


def test_the_summary_pairs_draws_and_measures_the_gap(measured):
    results = measured({"greedy": greedy, "even": even}, against="even", bound="map", draws=3)
    snapshots = [sat_env.draw("hs", seed=10**9 + i) for i in range(3)]
    ours, theirs = (
        np.array([sat_env.score(s, p(s)).nqu for s in snapshots]) for p in (greedy, even)
    )
    bound = np.mean([baselines.lower_bound(snapshot, "map") for snapshot in snapshots])
    first, second = summarise(results).rows
    assert first["nqu_difference"] == pytest.approx(np.mean(ours - theirs))
    assert first["nqu_difference_ci95"] == pytest.approx(
        4.3027 * np.std(ours - theirs) / 2**0.5, 1e-4
    )
    assert first["won"] == np.mean(ours < theirs)
    assert second["gap"] == pytest.approx(theirs.mean() / bound - 1)
    assert (first["beyond_payload"], second["beyond_payload"]) == (True, False)
    marked = re.findall(r"^(\w+) .*%\*$", render(printout(results), "table"), re.MULTILINE)
    assert marked == ["greedy"]


def test_a_policy_that_lacks_a_draw_has_no_mean_in_any_format(measured):
    results = measured({"a": greedy, "b": even}, against="a")
    results.series["hs", "a"] = measured({"a": greedy}, draws=3).series["hs", "a"]
    results.failures.append(Failure("a", "hs", 3, "raised KeyError"))
    summary = summarise(results)
    failed, other = summary.rows
    assert (failed["status"], failed["draws"], failed["nqu"]) == ("failed", 3, None)
    assert other["nqu"] > 0
    assert other["nqu_difference"] is None
    for text in (
        *(render(printout(summary.results), f) for f in ("table", "markdown", "latex")),
        page(summary.results, []),
    ):
        assert "failed: no means, 3 of 4 draws done" in text
    assert json.loads(render(printout(summary.results), "json"))["failures"][0]["draw"] == 3


@pytest.mark.parametrize(
    ("change", "paper_nqu"),
    [
        ({}, 0.126),
        ({"references": {}}, None),
        ({"system": sat_env.System(margin_db=1.0)}, None),
        ({"traffic": {"hs": (5.0, 5, 31, 5, 5, 5)}}, None),
        ({"settings": RunSettings(steps=1)}, None),
    ],
)
def test_the_paper_stands_only_beside_its_own_problem_and_method(measured, change, paper_nqu):
    results = measured({"bw-map": even}, **{"references": {"bw-map": "bw-map"}} | change)
    summary = summarise(results)
    assert summary.rows[0]["paper_nqu"] == paper_nqu
    assert ("\n  paper" in render(printout(summary.results), "table")) == (paper_nqu is not None)


def test_the_44_published_cells_agree_with_each_other():
    assert sum(map(len, PUBLISHED.values())) == 44
    for nqu, nu, offered_gbps, _ in PUBLISHED.values():
        assert offered_gbps == pytest.approx(6.8 * (1 - nu), abs=0.01)
        assert nu**2 < nqu < nu


@pytest.mark.parametrize("draws", [1, 3])
def test_the_table_fits_80_columns_with_every_option(measured, draws):
    policies = {"bw-pow-weighted": even, "a/long/path/to/some/heuristic.py:allocate": greedy}
    results = measured(
        policies, settings=RunSettings(steps=2), against="bw-pow-weighted", bound="pow", draws=draws
    )
    text = render(printout(results), "table")
    assert max(map(len, text.splitlines())) <= 80
    assert all(word in text for word in (*policies, "Handovers", "Carrier changes", "Won", "Gap"))


def test_names_stay_text_in_the_terminal_and_in_json(awkward):
    assert all(f"\n{name} " in render(printout(awkward.results), "table") for name in NAMES)
    assert [
        row["policy"] for row in json.loads(render(printout(awkward.results), "json"))["results"]
    ] == NAMES


def test_names_stay_text_in_csv(awkward):
    rows = list(csv.DictReader(io.StringIO(render(printout(awkward.results), "csv"))))
    assert [row["policy"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert rows[0]["traffic"] == "'@<i>_%"
    fixed = "traffic,policy,draws,nqu,nqu_ci95,nu,offered_gbps,min_rate_mbps,decision_ms"
    assert set(fixed.split(",")) <= set(rows[0])
    assert float(rows[0]["nqu"]) == awkward.rows[0]["nqu"]


def test_names_stay_text_in_html_and_markdown(awkward):
    failure = Failure(NAMES[1], "@<i>_%", 4, "raised <i>", ("<b>",))
    unfinished = copy.copy(awkward.results)
    unfinished.selection = dataclasses.replace(unfinished.selection, draws=5)
    unfinished.failures = [failure]
    markup = page(unfinished, [("<b>", b"")])
    assert "raised &lt;i&gt;" in markup
    converted = MarkdownIt().enable("table").render(render(printout(awkward.results), "markdown"))
    for document, tag in ((markup, "th"), (converted, "td")):
        assert set(NAMES) <= set(texts_of(document, tag))
        assert not re.search("<[bi]>", document)


def test_names_stay_text_in_latex(awkward):
    names = [
        line.split(" & ")[0]
        for line in render(printout(awkward.results), "latex").splitlines()[5:9]
    ]
    assert names == [
        "=1+1",
        r"\textless{}b\textgreater{}a\&amp;b\textless{}/b\textgreater{}",
        r"\_x\_, 5\%",
        r"\$\textbackslash{}oops\$\textbar{}{[}y{]}",
    ]


@pytest.mark.slow
def test_names_stay_text_in_figures(awkward):
    with house_style():
        for picture in pictures(awkward.results):
            texts = picture.figure.findobj(Text)
            wanted = ["@<i>_%"] if picture.name == "demand-spread" else NAMES
            for name in wanted:
                shown = [text for text in texts if text.get_text().startswith(name)]
                assert shown, (picture.name, name)
                assert not any(text.get_parse_math() or text.get_usetex() for text in shown)


def test_the_curve_of_nqu_is_its_empirical_distribution(measured):
    results = measured({"even": even})
    (figure,) = [picture.figure for picture in pictures(results) if picture.name == "cdf-nqu"]
    x, y = figure.axes[0].lines[0].get_data()
    assert x[1:].tolist() == sorted(results.frame().nqu)
    assert y.tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("demand_mbps", [1.0, 9.0])
def test_the_gap_to_a_bound_at_or_near_zero_is_a_difference(measured, demand_mbps):
    starved = sat_env.Allocation([0, 4, 4, 4, 4, 4])
    system = sat_env.System(demand_mbps=demand_mbps)
    summary = summarise(measured({"p": lambda _: starved}, system=system, bound="bw-map"))
    (row,) = summary.rows
    assert row["bound_nqu"] < row["nqu"] / 20
    assert row["gap_nqu"] == pytest.approx(row["nqu"] - row["bound_nqu"])
    table = render(printout(summary.results), "table")
    assert f"+{row['gap_nqu']:.4f} NQU" in table
    assert "the bound is at or near zero" in table
