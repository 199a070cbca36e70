"""Beam hopping with flexible power, and an episode's totals in `info`."""

import pickle

import gymnasium
import hopping_oracles as oracle
import numpy as np
import pytest

from sat_env import Hopping, Illumination, Queues, System, draw
from sat_env.files.stored import from_plain, to_plain
from sat_env.model.problems import HOPPING, Scenario

ID = "sat_env:BeamHopping-v0"
POWER = Hopping(flexible_power=True)
SYSTEM = System.preset("hopping")
EVEN_W = SYSTEM.carriers * SYSTEM.carrier_power_w


def started(hopping=POWER, **keywords):
    env = gymnasium.make(ID, hopping=hopping, **keywords).unwrapped
    env.reset(seed=3)
    env.action_space.seed(3)
    return env


def test_with_even_powers_the_flexible_environment_equals_the_fixed_one():
    fixed = started(Hopping())
    flexible = started()
    assert flexible.action_space.shape == (38,)
    assert flexible.observation_space == fixed.observation_space
    for _ in range(40):
        scores = fixed.action_space.sample()
        np.testing.assert_equal(flexible.step(np.r_[scores, np.zeros(19)]), fixed.step(scores))


@pytest.mark.parametrize("rate_model", ["shannon", "dvb-s2x"])
def test_rates_and_what_is_sent_under_uneven_power_match_a_plain_calculation(rate_model):
    env = started(system=System.preset("hopping", rate_model=rate_model), traffic="hs")
    random = np.random.default_rng(0)
    for _ in range(15):
        cells = random.permutation(19)[: random.integers(1, 5)]
        power_w = np.minimum(random.dirichlet(np.ones(5))[: len(cells)] * 4, 2) * EVEN_W
        queues = env.queues
        rates_mbps = np.zeros(19)
        rates_mbps[cells] = oracle.rates_with_power_mbps(env.snapshot, cells, power_w)
        chosen = Illumination(cells, power_w)
        assert queues.rates_mbps(chosen) == pytest.approx(rates_mbps, rel=1e-6)
        assert env.encode(chosen) in env.action_space
        info = env.step(env.encode(chosen))[-1]
        sent_mbit = oracle.sent_mbit(queues.waiting_mbit, rates_mbps * 2e-3).sum(axis=1)
        assert env.queues.sent_mbit - queues.sent_mbit == pytest.approx(sent_mbit, abs=1e-5)
        assert info["power_w"] == pytest.approx(power_w.sum(), rel=1e-6)


@pytest.mark.parametrize(
    ("entries", "powers"),
    [
        ([-1, -0.5, 0, 1], [0, 0.5, 1, 2]),
        ([1, 1, 1, 1], [1, 1, 1, 1]),
        ([9, 1, 0, -9], [1.6, 1.6, 0.8, 0]),  # Clipped to 2, 2, 1 and 0, and then scaled by 4/5.
        ([-1, -1, -1, -1], [0, 0, 0, 0]),
    ],
)
def test_only_the_lit_cells_powers_count_and_their_total_is_scaled_to_the_budget(entries, powers):
    env = started()
    action = np.r_[-np.arange(19) / 19, entries, np.ones(15)]
    decoded = env.decode(action)
    assert decoded.cells.tolist() == np.flatnonzero(powers).tolist()
    assert decoded.power_w == pytest.approx(np.array(powers)[decoded.cells] * EVEN_W)
    assert env.step(action)[-1]["power_w"] == pytest.approx(sum(powers) * EVEN_W)


def test_every_action_decodes_to_a_feasible_decision_that_gives_the_same_step():
    by_weights = started(control="weights")
    by_scores = started()
    for _ in range(30):
        action = by_weights.action_space.sample()
        replayed = by_scores.step(by_scores.encode(by_weights.decode(action)))
        np.testing.assert_equal(replayed, by_weights.step(action))
    assert not by_weights.encode(by_weights.decode(np.zeros(19))).any()


def test_plain_indices_mean_the_even_power():
    env = started()
    assert env.queues.beam_power_w == pytest.approx(EVEN_W)
    decoded = env.decode(env.encode([11, 2]))
    assert decoded.cells.tolist() == [2, 11]
    assert decoded.power_w == pytest.approx([EVEN_W, EVEN_W])
    assert not pickle.loads(pickle.dumps(decoded)).power_w.flags.writeable


@pytest.mark.parametrize(
    ("cells", "powers", "cause"),
    [
        ([0, 1, 2], [2, 2, 0.01], "above the budget of 22.6006 W"),
        ([4, 7], [1, 2.01], "cell 7 has 11.3568 W, above a beam's limit of 11.3003 W"),
        ([4, 7], [1, -0.1], r"power_w must be at least 0, but power_w\[1\]"),
        ([4, 7], [np.nan, 1], r"power_w must be finite, but power_w\[0\] is nan"),
        ([4, 7], np.ones(19), "one entry for each of the 2 lit cells"),
        ([4, 4], [1, 1], "cell 4 is repeated"),
        ([19], [1], "there is no cell 19"),
        (range(5), [0.1] * 5, "lit_beams allows at most 4"),
    ],
)
def test_a_bad_illumination_is_refused_with_its_cause(cells, powers, cause):
    env = started()
    for use in (env.encode, env.queues.rates_mbps):
        with pytest.raises(ValueError, match=cause):
            use(Illumination(cells, np.array(powers) * EVEN_W))


def test_power_is_refused_where_it_cannot_be_used():
    fixed = started(Hopping())
    for use in (fixed.encode, fixed.queues.rates_mbps):
        with pytest.raises(ValueError, match=r"needs Hopping\(flexible_power=True\)"):
            use(Illumination([0], [EVEN_W]))
    with pytest.raises(ValueError, match=r"with powers needs Hopping\(flexible_power=True\)"):
        fixed.step(np.zeros(38))
    with pytest.raises(ValueError, match="scores, then their powers"):
        started().step(np.zeros(19))
    with pytest.raises(ValueError, match=r"without NaN, but action\[37\]"):
        started().step(np.r_[np.zeros(37), np.nan])
    with pytest.raises(ValueError, match="discrete action, which has no powers"):
        started(control="pattern")
    with pytest.raises(TypeError, match=r"flexible_power must .*true or false\), not str"):
        Hopping(flexible_power="no")
    with pytest.raises(TypeError, match=r"not numpy\.bool"):
        Hopping(flexible_power=np.True_)


def test_powers_need_an_illumination_whose_cells_have_an_order():
    with pytest.raises(TypeError, match="a set has no order"):
        Illumination({1, 8}, [2.0, 9.0])
    with pytest.raises(TypeError, match=r"powers go in sat_env\.Illumination"):
        started().encode(([1, 8], [2.0, 9.0]))


def test_the_last_info_of_each_episode_holds_its_totals():
    envs = gymnasium.make_vec(ID, 2, hopping=POWER, max_episode_steps=20)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(2):
        infos = [envs.step(envs.action_space.sample())[-1] for _ in range(20)]
        last = infos[-1]["final_info"]
        for name in ("arrived_mbit", "served_mbit", "expired_mbit"):
            assert last[f"episode_{name}"] == pytest.approx(sum(info[name] for info in infos))
        assert last["episode_power_w"] == pytest.approx(sum(info["power_w"] for info in infos) / 20)
        loss = last["episode_expired_mbit"] / last["episode_arrived_mbit"]
        assert last["episode_loss"] == pytest.approx(loss)
        assert loss.min() > 0
        assert not envs.queues_at(1).sent_mbit.any()


def test_queues_check_what_was_sent():
    users = draw("hs", 0, SYSTEM)
    assert Queues(users, np.ones((19, 10))).sent_mbit.tolist() == [0] * 19
    for sent_mbit, cause in [(np.ones(3), "there are 19 cells"), (-np.ones(19), "at least 0")]:
        with pytest.raises(ValueError, match=cause):
            Queues(users, np.ones((19, 10)), sent_mbit=sent_mbit)


@pytest.mark.slow
def test_the_render_shows_each_beams_power():
    frames = []
    for power_w in ([2, 9.5], [9.5, 2]):
        text = started(render_mode="ansi")
        picture = started(render_mode="rgb_array")
        for env in (text, picture):
            env.step(env.encode(Illumination([0, 1], power_w)))
        assert [float(line.split()[1]) for line in text.render().splitlines()[2:4]] == power_w
        frames.append(picture.render()[:, :500])  # The map is on the left.
    assert (frames[0] != frames[1]).any()


def test_only_a_scenario_with_flexible_power_needs_version_3():
    fixed = to_plain(Scenario(SYSTEM, problem=HOPPING, settings=Hopping()))
    flexible = to_plain(Scenario(SYSTEM, problem=HOPPING, settings=POWER))
    assert (fixed["version"], flexible["version"]) == (2, 3)
    assert "flexible_power" not in fixed["hopping"]
    assert from_plain(flexible).settings == POWER
