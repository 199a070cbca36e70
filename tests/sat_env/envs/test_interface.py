"""What the observations and actions of the row mean."""

import itertools

import numpy as np
import oracles
import pytest
from tolerances import assert_same_allocation

from sat_env import Allocation, Episode, Snapshot, System, draw
from sat_env.envs.allocation.encoding import full_plans
from sat_env.envs.allocation.interface import Interface
from sat_env.model.allocation import PAYLOADS
from sat_env.model.constraints import freedom_used

SPACES = [*itertools.product(PAYLOADS, ["beam", "user"]), ("bw", "plan")]


@pytest.mark.parametrize(("payload", "control"), SPACES)
def test_every_action_decodes_to_a_feasible_allocation_of_the_payload(payload, control):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        snapshot = oracles.random_snapshot(seed)
        interface = Interface(snapshot.system, payload=payload, control=control)
        shape = interface.action_space.shape
        for action in (rng.uniform(-1, 1, shape), rng.normal(0, 50, shape), np.ones(shape)):
            allocation = interface.decode(snapshot, action.round() if control == "plan" else action)
            assert freedom_used(snapshot, allocation) <= PAYLOADS[payload]  # raises if infeasible
        assert interface.observation_space.contains(interface.observe(snapshot))


@pytest.mark.parametrize(("payload", "control"), SPACES)
def test_the_zero_action_is_uniform(payload, control):
    interface = Interface(System(), payload=payload, control=control)
    snapshot = draw()
    allocation = interface.decode(snapshot, np.zeros(interface.action_space.shape))
    assert freedom_used(snapshot, allocation) == set()


def test_carriers_go_to_the_nearest_feasible_plan():
    system = System(beams=4, carriers_per_colour=3)
    interface = Interface(system, payload="bw")
    snapshot = draw(system=system)
    plans = np.array(oracles.all_plans(4, 6))
    for action in np.random.default_rng(0).uniform(-1, 1, (200, 4)):
        nearest = plans[((plans - 3 * (1 + action)) ** 2).sum(axis=1).argmin()]
        assert (interface.decode(snapshot, action).carriers == nearest).all()


def test_power_is_scaled_down_to_the_budget_and_unused_amplifiers_get_none():
    interface = Interface(System(), payload="bw-pow")
    allocation = interface.decode(draw(), [0, 0, 0, 0, -1, -1, 1, 0.5, 1])
    assert allocation.amplifier_power_w == pytest.approx([200 * 4 / 7, 200 * 3 / 7, 0])


def test_a_transfer_moves_its_share_of_the_eligible_users_best_first():
    snapshot = Snapshot.from_users([(x, 0) for x in (35, 48, 0, 40, 45, 60, 52)])
    interface = Interface(System(), payload="map")
    for share, beams in [(0.5, [0, 1, 0, 0, 1, 1, 1]), (-0.5, [0, 0, 0, 0, 0, 1, 0])]:
        assert interface.decode(snapshot, [share, 0, 0, 0, 0]).serving_beam.tolist() == beams


@pytest.mark.slow
def test_plans_are_those_that_cannot_take_one_more_carrier():
    plans = set(oracles.all_plans(6, 8))
    full = {p for p in plans if all((*p[:b], p[b] + 1, *p[b + 1 :]) not in plans for b in range(6))}
    assert (len(plans), len(full)) == (62_349, 201)
    assert sorted(map(tuple, full_plans(6, 8).tolist())) == sorted(full)
    assert full_plans(6, 8).tolist() == [[4] * 6, *sorted(map(list, full - {(4,) * 6}))]


def test_plan_control_encodes_a_plan_as_one_that_covers_it():
    interface = Interface(System(), payload="bw", control="plan")
    snapshot = draw()
    carriers = [1, 7, 0, 2, 0, 5]
    action = interface.encode(snapshot, Allocation(carriers))
    assert (interface.decode(snapshot, action).carriers >= carriers).all()


@pytest.mark.parametrize("payload", PAYLOADS)
def test_user_control_replays_any_allocation(payload):
    for seed in range(15):
        snapshot = oracles.random_snapshot(seed)
        interface = Interface(snapshot.system, payload=payload, control="user")
        wanted = oracles.random_allocation(np.random.default_rng(seed), snapshot, PAYLOADS[payload])
        replayed = interface.decode(snapshot, interface.encode(snapshot, wanted))
        assert_same_allocation(snapshot, replayed, wanted)


def test_beam_control_encodes_what_it_decodes():
    interface = Interface(System())
    for seed, action in enumerate(np.random.default_rng(0).uniform(-1, 1, (30, 14))):
        snapshot = draw(seed=seed)
        first = interface.decode(snapshot, action)
        second = interface.decode(snapshot, interface.encode(snapshot, first))
        assert (first.carriers == second.carriers).all()
        assert (first.serving_beam == second.serving_beam).all()
        assert first.amplifier_power_w == pytest.approx(second.amplifier_power_w, abs=1e-4)


def test_encode_refuses_more_freedom_than_the_payload_has():
    with pytest.raises(ValueError, match="changes the power, which payload='bw' fixes"):
        Interface(System(), payload="bw").encode(draw(), Allocation([4] * 6, [50, 100, 50]))


def test_observation_on_a_case_worked_by_hand():
    system = System(beams=2, users=3)
    snapshot = Snapshot.from_users([(0, 0), (50, 0), (75, 0)], [10, 30, 25], system)
    edge = 252.894 / 312.623
    near = 297.908 / 312.623
    beam_mbps = 4 * 312.623
    observation = Interface(system, control="user").observe(snapshot)
    beams = [
        [40 / beam_mbps, 50 / beam_mbps, (10 + 30 * edge) / 40, 0, 0, 30 / beam_mbps, edge],
        [25 / beam_mbps, 25 / beam_mbps, near, 0, 0, 0, 0],
    ]
    users = [[0, 0.4, 1, 0, 0], [0, 1.2, edge, 1, edge], [1, 1, near, 0, 0]]
    assert observation == pytest.approx(np.append(beams, users), rel=1e-5)


@pytest.mark.parametrize(
    ("payload", "control"), [("joint", "beam"), ("map", "user"), ("bw", "plan")]
)
def test_an_agent_can_change_nothing(payload, control):
    interface = Interface(System(), payload=payload, control=control, dynamic=True)
    episode = Episode("hs", 1)
    interface.action_space.seed(0)
    first = episode.step(interface.decode(episode.snapshot, interface.action_space.sample()))
    keep = 201 if control == "plan" else np.ones(interface.action_space.shape)
    now = episode.snapshot
    assert np.atleast_1d(interface.encode(now, now.in_force.allocation))[-1] == np.max(keep)
    second = episode.step(interface.decode(now, keep))
    assert (second.handovers, second.carrier_changes) == (0, 0)
    assert (second.carriers == first.carriers).all()
    assert (second.amplifier_power_w == first.amplifier_power_w).all()


def test_the_observation_holds_the_allocation_in_force():
    interface = Interface(System(), dynamic=True)
    episode = Episode("whs", 2)
    assert not interface.observe(episode.snapshot).reshape(6, 14)[:, [7, 8, 9, 10, 13]].any()
    start = episode.snapshot
    rightwards = np.maximum(start.cell, start.neighbour)
    episode.step(Allocation([2, 6, 2, 4, 4, 0], [50, 100, 25], rightwards))
    features = interface.observe(episode.snapshot).reshape(6, 14).T
    assert features[7].tolist() == [0.5, 1.5, 0.5, 1, 1, 0]
    assert features[8] == pytest.approx([0.75, 0.75, 1.5, 1.5, 0.375, 0.375])
    assert not features[9].any()
    assert features[10] + features[12] == pytest.approx([1, 1, 1, 1, 1, 0])
    assert features[13].all()
