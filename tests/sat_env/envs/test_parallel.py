"""`parallel_env`, the view with an agent for each beam."""

import pickle
import sys

import gymnasium
import numpy as np
import pytest
from custom_parts import listed, loads
from gymnasium import wrappers
from gymnasium.error import ResetNeeded
from hopping_oracles import cell_snr
from numpy.testing import assert_allclose, assert_equal
from pettingzoo.test import parallel_api_test, parallel_seed_test

from sat_env import Dynamics, Hopping, Illumination, Snapshot, System, parallel_env, score

IDS = [name for name, spec in gymnasium.registry.items() if "sat_env." in str(spec.entry_point)]
PATCH = System.preset("3gpp", beams=7)
RAIN = Dynamics(rain_median_db=2)
FLEXIBLE = {"hopping": Hopping(flexible_power=True)}


def view(env_id, rewarded="shared", **keywords):
    return parallel_env(gymnasium.make(env_id, **keywords), rewarded)


def random_actions(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def begun(env_id, rewarded="shared", **keywords):
    """Return a view and the Gymnasium environment that it is compared with, on the same draw."""
    env = view(env_id, rewarded, **keywords)
    env.reset(seed=3)
    for number, agent in enumerate(env.agents):
        env.action_space(agent).seed(number)
    single = gymnasium.make(env_id, **keywords).unwrapped
    single.reset(seed=3)
    return env, single


@pytest.mark.filterwarnings("error", "ignore:.*ignores the option 'options'")
@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*((env_id, {}) for env_id in IDS), ("BeamHopping-v0", FLEXIBLE)],
)
def test_pettingzoos_own_tests_pass(env_id, keywords):
    parallel_api_test(view(env_id, max_episode_steps=4, **keywords))
    parallel_seed_test(lambda: view(env_id, "own", max_episode_steps=4, **keywords))


@pytest.mark.parametrize("env_id", IDS)
def test_observations_lie_in_their_spaces_and_a_pickle_carries_on(env_id):
    env = view(env_id)
    observations, _ = env.reset(seed=0)
    assert all(observations[agent] in env.observation_space(agent) for agent in env.agents)
    assert env.state() in env.state_space
    actions = random_actions(env)
    assert_equal(pickle.loads(pickle.dumps(env)).step(actions), env.step(actions))


def joined(system, actions, parts):
    """The environment's action, from each beam's entries for some of the three parts."""
    by_part = dict(zip(parts, np.transpose(list(actions.values())).astype(float), strict=True))
    action = list(by_part.get("carriers", []))
    if "power" in parts:
        for amplifier in range(system.amplifiers):
            action.append(by_part["power"][system.beam_amplifier == amplifier].mean())
    if "pull" in parts:
        action += [(by_part["pull"][to] - by_part["pull"][of]) / 2 for of, to in system.boundaries]
    return action


ALL = ("carriers", "power", "pull")


@pytest.mark.parametrize(
    ("env_id", "keywords", "parts"),
    [
        ("BeamRow-v0", {"reward": "min-rate"}, ALL),
        ("BeamRow-v0", {"payload": "bw-map"}, ("carriers", "pull")),
        ("BeamRow-v0", {"payload": "pow"}, ("power",)),
        ("BeamRowDynamic-v0", {"dynamics": RAIN}, ALL),
        ("BeamGrid-v0", {"system": PATCH}, ALL),
        ("BeamGridDynamic-v0", {"system": PATCH}, ALL),
    ],
)
def test_beams_requests_score_as_the_joined_action_does(env_id, keywords, parts):
    env, single = begun(env_id, **keywords)
    is_dynamic = "Dynamic" in env_id
    for _ in range(3 if is_dynamic else 1):
        actions = random_actions(env)
        action = joined(single.system, actions, parts) + ([-1] if is_dynamic else [])
        observation, reward, terminated, _, info = single.step(action)
        _, rewards, terminations, _, infos = env.step(actions)
        assert list(rewards.values()) == [reward] * single.system.beams
        assert (infos["beam_1"], terminations["beam_1"]) == (info, terminated)
        assert_equal(env.state(), observation)


def test_a_pull_draws_users_in_and_is_clipped_before_it_is_joined():
    env, single = begun("BeamRow-v0", payload="map", traffic="ht")
    infos = env.step({agent: [9 if agent == "beam_2" else 0] for agent in env.agents})[4]
    action = [0, 0.5, -0.5, 0, 0]
    moved = single.decode(action).serving_beam != single.snapshot.cell
    assert set(single.decode(action).serving_beam[moved]) == {2}
    assert infos["beam_0"] == single.step(action)[4]


def test_a_beams_own_reward_is_its_users_shortfall():
    system = System()
    demand_mbps = np.array([10, 400, 500, 10, 900, 10])
    snapshot = Snapshot.from_users(system.beam_centres_km, demand_mbps, system)
    env = view("BeamRow-v0", "own", payload="bw")
    env.reset(options={"snapshot": snapshot})
    rewards = env.step({agent: [-1 if agent == "beam_3" else 0] for agent in env.agents})[1]
    # A user who is alone in a beam gets one whole carrier at most.
    offered_mbps = system.carrier_mhz * np.log2(1 + system.peak_snr) * np.array([1, 1, 1, 0, 1, 1])
    unmet_mbps = np.maximum(demand_mbps - offered_mbps, 0)
    assert_allclose(list(rewards.values()), -(unmet_mbps**2) / (demand_mbps**2).sum(), atol=1e-9)


@pytest.mark.parametrize("keywords", [{"system": PATCH, "dynamics": RAIN}, {"system": System()}])
def test_own_rewards_go_by_cell_and_sum_to_minus_the_nqu(keywords):
    env, single = begun("BeamGridDynamic-v0", "own", **keywords)
    for _ in range(3):
        actions = random_actions(env)
        action = [*joined(single.system, actions, ALL), -1]
        users = single.snapshot
        squared_unmet = (users.demand_mbps - score(users, single.decode(action)).rate_mbps) ** 2
        by_cell = [squared_unmet[users.cell == cell].sum() for cell in range(env.num_agents)]
        rewards = np.array(list(env.step(actions)[1].values()))
        assert_allclose(rewards, -np.array(by_cell) / (users.demand_mbps**2).sum())
        assert rewards.sum() == pytest.approx(-single.step(action)[4]["nqu"])


@pytest.mark.parametrize(
    ("env_id", "system"),
    [
        ("BeamRow-v0", System()),
        ("BeamGridDynamic-v0", PATCH),
        ("BeamGrid-v0", System.preset("3gpp", beams=1)),
    ],
)
def test_a_beam_sees_its_features_and_a_summary_of_its_neighbours(env_id, system):
    observations, _ = view(env_id, system=system).reset(seed=3)
    grid = gymnasium.make(env_id.replace("Row", "Grid"), system=system).unwrapped
    beams, boundaries = grid.graph.split(grid.reset(seed=3)[0])
    blocks = {}
    for (first, second), features in zip(system.boundaries, boundaries, strict=True):
        blocks[first, second], blocks[second, first] = np.split(features[4:], 2)
    no_beam = [np.zeros(beams.shape[1])]
    no_block = [np.zeros((boundaries.shape[1] - 4) // 2)]
    for beam in range(system.beams):
        others = [other for one, other in blocks if one == beam]
        rivals = [pair.sum() - beam for pair in system.conflicts if beam in pair]
        expected = [
            beams[beam],
            np.mean(list(beams[others]) or no_beam, axis=0),
            np.max(list(beams[others]) or no_beam, axis=0),
            np.mean(list(beams[rivals]) or no_beam, axis=0),
            np.mean([blocks[beam, other] for other in others] or no_block, axis=0),
            np.mean([blocks[other, beam] for other in others] or no_block, axis=0),
            [len(others) / 6],
        ]
        assert_allclose(observations[f"beam_{beam}"], np.concatenate(expected), rtol=1e-5)


def hopping_powers(actions):
    """Each agent's cell, and its power over the even one: none if an earlier agent has the cell."""
    cells = [np.ravel(action)[0] for action in actions.values()]
    power = np.array([action[1] / 4 if np.ndim(action) else 1.0 for action in actions.values()])
    power *= [cell not in cells[:place] for place, cell in enumerate(cells)]
    return np.array(cells), power * len(cells) / max(power.sum(), len(cells))


@pytest.mark.parametrize("keywords", [{}, FLEXIBLE])
def test_beams_cells_and_powers_score_as_that_illumination_does(keywords):
    env, single = begun("BeamHopping-v0", **keywords)
    clashes = 0
    for _ in range(40):
        actions = random_actions(env)
        cells, power = hopping_powers(actions)
        clashes += len(set(cells)) < len(cells)
        lit = cells[power > 0]
        if keywords:
            lit = Illumination(lit, power[power > 0] * single.queues.beam_power_w)
        observation, reward, _, _, info = single.step(single.encode(lit))
        observations, rewards, _, _, infos = env.step(actions)
        assert list(rewards.values()) == pytest.approx([reward] * 4, abs=1e-6)
        assert infos["beam_3"] == pytest.approx(info, abs=1e-4)
        assert_allclose(observations["beam_2"], [*observation, 0, 0, 1, 0], atol=1e-5)
    assert clashes > 0


@pytest.mark.parametrize("keywords", [{}, FLEXIBLE])
def test_a_hopping_agents_own_reward_is_what_it_sent(keywords):
    env, single = begun("BeamHopping-v0", "own", **keywords)
    snr = cell_snr(single.snapshot)
    for _ in range(40):
        actions = random_actions(env)
        cells, power = hopping_powers(actions)
        received = snr[np.ix_(cells, cells)] * power
        sinr = received.diagonal() / (1 + received.sum(axis=1) - received.diagonal())
        capacity_mbit = single.system.bandwidth_mhz * np.log2(1 + sinr) * 0.002
        waiting_mbit = env.env.unwrapped.queues.waiting_mbit[cells].sum(axis=1)
        _, rewards, _, _, infos = env.step(actions)
        assert_allclose(list(rewards.values()), np.minimum(capacity_mbit, waiting_mbit), rtol=1e-4)
        assert sum(rewards.values()) == pytest.approx(infos["beam_0"]["served_mbit"])


def test_an_episode_ends_for_all_with_its_traffic_and_then_needs_a_reset():
    env = view("BeamRowDynamic-v0", "own", traffic=listed(2))
    with pytest.raises(ResetNeeded):
        env.state()
    env.reset(seed=0)
    actions = random_actions(env)
    assert [set(env.step(actions)[3].values()) for _ in range(2)] == [{False}, {True}]
    with pytest.raises(ResetNeeded):
        env.step(actions)


def test_assigned_settings_hold_from_the_next_reset_unless_they_change_the_agents():
    env = view("BeamRow-v0")
    env.env.unwrapped.system = System(margin_db=3)
    assert_equal(env.reset(seed=0), view("BeamRow-v0", system=System(margin_db=3)).reset(seed=0))
    env = view("BeamHopping-v0")
    env.env.unwrapped.hopping = Hopping(lit_beams=2)
    with pytest.raises(ValueError, match="call parallel_env again"):
        env.reset()


def test_recording_wrappers_and_rendering_work_through_the_view():
    inner = gymnasium.make("BeamRow-v0", render_mode="ansi")
    env = parallel_env(wrappers.RecordEpisodeStatistics(inner))
    with pytest.warns(UserWarning, match="ignores the option 'snapshots'"):
        env.reset(options={"snapshots": None})
    _, rewards, _, _, infos = env.step(random_actions(env))
    assert infos["beam_0"]["episode"]["r"] == rewards["beam_0"]
    assert env.render() == inner.render()


@pytest.mark.parametrize(
    ("env_id", "keywords", "message"),
    [
        ("BeamRow-v0", {"control": "user"}, "needs control='beam'"),
        ("BeamRow-v0", {"control": "plan", "payload": "bw"}, "needs control='beam'"),
        ("BeamRow-v0", {"observation": loads}, "observation="),
        ("BeamRow-v0", {"rewarded": "nqu"}, "choose from shared, own"),
        ("BeamHopping-v0", {"control": "weights"}, "needs control='scores'"),
        ("BeamHopping-v0", {"control": "pattern"}, "needs control='scores'"),
    ],
)
def test_keywords_that_do_not_suit_the_agents_are_refused(env_id, keywords, message):
    with pytest.raises(ValueError, match=message):
        view(env_id, **keywords)


def test_only_a_single_environment_of_ours_is_viewed():
    scaled = wrappers.NormalizeReward(gymnasium.make("BeamRow-v0"))
    with pytest.raises(ValueError, match="the wrapper NormalizeReward"):
        parallel_env(wrappers.TimeLimit(scaled, 5))
    for other in ("BeamRow-v0", gymnasium.make("CartPole-v1"), gymnasium.make_vec("BeamRow-v0")):
        with pytest.raises(TypeError, match="takes a single environment of sat-env"):
            parallel_env(other)


@pytest.mark.parametrize(
    ("env_id", "keywords", "action", "message"),
    [
        ("BeamRow-v0", {}, [0, 0], r"shape \(3,\), not \(2,\)"),
        ("BeamRow-v0", {}, [0, np.nan, 0], "finite"),
        ("BeamRow-v0", {}, "more", "real numbers"),
        ("BeamHopping-v0", {}, 19, "from 0 to 18, not 19"),
        ("BeamHopping-v0", {}, -1, "from 0 to 18"),
        ("BeamHopping-v0", {}, 0.5, "whole numbers"),
        ("BeamHopping-v0", {}, [3, 4], "shape"),
        ("BeamHopping-v0", FLEXIBLE, 3, r"not \(\); an action is a pair \[cell, level\]"),
        ("BeamHopping-v0", FLEXIBLE, [3, 9], r"from 0 to \[18 +8\]"),
    ],
)
def test_a_bad_action_is_refused_by_its_agent_and_takes_no_step(env_id, keywords, action, message):
    env, _ = begun(env_id, **keywords)
    untouched, _ = begun(env_id, **keywords)
    actions = random_actions(env)
    with pytest.raises((TypeError, ValueError), match=f"action of beam_1 .*{message}"):
        env.step(actions | {"beam_1": action})
    assert_equal(env.step(actions), untouched.step(actions))


def test_every_agent_acts_and_no_other():
    env, _ = begun("BeamHopping-v0")
    with pytest.raises(ValueError, match="beam_1 has no action"):
        env.step({"beam_0": 0})
    with pytest.raises(ValueError, match="no agent 'beam_4'; they are beam_0 to beam_3"):
        env.step(random_actions(env) | {"beam_4": 0})
    with pytest.raises(TypeError, match="dict of actions by agent"):
        env.step([0, 1, 2, 3])


def test_without_pettingzoo_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[multi-agent\]"'):
        view("BeamRow-v0")
