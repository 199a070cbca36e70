"""The tasks stay as they are, and their recorded scores are what the code gives today."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from tolerances import TIE_UNDER_INTERFERENCE, assert_same_scores

from baselines import record
from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.request.builder import build_task_study
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.tasks.definitions import TASKS, TRAFFIC
from baselines.tasks.leaderboard import Leaderboard, path_of

# The draws, and the flags that pose the scenario. Never edit a line: add the task's next version.
RELEASED = {
    "row-v0": (1000, ""),
    "row-moving-v0": (50, "--steps 100"),
    "3gpp-v0": (200, "--system 3gpp --scheduler sinr"),
    "3gpp-moving-v0": (10, "--system 3gpp --scheduler sinr --steps 100"),
    "hopping-v0": (200, "--problem hopping"),
    "hopping-power-v0": (200, "--problem hopping --set flexible_power=true"),
    "leo-hopping-v0": (
        100,
        "--problem hopping --system leo-600 --set flexible_power=true beams=61",
    ),
}
# One flipped choice changes the rest of an episode, and an agent works in single precision.
TIE_IN_AN_EPISODE = {"rel": 5e-2}


def study_of(flags):
    return study_from(build_parser().parse_args(flags.split()))


@pytest.mark.parametrize("task", TASKS)
def test_a_task_is_the_run_that_it_was_released_as(task):
    draws, flags = RELEASED[task]
    ours = study_of(f"--task {task}")
    for given in (flags, TASKS[task].tuning_flags):
        theirs = study_of(f"{given} --seed 900000")
        assert (ours.scenario, ours.settings) == (theirs.scenario, theirs.settings)
    assert ours.selection.draws == ours.leaderboard.draws == draws


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_the_record_is_the_best_baseline_and_a_difference_of_2_percent_from_it_shows(task):
    leaderboard = Leaderboard.read(path_of(task))
    for traffic in TRAFFIC:
        scores = leaderboard.scores[traffic]
        assert [name for name in scores if name != leaderboard.bound] == list(task.baselines)
        policies = [name for name in task.baselines if name != "hindsight"]
        best, *others = sorted(policies, key=lambda name: scores[name].mean())
        assert leaderboard.holders[traffic] == best
        assert any(np.array_equal(scores[best], v) for v in leaderboard.record[traffic].values())
        near = [name for name in others if scores[name].mean() < 1.25 * scores[best].mean()]
        assert near
        for name in near:
            low, high = stats.ttest_rel(scores[name], scores[best]).confidence_interval()
            assert (high - low) / 2 < 0.0125 * scores[best].mean(), name


@pytest.mark.slow
@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_a_sample_of_the_recorded_scores_is_computed_again(task):
    leaderboard = Leaderboard.read(path_of(task))
    # An episode is long, so there the sample is the simplest baseline, and the record twice.
    holder = leaderboard.holders["hs"]
    names = task.baselines if task.steps is None else (task.baselines[0], holder, holder)
    study = build_task_study(task, {name: name for name in names})
    random = np.random.default_rng(0)
    found = []
    recorded = []
    for name in names:
        traffic = "hs" if task.steps else str(random.choice(TRAFFIC))
        draw = int(random.integers(task.draws))
        measured = Measurer(study, name, Watchdog(2)).measure(traffic, draw)
        found.append(measured[study.scorecard.objective.name])
        recorded.append(leaderboard.scores[traffic][name][draw])
    tie = TIE_UNDER_INTERFERENCE if task.steps is None else TIE_IN_AN_EPISODE
    usual = {"rel": 1e-6} if task.steps is None else {"rel": 1e-3}
    assert_same_scores(found, recorded, tie, usual)


@pytest.mark.slow
def test_recording_gives_the_best_baseline_the_record_and_survives_a_file(tmp_path):
    packaged = Leaderboard.read(path_of(TASKS["row-v0"]))
    small = dataclasses.replace(TASKS["row-v0"], draws=3, baselines=("uniform", "bw"), bound=None)
    record.record(small, jobs=1).save(tmp_path / "small.npz")
    found = Leaderboard.read(tmp_path / "small.npz")
    assert found.command == "python -m baselines.record row-v0"
    assert found.holders["hs"] == "bw"
    assert found.record["hs"]["nqu"].tolist() == found.scores["hs"]["bw"].tolist()
    for name in small.baselines:
        assert_same_scores(found.scores["hs"][name], packaged.scores["hs"][name][:3])


def test_the_results_page_and_the_readme_show_the_present_records():
    for path, text in record.pages().items():
        assert path.read_text("utf-8") == text, "run python -m baselines.record --pages-only"
