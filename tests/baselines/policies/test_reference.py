"""What every built-in allocation policy must do, on the row."""

import numpy as np
import oracles
import pytest

import baselines
from baselines.policies.reference import PAPER_METHODS, REFERENCE
from sat_env import Allocation, Dynamics, Episode, Snapshot, System, draw, score
from sat_env.envs.allocation.interface import Interface
from sat_env.model.allocation import PAYLOADS
from sat_env.model.constraints import freedom_used

UNLIKE_THE_PAPER = System(
    beams=10,
    carriers_per_colour=3,
    radius_km=80,
    bandwidth_mhz=300,
    total_power_w=150,
    users=200,
    demand_mbps=(8, 90),
    demand_shares=(3, 1),
)


def mean_nqu(name, snapshots):
    policy = baselines.policy(name)
    return np.mean([score(snapshot, policy(snapshot)).nqu for snapshot in snapshots])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", REFERENCE)
def test_a_policy_serves_users_within_its_payload_on_awkward_problems(name):
    reference = REFERENCE[name]
    for snapshot in [*oracles.edge_cases().values(), *map(oracles.random_snapshot, range(12))]:
        allocation = reference.load()(snapshot)
        assert freedom_used(snapshot, allocation) <= PAYLOADS[reference.payload]
        outcome = score(snapshot, allocation)
        demand = snapshot.demand_mbps
        if demand.any() and not snapshot.system.interference:
            pooled = oracles.row_nqu(snapshot, allocation)
            assert outcome.nqu - outcome.scheduling_gap == pytest.approx(pooled, abs=1e-8)
        if oracles.links_of(snapshot, Allocation([1] * snapshot.system.beams))[1] @ demand > 0:
            assert outcome.offered_gbps > 0, "somebody could be served, but nobody is"


@pytest.mark.parametrize("name", REFERENCE)
def test_a_policy_replayed_through_user_control_gets_its_own_score(name):
    reference = REFERENCE[name]
    snapshot = draw("ht", 5)
    allocation = reference.load()(snapshot)
    interface = Interface(System(), reference.payload, "user")
    replayed = interface.decode(snapshot, interface.encode(snapshot, allocation))
    assert score(snapshot, replayed).nqu == pytest.approx(score(snapshot, allocation).nqu, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("rate_model", ["shannon", "dvb-s2x"])
def test_on_a_system_unlike_the_papers_joint_is_best_and_flexibility_helps(rate_model):
    system = System(**vars(UNLIKE_THE_PAPER) | {"rate_model": rate_model})
    snapshots = [draw("ht", seed, system) for seed in range(3)]
    nqu = {name: mean_nqu(name, snapshots) for name in REFERENCE}
    assert nqu["joint"] == min(nqu.values())
    assert nqu["uniform"] == max(nqu.values())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published", "sd_per_draw"),
    [("bw", 0.172, 0.033), ("bw-pow", 0.110, 0.028), ("bw-map", 0.112, 0.027)],
)
def test_wide_hot_spot_means_agree_with_the_paper(name, published, sd_per_draw):
    snapshots = [draw("whs", seed) for seed in range(40)]
    assert mean_nqu(name, snapshots) == pytest.approx(published, abs=3 * sd_per_draw / 40**0.5)


@pytest.mark.slow
def test_the_papers_methods_are_scheduled_near_the_pooled_bound():
    for name in PAPER_METHODS:
        policy = baselines.policy(name)
        gaps = [score(s, policy(s)).scheduling_gap for s in (draw("hs", i) for i in range(8))]
        assert np.mean(gaps) <= 5e-5


@pytest.mark.slow
def test_without_costs_a_late_step_is_scored_as_a_draw_would_be():
    free = Dynamics(handover_cost=0, carrier_cost=0, correlation_steps=3)
    late = []
    for seed in range(150):
        episode = Episode("hs", seed, dynamics=free)
        for _ in range(8):
            episode.step(baselines.policy("uniform")(episode.snapshot))
        late.append(episode.snapshot)
    one_step = mean_nqu("pow", [draw("hs", seed) for seed in range(1000, 1150)])
    assert mean_nqu("pow", late) == pytest.approx(one_step, abs=3 * 0.055 * (2 / 150) ** 0.5)


@pytest.mark.parametrize(
    ("demand_mbps", "carriers", "power_w"),
    [
        ([50, 30, 40, 40, 20, 60], [5, 3, 4, 4, 2, 6], [200 / 3] * 3),
        ([60, 0, 59, 1, 60, 60], [6, 0, 6, 1, 4, 4], [50, 50, 100]),
        ([0, 0, 10, 0, 0, 0], [0, 0, 8, 0, 0, 0], [0, 400 / 3, 0]),
    ],
)
def test_proportional_shares_by_demand_within_the_limits(demand_mbps, carriers, power_w):
    snapshot = Snapshot.from_users(System().beam_centres_km, demand_mbps)
    allocation = baselines.policy("proportional")(snapshot)
    assert allocation.carriers.tolist() == carriers
    assert allocation.amplifier_power_w == pytest.approx(power_w)


def test_a_policy_refuses_anything_but_a_snapshot():
    with pytest.raises(TypeError, match="snapshot must be of type Snapshot, not ndarray"):
        baselines.policy("bw-map")(np.zeros(42))


def play(name):
    policy = baselines.policy(name)
    episode = Episode("whs", 0)
    return [episode.step(policy(episode.snapshot)) for _ in range(25)]


def test_hold_never_switches_and_sticky_switches_less_for_a_better_score():
    assert not any(outcome.handovers or outcome.carrier_changes for outcome in play("hold"))
    afresh = play("joint")
    sticky = play("joint-sticky")
    assert sum(o.handovers for o in sticky) < sum(o.handovers for o in afresh)
    assert sum(o.nqu for o in sticky) < sum(o.nqu for o in afresh)
