"""`gnn-joint`, and the graph network that it is made of."""

import dataclasses
import pickle
import sys
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from layout_oracles import random_snapshot

import agents
import baselines
import sat_env
from agents import stored
from agents.networks.actor import rebuild
from agents.networks.graph.agent import GraphActor
from agents.networks.graph.exploration import Exploration
from agents.networks.graph.network import GraphNetwork
from sat_env import BeamLayout, Snapshot, System, draw, score
from sat_env.seam.model import PAYLOADS, Interface


@pytest.fixture(scope="module")
def agent():
    return agents.load("gnn-joint")


def actor_of(network):
    return GraphActor(network.numpy_weights(), network.interface)


def action_of(agent, snapshot):
    """Return the action's carriers, each beam's power, and its transfers as a matrix."""
    system = snapshot.system
    observation = Interface(system, grid=True).observe(snapshot)
    action = dataclasses.replace(agent, system=system, has_system=True).predict(observation)[0]
    carriers, power, transfers = np.split(action, [system.beams, system.beams + system.amplifiers])
    matrix = np.zeros((system.beams, system.beams))
    matrix[tuple(system.boundaries.T)] = transfers
    return carriers, power[system.beam_amplifier], matrix - matrix.T


@pytest.mark.parametrize("seed", range(12))
def test_renumbering_the_beams_renumbers_the_action_and_changes_nothing_else(agent, seed):
    rng = np.random.default_rng(seed)
    snapshot = random_snapshot(seed) if seed else draw("hs", 0, "3gpp")
    system = snapshot.system
    old = rng.permutation(system.beams)  # The old number of each new beam.
    amplifier = rng.permutation(system.amplifiers)[system.beam_amplifier[old]]
    longitude = system.layout.satellite_longitude_deg
    layout = BeamLayout(system.beam_centres_km[old], system.beam_colour[old], amplifier, longitude)
    renumbered = Snapshot.from_users(
        snapshot.positions_km, snapshot.demand_mbps, dataclasses.replace(system, layout=layout)
    )
    carriers, power, transfers = action_of(agent, snapshot)
    after = action_of(agent, renumbered)
    np.testing.assert_array_equal(after[0], carriers[old])
    np.testing.assert_allclose(after[1], power[old], atol=1e-4)
    np.testing.assert_allclose(after[2], transfers[np.ix_(old, old)], atol=1e-3)
    first = agent(snapshot)
    second = agent(renumbered)
    np.testing.assert_array_equal(second.carriers, first.carriers[old])
    np.testing.assert_array_equal(old[second.serving_beam], first.serving_beam)
    power_w = first.amplifier_power_w[system.beam_amplifier[old]]
    np.testing.assert_allclose(second.amplifier_power_w[amplifier], power_w, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("system", "draws"), [(System(), 10), (System(beams=14), 4), ("grid", 1), ("3gpp", 1)]
)
@pytest.mark.parametrize("profile", ["ht", "hs", "whs"])
def test_it_reaches_most_of_the_gain_of_joint(agent, system, draws, profile):
    snapshots = [draw(profile, seed, system) for seed in range(draws)]
    uniform, joint, ours = (
        sum(score(each, policy(each)).nqu for each in snapshots)
        for policy in (baselines.policy("uniform"), baselines.policy("joint"), agent)
    )
    assert (uniform - ours) / (uniform - joint) > 0.96


@pytest.mark.parametrize(
    "system",
    [
        System(beams=2, carriers_per_colour=64, rate_model="dvb-s2", users=1),
        System(carriers_per_colour=1, antenna="aperture", interference=True, demand_mbps=0),
        System(max_amplifier_power_w=200 / 3, demand_mbps=1e5),
        System(max_amplifier_power_w=4e9, peak_gain_dbi=200),
        System(peak_gain_dbi=-100, interference=True),
        System.preset("3gpp", beams=1),
        System(layout=BeamLayout([(0, 0), (1, 0), (900, 0)], [0, 0, 1], [0, 1, 0])),
    ],
)
def test_it_takes_any_system_without_a_warning_and_with_an_allocation_in_force(agent, system):
    episode = sat_env.Episode("ht", 0, system)
    with warnings.catch_warnings(action="error"):
        agent.check(system)
        for _ in range(2):
            assert 0 <= episode.step(agent(episode.snapshot)).nqu <= 1


def test_it_acts_in_an_environment_as_it_does_on_a_snapshot_also_after_pickling():
    agent = pickle.loads(pickle.dumps(agents.load("gnn-joint", system="paper")))
    env = gymnasium.make("sat_env:BeamGrid-v0", system="paper")
    action, _ = agent.predict(env.reset(seed=3)[0])
    snapshot = draw(seed=3)
    assert -env.step(action)[1] == pytest.approx(score(snapshot, agent(snapshot)).nqu)


def test_it_warns_of_a_link_near_the_lowest_modcod_but_still_acts(agent):
    for gain_dbi in (36, -100):
        system = System(peak_gain_dbi=gain_dbi, rate_model="dvb-s2x", interference=True)
        with pytest.warns(UserWarning, match="lowest MODCOD"):
            agent.check(system)
        snapshot = draw("ht", 0, system)
        assert 0 <= score(snapshot, agent(snapshot)).nqu <= 1


def test_predict_does_not_guess_the_system(agent):
    for each in (agent, agents.load("gnn-joint", system="paper")):
        with pytest.raises(ValueError, match=r"system=env\.unwrapped\.system"):
            each.predict(np.zeros(2252))


def network_for(interface):
    spec_file, weights_file = agents.files_of("gnn-joint")
    network = rebuild(stored.read_spec(spec_file), stored.read_arrays(weights_file)).network
    network.interface = interface
    return network


def observations_of(interface, count):
    episode = sat_env.Episode("ht", 0, interface.system)
    seen = []
    for _ in range(count):
        episode.step(baselines.policy("uniform")(episode.snapshot))
        seen.append(interface.observe(episode.snapshot))
    return np.array(seen)


@pytest.mark.parametrize("payload", PAYLOADS)
def test_a_batch_in_torch_gives_what_single_observations_give_in_numpy(payload):
    interface = Interface(System.preset("3gpp", beams=7), payload, grid=True)
    network = network_for(interface)
    observations = observations_of(interface, 3)
    singly = np.concatenate([actor_of(network)(each[None]) for each in observations])
    assert singly.shape[1:] == interface.action_space.shape
    np.testing.assert_allclose(network(torch.tensor(observations)).detach(), singly, atol=1e-3)


def test_the_shipped_weights_ignore_the_allocation_in_force_until_they_are_tuned():
    plain, dynamic = (Interface(System(), dynamic=each, grid=True) for each in (False, True))
    one_step, in_episode = (
        actor_of(network_for(i))(observations_of(i, 2)) for i in (plain, dynamic)
    )
    np.testing.assert_allclose(in_episode, np.column_stack([one_step, [-1, -1]]), atol=1e-4)


def test_exploration_gives_a_sampled_action_the_density_of_its_noise():
    interface = Interface(System(beams=4), grid=True)
    network = GraphNetwork(interface, 8, 1)
    observations = observations_of(interface, 2)
    exploration = Exploration(network, torch.tensor(observations), torch.full((3,), 0.3), plans=3)
    noise = torch.randn(6, 9, generator=torch.Generator().manual_seed(0))
    actions, log_prob = exploration.act(noise)
    at_the_mean = exploration.act(0 * noise)[1]
    expected = (at_the_mean - noise.square().sum(1) / 2).detach()
    np.testing.assert_allclose(log_prob.detach(), expected, atol=1e-4)
    np.testing.assert_allclose(exploration.log_prob(actions).detach(), expected, atol=1e-4)


def test_it_loads_and_decides_where_torch_cannot_be_imported(monkeypatch):
    snapshot = draw("hs", 0, System.preset("3gpp", beams=7))
    interface = Interface(snapshot.system, grid=True)
    in_torch = network_for(interface)(torch.tensor(interface.observe(snapshot)[None]))

    # The networks are imported afresh, so that an import of torch at the top of one would fail.
    monkeypatch.delattr(agents, "networks")
    for name in list(sys.modules):
        if name.startswith(("agents.networks", "agents.weight_budget")):
            monkeypatch.delitem(sys.modules, name)
        elif name.partition(".")[0] in ("torch", "stable_baselines3"):
            monkeypatch.setitem(sys.modules, name, None)
    agent = agents.load("gnn-joint", system=snapshot.system)
    action, _ = agent.predict(interface.observe(snapshot))
    with pytest.raises(ImportError, match="agents need torch"):
        agents.load("ppo-joint")
    monkeypatch.undo()

    np.testing.assert_allclose(action, in_torch.detach()[0], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rounds.0.bias": np.zeros(5, np.float32)}, "do not fit"),
        ({"rounds.9.bias": np.zeros(72, np.float32)}, "do not fit"),
        ({"rounds.0.bias": np.full(72, np.nan, np.float32)}, "not all finite"),
    ],
)
def test_damaged_weights_are_refused(tmp_path, changes, message):
    spec_file, weights_file = agents.files_of("gnn-joint")
    (tmp_path / stored.SPEC).write_bytes(spec_file.read_bytes())
    stored.write_arrays(tmp_path / stored.WEIGHTS, stored.read_arrays(weights_file) | changes)
    with pytest.raises(ValueError, match=message):
        agents.load(tmp_path)
