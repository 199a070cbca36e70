"""The report of a system with a layout."""

import numpy as np
import pytest

import sat_env
from baselines.evaluation.report.figures import layout
from baselines.evaluation.report.figures.scenes import beam_rates
from baselines.evaluation.report.figures.style import house_style
from baselines.evaluation.report.page import page

SYSTEM = sat_env.System.preset("grid", beams=3)
PLANS = {"$even$": [4, 4, 4], "Even": [1, 1, 1], "best": [2, 6, 4], "worst": [0, 0, 1]}


@pytest.fixture(scope="module")
def results(measured):
    towns = sat_env.Terminals(SYSTEM.beam_centres_km, weight=[1, 5, 2], system=SYSTEM)
    policies = {name: lambda _, plan=plan: sat_env.Allocation(plan) for name, plan in PLANS.items()}
    references = {"best": "best", "worst": "worst"}
    return measured(policies, {"towns": towns}, system=SYSTEM, references=references, draws=2)


@pytest.mark.slow
def test_the_users_own_policies_and_the_best_others_are_mapped(results, monkeypatch):
    monkeypatch.setattr(layout, "_MOST_MAPS", 3)
    with house_style():
        pictures = list(layout.layout_maps(results))
    names = [picture.name.removeprefix("coverage-towns_") for picture in pictures]
    assert names == ["even-0", "even-1", "best"]
    for picture, (policy, plan) in zip(pictures, PLANS.items(), strict=False):
        (title,) = picture.figure.texts
        assert (title.get_text().split()[0], title.get_parse_math()) == (policy, False)
        shown = {
            ax.get_title("left"): [t.get_text() for t in ax.texts] for ax in picture.figure.axes
        }
        assert shown["Carriers"] == list(map(str, plan))
        assert np.float64(shown["Power (W)"]) == pytest.approx(
            np.multiply(plan, 100 / 12), abs=0.05
        )


def test_the_beams_rates_are_ranked_by_demand(results):
    requested = [bar.get_height() for bar in beam_rates(results).figure.axes[0].containers[0]]
    assert np.divide(requested, sum(requested)) == pytest.approx([5 / 8, 2 / 8, 1 / 8], abs=0.07)


def test_the_page_sums_the_layout_up(results):
    markup = page(results, [])
    assert "<dt>boundaries</dt><dd>3</dd>" in markup
    assert "array" not in markup
