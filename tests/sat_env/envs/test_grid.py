"""The spaces and the environments of a layout."""

import itertools
import pickle

import gymnasium
import layout_oracles
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from tolerances import assert_same_allocation

from sat_env import Allocation, BeamLayout, Dynamics, Episode, Snapshot, System, draw, score
from sat_env.envs.allocation.interface import Interface
from sat_env.model.allocation import PAYLOADS
from sat_env.model.constraints import freedom_used

SPACES = list(itertools.product(PAYLOADS, ["beam", "user"]))


@pytest.mark.parametrize(("payload", "control"), SPACES)
def test_on_any_layout_every_action_is_feasible_and_zero_is_uniform(payload, control):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        snapshot = layout_oracles.random_snapshot(seed)
        system = snapshot.system
        pairs = layout_oracles.conflicts(snapshot.system)
        interface = Interface(system, payload=payload, control=control, grid=True)
        shape = interface.action_space.shape
        for action in (rng.uniform(-1, 1, shape), rng.normal(0, 50, shape), np.ones(shape)):
            allocation = interface.decode(snapshot, action)
            assert freedom_used(snapshot, allocation) <= PAYLOADS[payload]  # raises if infeasible
            assert all(allocation.carriers[[*pair]].sum() <= system.carriers for pair in pairs)
        assert freedom_used(snapshot, interface.decode(snapshot, np.zeros(shape))) == set()
        assert interface.observation_space.contains(interface.observe(snapshot))


def test_user_control_replays_any_allocation():
    for seed in range(30):
        snapshot = layout_oracles.random_snapshot(seed)
        interface = Interface(snapshot.system, payload="joint", control="user", grid=True)
        wanted = layout_oracles.random_allocation(np.random.default_rng(seed), snapshot)
        replayed = interface.decode(snapshot, interface.encode(snapshot, wanted))
        assert_same_allocation(snapshot, replayed, wanted)


def test_each_transfer_and_each_block_of_features_belongs_to_its_boundary():
    for seed in range(15):
        snapshot = layout_oracles.random_snapshot(seed, users=300, demand_mbps=25)
        system = snapshot.system
        interface = Interface(snapshot.system, payload="map", grid=True)
        features = interface.graph.split(interface.observe(snapshot))[1]
        beam_mbps = system.bandwidth_mhz / 2 * np.log2(1 + system.peak_snr)
        for e, (one, other) in enumerate(system.boundaries):
            for sign, place, start, end in [(1, 4, one, other), (-1, 8, other, one)]:
                crossing = (snapshot.cell == start) & (snapshot.neighbour == end)
                moved = interface.decode(snapshot, sign * np.eye(len(features))[e]).serving_beam
                assert ((moved != snapshot.cell) == crossing).all()
                assert features[e, place] == pytest.approx(25 * crossing.sum() / beam_mbps)


def test_an_observation_on_a_case_worked_by_hand():
    layout = BeamLayout([(0, 0), (100, 0), (200, 0)], [0, 1, 0])
    system = System(layout=layout, interference=True)
    snapshot = Snapshot.from_users([(0, 0), (50, 0)], [10, 30], system)
    interface = Interface(system, grid=True)
    beams, boundaries = interface.graph.split(interface.observe(snapshot))
    edge = 252.894 / 312.623
    beam_mbps = 4 * 312.623

    def leak(x_km):  # Beam 2 interferes with beam 0.
        return layout_oracles.gain(system, 200 - x_km) / layout_oracles.gain(system, x_km)

    first = [40 / beam_mbps, 50 / beam_mbps, (10 + 30 * edge) / 40, leak(37.5), 1]
    assert beams[0] == pytest.approx(first, rel=1e-5)
    assert beams[2] == pytest.approx([0, 0, 0, 0, 0.5])
    crossing = [30 / beam_mbps, edge, edge, 0, 0, 0, 0, leak(50)]
    assert boundaries[0] == pytest.approx([1, 1, 0, 1, *crossing], rel=1e-5)
    assert boundaries[1] == pytest.approx([1, 0, 0, 1, 0, 0, 0, leak(50), 0, 0, 0, 0], rel=1e-5)


def test_the_dynamic_environment_follows_the_seeds_episode_in_rain():
    system = System.preset("3gpp", beams=9, rate_model="dvb-s2x")
    dynamics = Dynamics(rain_median_db=1, handover_cost=0.3)
    env = gymnasium.make("BeamGridDynamic-v0", system=system, dynamics=dynamics)
    episode = Episode("mixed", 4, system, dynamics)
    (observation, _) = env.reset(seed=4)
    env.action_space.seed(0)
    for _ in range(30):
        assert (observation == env.unwrapped.interface.observe(episode.snapshot)).all()
        action = env.action_space.sample()
        outcome = episode.step(env.unwrapped.decode(action))
        observation, reward, *_ = env.step(action)
        assert reward == -outcome.nqu
    clear = Snapshot.from_users(episode.snapshot.positions_km, system=system)
    assert (episode.snapshot.cell == clear.cell).all()
    assert (episode.snapshot.snr < clear.snr).all()


def test_overlapping_discs_do_not_make_users_leave_when_the_traffic_stands_still():
    still = Dynamics(correlation_steps=1e9, leave_probability=0)
    episode = Episode("ht", 0, System.preset("3gpp", beams=9), still)
    before = episode.snapshot.positions_km
    for _ in range(3):
        episode.step(Allocation(np.full(9, 4)))
    assert (episode.snapshot.positions_km == before).all()


def test_the_default_system_is_3gpp_and_a_step_scores_the_seeds_draw():
    env = gymnasium.make("BeamGrid-v0", traffic="hs")
    assert env.unwrapped.system == System.preset("3gpp")
    env.reset(seed=3)
    action = np.random.default_rng(0).uniform(-1, 1, 64 + 32 + 161)
    expected = score(draw("hs", 3, "3gpp"), env.unwrapped.decode(action)).nqu
    assert env.step(action)[1] == -expected


def test_a_spec_and_a_pickle_keep_the_layout():
    env = gymnasium.make("BeamGridDynamic-v0", system=System.preset("3gpp", beams=5))
    assert gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.system == (
        env.unwrapped.system
    )
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    zero = np.zeros(env.action_space.shape)
    assert [env.step(zero)[1] for _ in range(3)] == [twin.step(zero)[1] for _ in range(3)]


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="needs BeamGrid-v0"):
        gymnasium.make("BeamRow-v0", system="grid")
    with pytest.raises(ValueError, match="plans of a row"):
        gymnasium.make("BeamGrid-v0", payload="bw", control="plan")
    env = gymnasium.make("BeamGrid-v0", system=System.preset("grid", beams=4))
    other = System(layout=BeamLayout.hexagonal(1, 4))
    with pytest.raises(ValueError, match="system"):
        env.reset(options={"snapshot": draw(system=other)})
