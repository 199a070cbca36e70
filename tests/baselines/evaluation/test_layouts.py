"""The evaluation on beams in two dimensions."""

import json
import shutil
from pathlib import Path

import pytest

import baselines
import sat_env
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import printout
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.storage import store as storage
from baselines.evaluation.study.names import describe
from baselines.evaluation.study.results import Results
from examples.greedy import allocate as greedy
from sat_env import BeamLayout, System

EXAMPLES = Path(__file__).parents[3] / "examples"
MAP = ["--terminals=terminals.csv", "--satellite=-61", "--layout=beams.csv"]
PAIR = BeamLayout([(0, 0), (95, 0)], [0, 1], satellite_longitude_deg=299)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("terminals.csv", "beams.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)


def planned(*words):
    return study_from(build_parser().parse_args(words))


@pytest.mark.parametrize(
    ("words", "draws", "left_out"),
    [
        ([], 500, False),
        (["--system=grid"], 100, True),
        (["--system=grid", "--steps=9"], 5, True),
        (["--system=grid", "--policy=bw-pow", "--draws=7"], 7, False),
        (MAP, 1, True),
        ([*MAP, "--weight=households"], 100, True),
    ],
)
def test_a_layout_has_quicker_defaults_and_says_what_they_leave_out(capsys, words, draws, left_out):
    selection = planned(*words).selection
    assert selection.draws == draws
    assert ("bw-pow" not in selection.policies) == ("joint" in selection.policies) == left_out
    assert ("bw-pow, is slow" in capsys.readouterr().err) == left_out


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (System(beams=8), "8 beams"),
        (System.preset("3gpp"), "the 3gpp system"),
        (System.preset("3gpp", layout=PAIR), "2 beams of 0.1765° from 61°W"),
        (System.preset("leo-600"), "the leo-600 system"),
        (
            System.preset("leo-1200", beams=1, elevation_deg=45),
            "1 beam of 1.765° from 1,200 km above 0°N 0°E (45° of elevation)",
        ),
        (
            # The beams are on Paris, where pymap3d gives 55.15°, and on nadir.
            System.preset(
                "leo-600", layout=BeamLayout([(-162.33, 267.99), (0, 0)], None, None, 5, 46, 600)
            ),
            "2 beams of 1.765° from 600 km above 46°N 5°E (55° to 90° of elevation)",
        ),
        (System.preset("grid", margin_db=1), "64 beams of radius 50.0 km"),
        (
            System(layout=BeamLayout.hexagonal(1, 6)),
            "6 beams of radius 50.0 km without interference",
        ),
    ],
)
def test_a_title_names_a_preset_and_describes_any_other_system(system, words):
    assert describe(system) == words


def test_the_output_holds_the_layout_and_not_the_papers_figures(measured):
    system = System.preset("3gpp", layout=PAIR)
    results = measured({"bw": greedy}, system=system, references={"bw": "bw"}, draws=2)
    summary = summarise(results)
    assert System(**json.loads(render(printout(summary.results), "json"))["system"]) == system
    assert "paper" not in render(printout(summary.results), "table")
    assert render(printout(summary.results), "latex").isascii()


def test_the_example_heuristic_is_feasible_and_helps_on_a_layout():
    for seed in range(5):
        snapshot = sat_env.draw("hs", seed, System.preset("grid", beams=7, interference=False))
        even = sat_env.Allocation(carriers=[4] * 7)
        assert sat_env.score(snapshot, greedy(snapshot)).nqu < sat_env.score(snapshot, even).nqu


@pytest.mark.slow
def test_a_saved_run_keeps_its_layout_and_refuses_another(study):
    words = [*MAP, "--weight=households", "--policy=uniform", "--draws=2", "--jobs=1", "--out=out"]
    frame = study(*words).frame()
    with pytest.warns(UserWarning, match="beams"):
        terminals = sat_env.read_terminals(
            "terminals.csv", satellite=-61, layout="beams.csv", weight="households"
        )
    even = sat_env.Allocation(carriers=[4] * 7)
    snapshots = [sat_env.draw(terminals, seed=10**9 + draw) for draw in range(2)]
    assert frame.nqu.tolist() == [sat_env.score(each, even).nqu for each in snapshots]
    assert storage.load(Path("out"), pytest.fail).scenario.system == terminals.system

    def reopen():
        again = planned(*words)
        results = Results.of(again, "test")
        storage.Store(Path("out"), again, results, pytest.fail).read()
        return results.frame()

    assert reopen().nqu.tolist() == frame.nqu.tolist()
    Path("beams.csv").write_text(Path("beams.csv").read_text().replace(",3,4", ",4,4"))
    with pytest.raises(ValueError, match=r"other settings \(the layout has changed;"):
        reopen()


@pytest.mark.slow
def test_compare_takes_a_presets_name_and_says_how_to_repeat_a_failure():
    def short(snapshot):
        return sat_env.Allocation(carriers=[4] * 6)

    with pytest.raises(baselines.PolicyError, match="64 beams") as caught:
        baselines.compare(short, "hs", system="grid", draws=1, jobs=1, progress=False)
    with pytest.raises(sat_env.InfeasibleAllocationError, match="64 beams"):
        exec(str(caught.value).splitlines()[-1].strip(), {"sat_env": sat_env, "short": short})
