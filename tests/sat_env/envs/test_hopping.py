"""`BeamHopping-v0`, single and batched."""

import copy
import itertools
import pickle

import gymnasium
import hopping_oracles as oracle
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from matplotlib.text import Text

from baselines.policies.hopping.rules import deadline
from sat_env import Hopping, Snapshot, System, Terminals, draw
from sat_env.model.hopping.episode import HoppingEpisode
from sat_env.viewer.hopping import HoppingPanels

ID = "sat_env:BeamHopping-v0"
CONTROLS = ["scores", "pattern", "weights"]
SYSTEM = System.preset("hopping")


def started(seed=0, **keywords):
    env = gymnasium.make(ID, **keywords).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def ships(random, system):
    places = system.beam_centres_km[random.integers(19, size=random.integers(5, 50))]
    return Snapshot.from_users(places + random.normal(0, 15, places.shape), system=system)


@pytest.mark.parametrize("control", CONTROLS)
def test_each_slot_sends_the_oldest_and_what_arrived_is_served_expired_or_waiting(control):
    env = started(control=control, traffic="hs")
    totals = np.zeros(3)
    for _ in range(60):
        queues = env.queues
        action = env.action_space.sample()
        capacity_mbit = queues.rates_mbps(env.decode(action)) * 2e-3
        left_mbit = queues.waiting_mbit - oracle.sent_mbit(queues.waiting_mbit, capacity_mbit)
        _, reward, terminated, truncated, info = env.step(action)
        totals += info["arrived_mbit"], info["served_mbit"], info["expired_mbit"]
        waiting_mbit = env.queues.waiting_mbit[:, 1:]
        assert totals[0] == pytest.approx(totals[1] + totals[2] + waiting_mbit.sum(), rel=1e-12)
        assert waiting_mbit == pytest.approx(left_mbit[:, :-1])
        assert reward == pytest.approx(-left_mbit[:, -1].sum() / queues.mean_arrivals_mbit.sum())
        assert (terminated, truncated) == (False, False)
    assert totals.min() > 0


def test_an_observation_is_each_cells_queue_mean_arrivals_and_link_over_the_peak_capacity():
    env = started()
    features = [env.step(env.action_space.sample())[0] for _ in range(12)][-1].reshape(19, 12)
    alone_mbit = oracle.rates_mbps(env.snapshot, np.arange(19)[:, None]) * 2e-3
    mbit = np.column_stack([env.queues.waiting_mbit, env.queues.mean_arrivals_mbit, alone_mbit])
    assert features == pytest.approx(mbit / (400 * 2e-3 * np.log2(1 + SYSTEM.peak_snr)), rel=1e-6)


def test_an_episode_has_300_slots_and_arrivals_that_ignore_the_actions():
    arrivals = []
    for action in (np.full(19, -1), np.linspace(-1, 1, 19)):
        env = gymnasium.make(ID)
        env.reset(seed=3)
        steps = [env.step(action) for _ in range(300)]
        assert [step[3] for step in steps] == [False] * 299 + [True]
        arrivals.append([step[4]["arrived_mbit"] for step in steps])
    assert arrivals[0] == arrivals[1]


@pytest.mark.parametrize(("lit_beams", "controls"), [(1, CONTROLS), (12, ["scores", "weights"])])
def test_the_controls_can_play_the_deadline_rule_as_an_evaluation_does(lit_beams, controls):
    hopping = Hopping(lit_beams=lit_beams)
    envs = [started(5, control=control, hopping=hopping) for control in controls]
    episode = HoppingEpisode(draw("mixed", 5, SYSTEM), hopping, 5)
    for _ in range(40):
        lit = deadline(episode.queues)
        episode.step(lit)
        assert not envs[-1].encode(lit).any()
        for env in envs:
            env.step(env.encode(lit))
            assert (env.queues.waiting_mbit == episode.queues.waiting_mbit).all()


def test_the_highest_scores_are_lit_and_encode_can_light_fewer():
    env = started()
    random = np.random.default_rng(0)
    for scores in [
        *random.uniform(-9, 3, (50, 19)),
        *random.integers(-3, 0, (50, 19)),
        -np.ones(19),
    ]:
        assert env.decode(scores).tolist() == sorted(np.argsort(-scores, kind="stable")[:4])
    for lit in ([], [7], [0, 18]):
        assert env.decode(env.encode(lit)).tolist() == lit
        assert env.encode(lit) in env.action_space


@pytest.mark.parametrize("lit_beams", [1, 2, 17, 59, 60])
def test_the_highest_scores_are_lit_among_many_cells_with_ties_and_dark_ones(lit_beams):
    system = System.preset("hopping", beams=60)
    random = np.random.default_rng(lit_beams)
    env = started(system=system, hopping=Hopping(lit_beams=lit_beams))
    dark = env.encode([])[0]
    for levels in (1, 2, 5, 10**6):
        for dark_share in (0, 0.3, 0.9):
            scores = random.integers(levels, size=60) / levels * 4 - 2
            scores[random.random(60) < dark_share] = dark
            for given in (scores, np.sort(scores), np.sort(scores)[::-1]):
                ranked = [c for c in np.argsort(-given, kind="stable") if given[c] != dark]
                assert env.decode(given).tolist() == sorted(ranked[:lit_beams])


def test_patterns_are_all_choices_of_cells_in_order():
    env = started(control="pattern")
    patterns = list(itertools.combinations(range(19), 4))
    assert env.action_space.n == len(patterns) == 3876
    for index in [*range(0, 3876, 41), 3875]:
        assert tuple(env.decode(index)) == patterns[index]
        assert env.encode(patterns[index][::-1]) == index


def test_a_cells_weight_decides_whether_the_rule_lights_it():
    env = started(control="weights", traffic="whs")
    for _ in range(20):
        env.step(np.zeros(19))
    longest_queues = np.argsort(-env.queues.waiting_mbit.sum(axis=1))[:5]
    cell = np.setdiff1d(longest_queues, deadline(env.queues))[0]
    assert cell in env.decode(np.where(np.arange(19) == cell, 1, -1))


def test_a_batch_gives_the_queues_of_each_environment():
    batch = gymnasium.make_vec(ID, 3)
    batch.reset(seed=5)
    single = started(seed=7)
    for action in np.random.default_rng(0).uniform(-1, 1, (12, 19)):
        batch.step([action] * 3)
        single.step(action)
    assert (batch.queues_at(2).waiting_mbit == single.queues.waiting_mbit).all()


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("batched", [False, True])
def test_a_copy_keeps_settings_that_wait_for_the_next_episode(twin_of, batched):
    keywords = {"control": "weights", "max_episode_steps": 20}
    env = gymnasium.make_vec(ID, 3, **keywords) if batched else gymnasium.make(ID, **keywords)
    env.reset(seed=1)
    actions = np.random.default_rng(0).uniform(-1, 1, (30, *env.action_space.shape))
    for action in actions[:15]:
        env.step(action)
    env.unwrapped.hopping = Hopping(load=0.9, lit_beams=3)
    twin = twin_of(env)
    for action in actions[15:]:
        assert all(map(np.array_equal, env.step(action)[:4], twin.step(action)[:4]))
    assert (env.reset()[0] == twin.reset()[0]).all()


def test_assigned_settings_hold_from_the_next_episode_and_old_queues_stay_as_they_were():
    env = started()
    env.hopping = Hopping(load=0.35, lit_beams=2)
    old = env.queues
    assert env.queues.lit_beams == len(env.decode(np.zeros(19))) == 4
    env.reset(seed=0)
    assert env.queues.mean_arrivals_mbit == pytest.approx(old.mean_arrivals_mbit / 4)
    kept = env.queues
    rates = env.queues.rates_mbps([0, 1])
    env.reset()
    assert (kept.rates_mbps([0, 1]) == rates).all()
    with pytest.raises(ValueError, match="needs another observation_space"):
        env.hopping = Hopping(deadline_slots=5)


def test_an_episode_begins_with_one_draw_of_any_traffic():
    terminals = Terminals(SYSTEM.beam_centres_km[:7], weight=range(7), system=SYSTEM)
    listed = [draw("hs", seed, SYSTEM) for seed in range(3)]
    for traffic in (terminals, ships, listed, [1] * 19):
        users = started(2, traffic=traffic).queues.snapshot
        assert (users.positions_km == draw(traffic, 2, SYSTEM).positions_km).all()
    given = started().reset(seed=4, options={"snapshot": listed[1]})[0]
    assert (given == started(traffic=listed).reset(seed=4)[0]).all()


def test_cells_without_demand_get_nothing_and_lose_nothing():
    env = started(traffic=[Snapshot.from_users(SYSTEM.beam_centres_km[:2], 0, SYSTEM)])
    for _ in range(12):
        observation, reward, *_ = env.step(np.zeros(19))
        assert (reward, observation.max()) == (0, 0)


def test_a_file_sets_the_problem_and_a_spec_keeps_it(tmp_path):
    path = tmp_path / "hop.toml"
    path.write_text(
        "[system]\nbeams = 7\n[hopping]\nlit_beams = 2\ndeadline_slots = 4\n"
        "[traffic.alphas]\nload = [1, 2, 3, 4, 5, 6, 7]"
    )
    env = started(config=path)
    assert env.system == System.preset("hopping", beams=7)
    assert (env.hopping, env.traffic[-1]) == (Hopping(lit_beams=2, deadline_slots=4), 7)
    env = gymnasium.make(ID, config=path, hopping=Hopping(load=0.5))
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.hopping == Hopping(load=0.5)
    assert (again.reset(seed=0)[0] == env.reset(seed=0)[0]).all()
    for text, cause in [
        ("lode = 1", "nearest valid key is 'load'"),
        ("burst_gain = 9", "at most 5"),
    ]:
        path.write_text(f"[hopping]\n{text}")
        with pytest.raises(ValueError, match=rf"hop\.toml: .*{cause}"):
            gymnasium.make(ID, config=path)


@pytest.mark.slow
def test_the_map_says_where_the_satellite_is_and_has_lines_of_latitude():
    panels = HoppingPanels(System.preset("leo-600", beams=7), Hopping(), top_mbit=1)
    words = {text.get_text() for text in panels.figure.findobj(Text)}
    assert {"600 km above 0°N 0°E", "0.1°N", "0.1°W"} <= words


def test_renders_show_the_lit_cells_and_the_queues():
    pictured = started(render_mode="rgb_array")
    written = started(render_mode="ansi")

    def yellow_rows():  # of the map, where cell 0 is at the bottom and cell 18 at the top
        frame = pictured.render()
        assert (frame.shape, frame.dtype) == ((640, 1280, 3), np.uint8)
        return np.nonzero((frame[:, :520] == (0xF5, 0xC2, 0x43)).all(axis=2))[0]

    assert len(yellow_rows()) == 0
    pictured.step(pictured.encode([0]))
    assert yellow_rows().min() > 400
    pictured.step(pictured.encode([18]))
    assert yellow_rows().max() < 300
    written.step(written.encode([3, 11]))
    rows = [line.split() for line in written.render().splitlines()[2:]]
    assert [int(row[0]) for row in rows if "*" in row] == [3, 11]
    assert float(rows[0][1]) == pytest.approx(written.queues.waiting_mbit[0].sum(), abs=0.005)


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"control": "weight"}, ValueError, "did you mean 'weights'"),
        ({"control": "pattern", "system": "3gpp"}, ValueError, "13 of 64 cells.*limit of 100,000"),
        ({"reward": "nu"}, TypeError, "'reward' belongs to the allocation environments"),
        ({"observation": len}, TypeError, "'observation' belongs to the allocation"),
        ({"load": 0.5}, TypeError, r"Hopping\(load=\.\.\.\)"),
        ({"hopping": 0.5}, TypeError, "must be of type Hopping"),
        ({"traffic": "hot"}, ValueError, "unknown traffic"),
        ({"num_envs": 10**6}, ValueError, "num_envs must be from 1 to"),
    ],
)
def test_wrong_keywords_are_refused_with_their_cause(keywords, error, cause):
    with pytest.raises(error, match=cause):
        gymnasium.make_vec(ID, **keywords)


def test_wrong_actions_are_refused_with_their_cause():
    scores, pattern, weights = (started(control=control) for control in CONTROLS)
    empty = started(control="weights", hopping=Hopping(load=0))
    for call, argument, cause in [
        (scores.step, [0, 5, 10, 15], r"shape \(19,\).*encode turns lit cells into an action"),
        (scores.step, np.full(19, np.nan), "without NaN"),
        (scores.encode, range(5), "at most 4"),
        (pattern.step, 3876, "a pattern from 0 to 3875"),
        (pattern.encode, [1, 2], "always lights 4 cells"),
        (weights.encode, [1, 2, 3, 3], "cell 3 is repeated"),
        (empty.encode, [5, 6, 7, 8], "the deadline rule chooses"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call(argument)
    with pytest.raises(ResetNeeded):
        _ = gymnasium.make(ID).unwrapped.queues
    with pytest.raises(TypeError, match="'hopping' belongs to BeamHopping-v0"):
        gymnasium.make("sat_env:BeamGrid-v0", hopping=Hopping())
