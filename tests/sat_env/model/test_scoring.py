import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
import pytest

from sat_env import Allocation, InfeasibleAllocationError, Snapshot, System, draw, score


def small_beam(seed, users):
    rng = np.random.default_rng(seed)
    demands = [np.full(users, 110.0), rng.uniform(0, 250, users), rng.lognormal(4.5, 1.2, users)]
    positions = rng.uniform(-35, 35, (users, 2))
    return Snapshot.from_users(positions, demands[seed % 3], System(beams=2))


def test_metrics_on_a_case_worked_by_hand():
    # Two users share one carrier of 312.62 Mbps, and a third has no carrier.
    snapshot = Snapshot.from_users([(0, 0), (0, 0), (100, 0)], [300, 100, 50])
    outcome = score(snapshot, Allocation([1, 0, 0, 0, 0, 0]))
    short = (400 - 312.6234) / 2
    assert outcome.rate_mbps == pytest.approx([300 - short, 100 - short, 0], abs=1e-3)
    assert outcome.nqu == pytest.approx((2 * short**2 + 50**2) / 102_500, rel=1e-5)
    assert outcome.nu == pytest.approx(1 - 312.6234 / 450, rel=1e-5)
    assert outcome.offered_gbps == pytest.approx(0.3126234)
    assert outcome.min_rate_mbps == 0
    assert outcome.carrier.tolist() == [0, 0, -1]


def test_idle_carriers_take_their_share_of_the_amplifiers_power():
    snapshot = Snapshot.from_users([(0, 0)], 1000)
    outcome = score(snapshot, Allocation([1, 3, 0, 0, 0, 0], [100, 0, 0]))
    assert outcome.rate_mbps[0] == pytest.approx(62.5 * np.log2(1 + 3 * 10**1.492), rel=1e-4)


@pytest.mark.parametrize("seed", range(45))
def test_scheduler_equals_brute_force_on_small_beams(seed):
    users, carriers = [(5, 4), (7, 3), (10, 2), (6, 2), (4, 1)][seed % 5]
    snapshot = small_beam(seed, users)
    allocation = Allocation([carriers, 0])
    best = oracles.row_nqu(snapshot, allocation, oracles.best_schedule_cost)
    assert score(snapshot, allocation).nqu == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_scheduler_is_near_brute_force_just_beyond_its_exact_size(seed):
    snapshot = small_beam(seed, 11)
    allocation = Allocation([2, 0])
    best = oracles.row_nqu(snapshot, allocation, oracles.best_schedule_cost)
    assert best - 1e-9 <= score(snapshot, allocation).nqu <= best + 1e-3


@pytest.mark.parametrize("traffic", ["ht", "hs", "whs"])
def test_scheduler_is_near_the_pooled_bound_on_the_papers_traffic(traffic):
    gaps = []
    for seed in range(100):
        snapshot = draw(traffic, seed)
        allocation = Allocation([[4] * 6, [4, 2, 6, 2, 5, 3]][seed % 2])
        outcome = score(snapshot, allocation)
        gaps.append(outcome.nqu - oracles.row_nqu(snapshot, allocation))
        assert outcome.scheduling_gap == pytest.approx(gaps[-1], abs=1e-9)
    assert np.mean(gaps) <= 5e-5
    assert max(gaps) <= 3e-4


@pytest.mark.parametrize("seed", range(150))
def test_no_carrier_is_overfull_and_nobody_gets_more_than_asked(seed):
    rng = np.random.default_rng(seed)
    snapshot = oracles.random_snapshot(seed)
    allocation = oracles.random_allocation(rng, snapshot)
    if seed % 10 == 0:
        power_w = allocation.amplifier_power_w * 10.0 ** -rng.integers(3, 12)
        allocation = Allocation(allocation.carriers, power_w, allocation.serving_beam)
    outcome = score(snapshot, allocation)
    beam, link = oracles.links_of(snapshot, allocation)
    served = outcome.carrier >= 0
    assert (outcome.carrier < allocation.carriers[beam]).all()
    assert (served == (outcome.time_share > 0)).all()
    load = np.bincount((beam * 100 + outcome.carrier)[served], outcome.time_share[served])
    assert (load <= 1 + 1e-12).all()
    assert ((outcome.rate_mbps >= 0) & (outcome.rate_mbps <= snapshot.demand_mbps)).all()
    assert (outcome.rate_mbps <= outcome.time_share * link + 1e-9).all()
    if not snapshot.system.interference:
        assert outcome.rate_mbps == pytest.approx(outcome.time_share * link, abs=1e-9)
        replay = Allocation(
            allocation.carriers, allocation.amplifier_power_w, beam, outcome.carrier
        )
        assert score(snapshot, replay).nqu == pytest.approx(outcome.nqu, abs=1e-9)


def test_a_given_assignment_is_kept():
    snapshot = Snapshot.from_users([(0, 0)] * 3, 200)
    outcome = score(snapshot, Allocation([4] * 6, carrier=[2, 2, -1]))
    assert outcome.rate_mbps == pytest.approx([156.31, 156.31, 0], abs=0.01)
    assert outcome.carrier.tolist() == [2, 2, -1]


def test_zero_demand_is_fully_met():
    outcome = score(oracles.edge_cases()["zero demand"], Allocation([0] * 6))
    assert (outcome.nqu, outcome.nu, outcome.offered_gbps) == (0, 0, 0)


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        (Allocation([4] * 4), "carriers has 4 entries, but there are 6 beams"),
        (Allocation([4, 4, 6, 1, 4, 4]), "beams 1 and 2 hold 10 carriers, 2 more"),
        (Allocation([4, -1, 4, 4, 4, 4]), "beam 1 has a negative"),
        (Allocation(np.full(6, 2**62)), "and 2 more"),
        (Allocation([4] * 6, [10, 140, 10]), r"amplifier 1 \(beams 2 and 3\) has 140 W, 6.66667 W"),
        (Allocation([4] * 6, [70, 70, 70]), "210 W, 10 W above the budget"),
        (Allocation([4] * 6, [-1, 70, 70]), "amplifier 0 has negative"),
        (Allocation([4] * 6, serving_beam=[1, 0]), "user 0 is mapped to beam 1, but only beam 0"),
        (Allocation([4] * 6, serving_beam=[-1, 2]), "beam -1.*only beam 0 or 1"),
        (Allocation([4] * 6, carrier=[0, 4]), "user 1 is on carrier 4 of beam 0"),
    ],
)
def test_a_broken_constraint_is_named(allocation, message):
    with pytest.raises(InfeasibleAllocationError, match=message):
        score(Snapshot.from_users([(0, 0), (45, 0)]), allocation)


def test_threads_that_score_at_once_get_the_results_of_one_thread():
    snapshots = [draw("mixed", seed, System(users=5000)) for seed in range(8)] * 10

    def nqu(snapshot):
        return score(snapshot, Allocation([4, 2, 6, 2, 5, 3])).nqu

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(nqu, snapshots)) == list(map(nqu, snapshots))


def test_a_scored_outcome_is_what_its_constructor_makes():
    outcome = score(draw(), Allocation([4] * 6))
    rebuilt = copy.copy(outcome)
    assert list(vars(outcome)) == list(vars(rebuilt))
    assert list(map(type, vars(outcome).values())) == list(map(type, vars(rebuilt).values()))
    assert not outcome.rate_mbps.flags.writeable
