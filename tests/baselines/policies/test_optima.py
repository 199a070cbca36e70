"""Each method reaches the optimum of the objective that it states."""

import dataclasses
import functools

import numpy as np
import oracles
import pytest
from scipy import optimize

from baselines.policies import optimisers
from baselines.policies.paper import bandwidth, genetic, mapping, power, scip
from baselines.policies.paper.cell_model import smooth_link
from baselines.policies.paper.convex import round_carriers
from sat_env import Allocation, Snapshot, System, draw, score


def beam_objective(snapshot, carriers, power_w, weighted):
    """The paper's beam-level objective, in Gbps squared."""
    fed = np.maximum(np.reshape(carriers, (-1, 2)).sum(axis=1), 1)
    gain = np.repeat(np.maximum(power_w, 0) / fed / snapshot.system.carrier_power_w, 2)
    total = 0
    for b in np.unique(snapshot.cell):
        users = snapshot.cell == b
        offered = (
            carriers[b] * 62.5 * np.log2(1 + gain[b] * np.exp(np.log(snapshot.snr[users]).mean()))
        )
        short = (snapshot.demand_mbps[users].sum() - offered) / 1000
        total += max(short, 0) ** 2 / users.mean() if weighted else short**2
    return total


def best_power(snapshot, carriers, weighted):
    system = snapshot.system
    return optimize.minimize(
        lambda share: beam_objective(snapshot, carriers, share * system.total_power_w, weighted),
        np.full(system.amplifiers, 1 / system.amplifiers),
        method="SLSQP",
        bounds=[(0, system.max_amplifier_power_w / system.total_power_w)] * system.amplifiers,
        constraints={"type": "ineq", "fun": lambda share: 1 - share.sum()},
        tol=1e-12,
    ).fun


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("weighted", [False, True])
def test_pow_equals_slsqp(seed, weighted):
    snapshot = draw("mixed", seed)
    allocation = (power.allocate_weighted if weighted else power.allocate)(snapshot)
    ours = beam_objective(snapshot, allocation.carriers, allocation.amplifier_power_w, weighted)
    assert ours == pytest.approx(best_power(snapshot, [4] * 6, weighted), rel=1e-5)


def test_bw_on_a_case_worked_by_hand():
    # The cells ask for 9 and 3.6 carriers of 8: 4.6 too many. Unweighted, each gives up 2.3.
    # Weighted, they give up in proportion to their users, 90 to 36: 3.29 and 1.31.
    positions = [(0, 0)] * 90 + [(100, 0)] * 36
    snapshot = Snapshot.from_users(positions, 31.262, System(beams=4))
    assert bandwidth.allocate(snapshot).carriers.tolist() == [7, 1, 0, 0]
    assert bandwidth.allocate_weighted(snapshot).carriers.tolist() == [6, 2, 0, 0]


def test_rounding_adds_one_carrier_largest_fraction_first_where_there_are_users():
    has_users = np.array([True, True, True, False, True, True])
    wanted = np.array([3.4, 4.6, 3.4, 0.9, 1.9999999, 2.2])
    assert round_carriers(System(), wanted, has_users).tolist() == [3, 5, 3, 0, 3, 3]


def test_map_sheds_a_full_cells_edge_users_and_leaves_the_rest():
    snapshot = Snapshot.from_users([(100, 0)] * 60 + [(145, 0)] * 5 + [(55, 0)] * 5)
    assert mapping.allocate(snapshot).serving_beam.tolist() == [1] * 60 + [2] * 5 + [0] * 5


def test_the_genetic_algorithm_depends_on_its_seed_alone_and_beats_its_founders():
    snapshot = draw("ht", 2)
    first, other, again = (genetic.allocate(snapshot, seed) for seed in (0, 1, 0))
    assert (first.amplifier_power_w == again.amplifier_power_w).all()
    assert (first.amplifier_power_w != other.amplifier_power_w).any()
    ours = beam_objective(snapshot, first.carriers, first.amplifier_power_w, False)
    assert ours < best_power(snapshot, [4] * 6, False)
    assert ours == pytest.approx(best_power(snapshot, first.carriers, False), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_bw_pow_weighted_equals_enumeration(seed):
    snapshot = draw("ht", seed, System(beams=4, carriers_per_colour=2, bandwidth_mhz=250, users=90))
    allocation = optimisers.bw_pow_weighted(snapshot)
    ours = beam_objective(snapshot, allocation.carriers, allocation.amplifier_power_w, True)
    plans = [plan for plan in oracles.all_plans(4, 4) if sum(plan) >= 4]
    assert ours == pytest.approx(min(best_power(snapshot, p, True) for p in plans), rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_best_bw_map_equals_brute_force_over_plans_and_mappings(seed):
    demand = 80 if seed % 2 else (40, 100)
    system = System(beams=4, carriers_per_colour=2, bandwidth_mhz=250, users=28, demand_mbps=demand)
    snapshot = draw("ht", seed, system)

    @functools.cache
    def beam_cost(b, users, m):
        snr = np.where(snapshot.cell == b, snapshot.snr, snapshot.neighbour_snr)[list(users)]
        link = oracles.rate_mbps(system, snr)
        return oracles.pooled_cost(snapshot.demand_mbps[list(users)], link, m)

    plans = np.array(oracles.all_plans(4, 4))
    best = np.inf
    for beam in map(np.array, oracles.all_mappings(snapshot)):
        members = [tuple(np.flatnonzero(beam == b)) for b in range(4)]
        cost = np.array([[beam_cost(b, members[b], m) for m in range(5)] for b in range(4)])
        best = min(best, cost[np.arange(4), plans].sum(axis=1).min())
    ours = oracles.row_nqu(snapshot, optimisers.best_bw_map(snapshot))
    assert ours == pytest.approx(best / (snapshot.demand_mbps**2).sum(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_scheduler_equals_scip_on_small_beams(seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(-35, 35, (12, 2)) + np.outer(np.arange(12) % 2, [100, 0])
    snapshot = Snapshot.from_users(positions, rng.lognormal(5, 0.8, 12), System(beams=2))
    allocation = Allocation([2, 3], [40])
    scheduled, reports = scip.schedule(snapshot, allocation, time_limit_s=60)
    assert [(r.beam, r.status) for r in reports] == [(0, "optimal"), (1, "optimal")]
    assert score(snapshot, allocation).nqu == pytest.approx(
        score(snapshot, scheduled).nqu, abs=1e-5
    )


def test_scip_out_of_time_without_a_schedule_is_an_error():
    with pytest.raises(RuntimeError, match="no schedule for beam 0"):
        scip.schedule(draw("whs"), Allocation([4] * 6), time_limit_s=1e-6)


@pytest.mark.parametrize("model", ["dvb-s2", "dvb-s2x"])
def test_the_smooth_link_follows_the_modcod_table(model):
    system = System(rate_model=model)
    (height, scale) = smooth_link(system)
    snr = system.snr(np.arange(71))
    assert height * np.log2(1 + scale * snr) == pytest.approx(system.rate_mbps(snr), rel=0.1)


def test_joint_knows_that_large_users_cannot_be_split_between_carriers():
    # Pooled, two carriers would do for these three users. Each on one carrier, they need three.
    snapshot = Snapshot.from_users([(0, 0)] * 3, 200, System(beams=2))
    for policy in (optimisers.joint, optimisers.best_bw_map):
        assert score(snapshot, policy(snapshot)).nqu == pytest.approx(0, abs=1e-12)


def test_the_kept_program_of_bw_remembers_no_earlier_draw():
    snapshots = [draw(traffic, seed) for traffic in ("ht", "hs") for seed in range(3)]
    in_turn = [bandwidth.allocate(snapshot).carriers.tolist() for snapshot in snapshots]
    for snapshot, carriers in zip(snapshots, in_turn, strict=True):
        bandwidth._program.cache_clear()
        assert bandwidth.allocate(snapshot).carriers.tolist() == carriers


@pytest.mark.parametrize("policy", [mapping.allocate, mapping.allocate_with_bandwidth])
def test_a_kept_program_maps_as_one_stated_afresh(policy, monkeypatch):
    first = draw("ht", 0)
    snapshots = [first, dataclasses.replace(first, demand_mbps=np.linspace(5, 40, 272)), first]
    kept = list(map(policy, snapshots))
    monkeypatch.setattr(mapping, "_MOST_PARAMETERS", 0)
    for snapshot, allocation in zip(snapshots, kept, strict=True):
        afresh = policy(snapshot)
        assert afresh.serving_beam.tolist() == allocation.serving_beam.tolist()
        assert afresh.carriers.tolist() == allocation.carriers.tolist()
