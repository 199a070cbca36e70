"""The reference policies on layouts."""

import subprocess
import sys
from dataclasses import replace

import layout_oracles
import numpy as np
import pytest

from baselines import lower_bound, policy
from baselines.policies.reference import PAPER_METHODS, REFERENCE
from sat_env import BeamLayout, Dynamics, Episode, Snapshot, System, draw, score
from sat_env.model.allocation import PAYLOADS
from sat_env.model.constraints import freedom_used

PATCH = System.preset("3gpp", beams=19)


def nqu_of(name, snapshot):
    allocation = policy(name)(snapshot)
    assert freedom_used(snapshot, allocation) <= PAYLOADS[REFERENCE[name].payload]
    return score(snapshot, allocation).nqu


def mean_nqu(name, system, traffic, draws):
    return np.mean([nqu_of(name, draw(traffic, seed, system)) for seed in range(draws)])


def lone_beams(count, **keywords):
    centres_km = [(1000 * b, 0) for b in range(count)]
    return System(layout=BeamLayout(centres_km, [0] * count), **keywords)


def awkward_snapshots():
    small = System.preset("3gpp", beams=5)
    places = draw("ht", 0, small).positions_km[:40]
    rainy = Episode("ht", 0, small, Dynamics(rain_median_db=6))
    rainy.step(policy("uniform")(rainy.snapshot))
    return {
        "one beam": draw("ht", 0, lone_beams(1, users=90)),
        "one user": Snapshot.from_users(places[:1], 25, small),
        "one town": Snapshot.from_users(places[[7] * 120], 25, small),
        "zero demand": Snapshot.from_users(places, 0, small),
        "vast demand": Snapshot.from_users(places, 1e7, small),
        "tiny demand": Snapshot.from_users(places, 1e-4, small),
        "no usable MODCOD": draw("ht", 0, replace(small, rate_model="dvb-s2", margin_db=40)),
        "rain on a later step": rainy.snapshot,
    }


SNAPSHOTS = awkward_snapshots() | {
    f"random {seed}": layout_oracles.random_snapshot(seed, most_beams=9) for seed in range(10)
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", SNAPSHOTS)
def test_every_policy_is_feasible_and_none_is_below_its_bound(case):
    snapshot = SNAPSHOTS[case]
    nqu = {name: nqu_of(name, snapshot) for name in REFERENCE}
    for payload, parts in PAYLOADS.items():
        allowed = [name for name in nqu if PAYLOADS[REFERENCE[name].payload] <= parts]
        assert 0 <= lower_bound(snapshot, payload) <= min(nqu[name] for name in allowed)
    if snapshot.in_force is None:
        assert nqu["joint"] <= min(nqu["uniform"] + 1e-12, 1.001 * min(nqu.values()) + 1e-12)


# From an independent implementation: the mean NQU, its draws, and the deviation of one draw.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "traffic", "name", "mean", "their_draws", "sd"),
    [
        ("3gpp", "ht", "uniform", 0.2209, 200, 0.0239),
        ("3gpp", "whs", "uniform", 0.1733, 200, 0.0092),
        ("grid", "hs", "uniform", 0.2681, 200, 0.0165),
        ("3gpp", "hs", "map", 0.0652, 40, 0.0052),
        ("3gpp", "whs", "bw-map", 0.0617, 40, 0.0036),
        ("grid", "whs", "map", 0.0317, 40, 0.0043),
        ("grid", "hs", "bw-map", 0.0418, 40, 0.0065),
    ],
)
def test_means_agree_with_an_independent_implementation(
    system, traffic, name, mean, their_draws, sd
):
    draws = 60 if name == "uniform" else 5
    error = sd * (1 / draws + 1 / their_draws) ** 0.5
    assert mean_nqu(name, system, traffic, draws) == pytest.approx(mean, abs=4 * error + 0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("system", "traffic"), [("3gpp", "ht"), ("grid", "hs")])
def test_joint_leaves_a_third_less_than_the_papers_mappings(system, traffic):
    papers = min(mean_nqu(name, system, traffic, 3) for name in ("map", "bw-map"))
    assert mean_nqu("joint", system, traffic, 3) <= 0.67 * papers


@pytest.mark.slow
def test_the_papers_methods_ignore_interference_and_joint_gains_by_counting_it():
    snapshot = draw("hs", 0, PATCH)
    quiet = replace(snapshot, system=replace(PATCH, interference=False))
    for name in PAPER_METHODS:
        assert score(snapshot, policy(name)(quiet)).nqu == nqu_of(name, snapshot)
    assert nqu_of("joint", snapshot) < 0.9 * score(snapshot, policy("joint")(quiet)).nqu


@pytest.mark.parametrize("name", ["bw", "bw-weighted", "bw-map", "best-bw-map"])
def test_lone_beams_share_the_carriers_that_the_budget_can_power(name):
    # Each could hold the whole band, but there is uniform power for 12 carriers only.
    places = np.repeat([(0, 0), (1000, 0), (2000, 0)], [200, 200, 1], axis=0)
    carriers = policy(name)(Snapshot.from_users(places, 25, lone_beams(3))).carriers
    assert carriers.sum() == 12
    assert min(carriers[:2]) >= 5


def test_joint_meets_a_light_demand_even_in_beams_with_one_user():
    centres_km = PATCH.beam_centres_km
    places = np.vstack([centres_km, np.repeat(centres_km[[8]], 50, axis=0)])
    snapshot = Snapshot.from_users(places, np.r_[np.full(19, 2.0), np.full(50, 20.0)], PATCH)
    assert nqu_of("uniform", snapshot) > 0.01
    assert nqu_of("joint", snapshot) < 1e-9


@pytest.mark.slow
def test_hold_never_switches_and_sticky_switches_less_for_a_better_score():
    def play(name):
        episode = Episode("whs", 0, PATCH)
        outcomes = [episode.step(policy(name)(episode.snapshot)) for _ in range(10)]
        return np.sum([(o.nqu, o.handovers + o.carrier_changes) for o in outcomes], axis=0)

    held, afresh, sticky = map(play, ("hold", "joint", "joint-sticky"))
    assert held[1] == 0 < sticky[1] < afresh[1] / 2
    assert sticky[0] < min(held[0], afresh[0])


@pytest.mark.slow
def test_the_row_imports_nothing_for_layouts():
    code = (
        "import sys, baselines, sat_env; snapshot = sat_env.draw('hs', 0);"
        "baselines.policy('joint')(snapshot); baselines.lower_bound(snapshot, 'map');"
        "assert not [name for name in sys.modules if 'policies.layout' in name]"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
