"""A fixed set of consecutive snapshots gets a note, and no interval over its draws."""

import dataclasses

import numpy as np
import pytest

import baselines
import sat_env
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.storage.store import load
from baselines.evaluation.study.dependence import are_dependent

EVEN = sat_env.Allocation([4] * 6)


def consecutive(seed, count):
    episode = sat_env.Episode("hs", seed)
    snapshots = []
    for _ in range(count):
        snapshots.append(episode.snapshot)
        episode.step(EVEN)
    return snapshots


def as_measured(snapshots):
    """Remove each trace of an episode: the users move a little, and nothing is in force."""
    random = np.random.default_rng(0)
    return [
        sat_env.Snapshot.from_users(random.normal(each.positions_km, 0.1), each.demand_mbps)
        for each in snapshots
    ]


@pytest.mark.parametrize("seed", range(3))
def test_consecutive_snapshots_are_recognised(seed):
    steps = consecutive(seed, 100)
    assert are_dependent(steps[:3])
    assert are_dependent(as_measured(steps))
    assert are_dependent(as_measured(steps[:20]))


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 30, 100])
def test_independent_snapshots_are_not_mistaken_for_them(count):
    snapshots = [sat_env.draw("mixed", seed) for seed in range(300)]
    sets = [snapshots[start : start + count] for start in range(0, 300 - count, max(count, 5))]
    assert not any(map(are_dependent, sets))


def test_one_step_from_each_of_many_episodes_is_independent():
    assert not are_dependent([consecutive(seed, 2)[1] for seed in range(20)])


def test_fixed_places_with_independent_demands_are_independent():
    places = sat_env.draw("hs", 0)
    random = np.random.default_rng(0)
    demands = random.uniform(0, 50, (50, 272))
    assert not are_dependent([dataclasses.replace(places, demand_mbps=each) for each in demands])


@pytest.mark.slow
def test_they_get_a_note_and_no_interval_also_in_a_later_report(tmp_path, capsys):
    traffic = {"day": consecutive(0, 20), "apart": [sat_env.draw("hs", i) for i in range(20)]}
    policies = {"lean": lambda _: sat_env.Allocation([3] * 6)}
    frame = baselines.compare(policies, traffic, against="uniform", jobs=1, out=tmp_path)
    assert "The snapshots of day resemble their neighbours" in capsys.readouterr().err
    assert "no interval over draws" in " ".join(frame.attrs["table"].split())
    for rows in (frame.attrs["summary"], summarise(load(tmp_path, print)).rows):
        day, _, apart, _ = rows
        by_hand = np.mean([sat_env.score(s, policies["lean"](s)).nqu for s in traffic["day"]])
        assert day["nqu"] == pytest.approx(by_hand)
        assert day["nqu_difference"] > 0
        assert {value for key, value in day.items() if key.endswith("ci95")} == {None}
        assert apart["nqu_ci95"] > 0
        assert apart["nqu_difference_ci95"] > 0
