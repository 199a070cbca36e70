"""The scheduler `sinr`, against brute force and against the native one."""

import functools
import itertools
from dataclasses import replace
from types import SimpleNamespace

import layout_oracles
import numpy as np
import oracles
import pytest

from sat_env import Allocation, BeamLayout, Episode, InForce, Snapshot, System, draw, score


def beam_among_interferers(seed, users, carriers):
    """Beam 0 has all the users. Three idle beams radiate on some of its carriers."""
    rng = np.random.default_rng(seed)
    layout = BeamLayout([(0, 0), (140, 0), (-70, 120), (-70, -130)], colour=[0, 0, 1, 0])
    rate_model = ["shannon", "dvb-s2"][seed % 2]
    system = System(layout=layout, antenna="aperture", interference=True, rate_model=rate_model)
    demand_mbps = rng.lognormal(0, 0.7, users) * 250 * carriers / users
    snapshot = Snapshot.from_users(rng.uniform(-45, 45, (users, 2)), demand_mbps, system)
    allocation = Allocation([carriers, 1, 9 - carriers - (carriers == 1), min(2, carriers)])
    if seed % 3 == 0:  # All carriers but one are new, and some users come from a neighbour.
        before = np.where(snapshot.neighbour >= 0, snapshot.neighbour, 0)
        in_force = InForce(Allocation([1] * 4, serving_beam=before), np.zeros(users), 0.3, 0.2)
        snapshot = replace(snapshot, in_force=in_force)
    return snapshot, allocation


def least_nqu(snapshot, allocation):
    """The least NQU over every assignment of beam 0's users to its carriers."""
    system = snapshot.system
    demand = snapshot.demand_mbps
    carriers = range(allocation.carriers[0])
    power_w = np.bincount(system.beam_amplifier, allocation.carriers) * system.carrier_power_w
    decision = vars(allocation) | {"amplifier_power_w": power_w, "serving_beam": snapshot.cell}
    links = []
    for k in carriers:
        all_on_k = SimpleNamespace(**decision | {"carrier": np.full(len(demand), k)})
        links.append(oracles.rate_mbps(system, layout_oracles.sinrs(snapshot, all_on_k)))

    @functools.cache
    def cost(k, users):
        users = list(users)
        rates = oracles.pooled_rates(demand[users], links[k][users], 1)
        if (in_force := snapshot.in_force) is not None:
            rates *= 1 - in_force.handover_cost * (in_force.allocation.serving_beam[users] != 0)
            rates *= 1 - in_force.carrier_cost * (k >= in_force.allocation.carriers[0])
        return ((demand[users] - rates) ** 2).sum()

    least = min(
        sum(cost(k, tuple(n for n, on in enumerate(choice) if on == k)) for k in carriers)
        for choice in itertools.product(carriers, repeat=len(demand))
    )
    return least / (demand**2).sum()


@pytest.mark.parametrize("seed", range(12))
def test_small_beams_match_brute_force(seed):
    users, carriers = [(5, 4), (7, 3), (6, 3), (9, 2), (3, 4)][seed % 5]
    snapshot, allocation = beam_among_interferers(seed, users, carriers)
    best = least_nqu(snapshot, allocation)
    assert score(snapshot, allocation, "sinr").nqu == pytest.approx(best, rel=1e-4, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_local_search_closes_most_of_the_gap_to_brute_force(seed):
    snapshot, allocation = beam_among_interferers(seed, users=11, carriers=2)
    best = least_nqu(snapshot, allocation)
    gap = score(snapshot, allocation, "sinr").nqu - best
    assert -1e-4 * best <= gap <= 0.1 * (score(snapshot, allocation).nqu - best)


@pytest.mark.parametrize("seed", range(60))
def test_no_allocation_scores_worse_and_the_schedule_replays(seed):
    rng = np.random.default_rng(seed)
    source = [layout_oracles, oracles][seed % 3 == 0]
    episode = Episode("ht", seed, source.random_system(rng, interference=True))
    for _ in range(2):  # The second step has costs of switching.
        snapshot = episode.snapshot
        allocation = source.random_allocation(rng, snapshot)
        outcome = episode.step(allocation, "sinr")
        assert outcome.nqu <= score(snapshot, allocation).nqu + 1e-12
        replay = score(snapshot, replace(allocation, carrier=outcome.carrier))
        assert replay.rate_mbps == pytest.approx(outcome.rate_mbps, abs=1e-9)


@pytest.mark.parametrize("name", oracles.edge_cases())
def test_awkward_users_score_no_worse(name):
    snapshot = oracles.edge_cases()[name]
    snapshot = replace(snapshot, system=replace(snapshot.system, interference=True))
    for carriers in ([5, 3, 4, 0, 8, 0], [0] * 6):
        native = score(snapshot, Allocation(carriers))
        assert 0 <= score(snapshot, Allocation(carriers), "sinr").nqu <= native.nqu + 1e-12


def test_without_interference_nothing_changes():
    episode = Episode("hs", 0)
    episode.step(Allocation([4] * 6))
    allocation = Allocation([4, 2, 6, 2, 5, 3])
    np.testing.assert_equal(
        vars(score(episode.snapshot, allocation, "sinr")), vars(score(episode.snapshot, allocation))
    )


def test_carriers_that_the_allocation_names_are_kept():
    snapshot, allocation = beam_among_interferers(2, users=6, carriers=3)
    crowded = replace(allocation, carrier=[0] * 6)
    assert score(snapshot, crowded, "sinr").nqu == score(snapshot, crowded).nqu
    assert score(snapshot, crowded, "sinr").nqu > score(snapshot, allocation, "sinr").nqu


@pytest.mark.parametrize("seed", range(5))
def test_the_last_digits_of_the_links_do_not_change_the_score(seed):
    rng = np.random.default_rng(seed)
    snapshot = draw("hs", seed, System.preset("3gpp", beams=16))
    allocation = layout_oracles.random_allocation(rng, snapshot)
    noisy = replace(snapshot, snr=snapshot.snr * (1 + 1e-15 * rng.normal(size=len(snapshot.snr))))
    nqu = score(snapshot, allocation, "sinr").nqu
    assert score(noisy, allocation, "sinr").nqu == pytest.approx(nqu, abs=1e-7)


def test_an_unknown_scheduler_gets_the_nearest():
    with pytest.raises(ValueError, match=r"unknown scheduler 'snir'.*sinr"):
        score(draw(), Allocation([4] * 6), "snir")
