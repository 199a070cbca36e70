import copy
import itertools
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import oracles
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from sat_env import Allocation, Dynamics, Episode, Snapshot, System, draw, score
from sat_env.model.allocation import PAYLOADS

IDS = ["sat_env:BeamRow-v0", "sat_env:BeamRowDynamic-v0"]
SPACES = [*itertools.product(PAYLOADS, ["beam", "user"]), ("bw", "plan")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(("payload", "control"), SPACES)
def test_both_checkers_pass_without_a_warning(env_id, payload, control):
    env = gymnasium.make(env_id, payload=payload, control=control)
    # Drawing is the slow part, and does not depend on the spaces.
    check_env(env.unwrapped, skip_render_check=(payload, control) != ("joint", "beam"))
    check_env_for_sb3(env)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ["sat_env:BeamGrid-v0", "sat_env:BeamGridDynamic-v0"])
@pytest.mark.parametrize(("payload", "control"), SPACES[:-1])
def test_both_checkers_pass_on_a_layout(env_id, payload, control):
    system = System.preset("3gpp", beams=7)
    env = gymnasium.make(env_id, payload=payload, control=control, system=system)
    check_env(env.unwrapped, skip_render_check=(payload, control) != ("joint", "beam"))
    check_env_for_sb3(env)


@pytest.mark.parametrize("env_id", IDS)
def test_stock_ppo_trains_without_a_wrapper(env_id):
    model = PPO("MlpPolicy", gymnasium.make(env_id), n_steps=128, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()


def test_a_step_scores_the_decoded_action_on_the_seeds_draw():
    env = gymnasium.make(IDS[0], traffic="hs")
    env.action_space.seed(0)
    for seed in range(20):
        env.reset(seed=seed)
        snapshot, action = draw("hs", seed), env.action_space.sample()
        assert (env.unwrapped.snapshot.positions_km == snapshot.positions_km).all()
        outcome = score(snapshot, env.unwrapped.decode(action))
        _, reward, terminated, truncated, info = env.step(action)
        assert (reward, terminated, truncated) == (-outcome.nqu, True, False)
        assert info == {name: getattr(outcome, name) for name in info}


def test_the_dynamic_environment_follows_the_seeds_episode_until_truncated():
    dynamics = Dynamics(rain_median_db=1, handover_cost=0.3)
    env, episode = gymnasium.make(IDS[1], dynamics=dynamics), Episode(seed=4, dynamics=dynamics)
    observation, _ = env.reset(seed=4)
    env.action_space.seed(0)
    for step in range(1, 101):
        assert (observation == env.unwrapped.interface.observe(episode.snapshot)).all()
        action = env.action_space.sample()
        outcome = episode.step(env.unwrapped.decode(action))
        observation, reward, terminated, truncated, info = env.step(action)
        assert (reward, terminated, truncated) == (-outcome.nqu, False, step == 100)
        assert info["handovers"] == outcome.handovers


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("case", oracles.edge_cases())
def test_an_episode_can_begin_from_any_snapshot(env_id, case):
    snapshot = oracles.edge_cases()[case]
    env = gymnasium.make(env_id, system=snapshot.system)
    observation, _ = env.reset(seed=0, options={"snapshot": snapshot})
    assert env.observation_space.contains(observation)
    allocation = Allocation([4, 0, 8, 0, 4, 4])
    reward = env.step(env.unwrapped.encode(allocation))[1]
    assert reward == pytest.approx(-score(snapshot, allocation).nqu, abs=1e-6)
    env.reset()
    assert len(env.unwrapped.snapshot.cell) == snapshot.system.users


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_identically(env_id, clone):
    def play(env):
        steps = [env.step(np.full(env.action_space.shape, -0.2))[:4] for _ in range(3)]
        return [np.hstack(step) for step in steps] + [env.reset()[0]]

    env = gymnasium.make(env_id, max_episode_steps=5)
    env.reset()
    env.step(env.action_space.sample()), env.step(env.action_space.sample())
    twin = clone(env)
    for ours, theirs in zip(play(env), play(twin), strict=True):
        assert (ours == theirs).all()


def test_a_finite_action_out_of_range_is_clipped():
    env = gymnasium.make(IDS[0]).unwrapped
    env.reset(seed=0)
    action = np.linspace(-3, 3, 14)
    assert env.step(action)[1] == env.step(action.clip(-1, 1))[1]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.full(14, np.nan), r"action\[0\] is nan"),
        (np.full(14, np.inf), "finite"),
        (np.zeros(13), r"shape \(14,\).*not \(13,\)"),
        (Allocation([4] * 6), "encode"),
    ],
)
def test_a_bad_action_names_its_cause(action, message):
    env = gymnasium.make(IDS[0]).unwrapped
    env.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match=message):
        env.step(action)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"trafic": "hs"}, "unexpected keyword argument 'trafic'; did you mean 'traffic'"),
        ({"payload": "bwmap"}, "did you mean 'bw-map'"),
        ({"control": "users"}, "unknown control"),
        ({"control": "plan"}, "needs payload='bw'"),
        (
            {"control": "plan", "payload": "bw", "system": System(beams=2000)},
            "100,000 carrier plans",
        ),
        ({"dynamics": Dynamics()}, "BeamRowDynamic-v0"),
    ],
)
def test_a_bad_keyword_names_its_cause(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gymnasium.make(IDS[0], **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": None}, "unknown option"),
        ({"snapshot": draw(system=System(beams=8))}, "beams is 8, not 6"),
        ({"snapshot": Snapshot.from_users([(0, 0)])}, "set up for 272 users"),
    ],
)
def test_a_bad_reset_option_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(IDS[0], control="user").reset(options=options)


def test_a_configuration_file_sets_the_system_traffic_and_dynamics(tmp_path):
    path = tmp_path / "row.toml"
    path.write_text(
        '[system]\nbeams = 4\n[dynamics]\nhandover_cost = 0.5\n[traffic]\nprofiles = ["hs"]\n'
    )
    env = gymnasium.make(IDS[1], config=path).unwrapped
    env.reset(seed=1)
    assert (env.snapshot.cell == draw("hs", 1, System(beams=4)).cell).all()
    env.step(np.zeros(env.action_space.shape))
    assert env.snapshot.in_force.handover_cost == 0.5


def test_render_shows_the_decision_just_scored():
    env = gymnasium.make(IDS[1], render_mode="ansi")
    env.reset(seed=0)
    for _ in range(2):
        info = env.step(np.full(15, -0.3, np.float32))[4]
        assert f"{info['nqu']:.4f}" in env.render()


def test_record_video_writes_a_film(tmp_path):
    env = gymnasium.make(IDS[1], render_mode="rgb_array", max_episode_steps=2)
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "film")) as recorder:
        recorder.reset(seed=0)
        for _ in range(2):
            recorder.step(np.zeros(15, np.float32))
    assert next(tmp_path.glob("film/*.mp4")).stat().st_size > 5000


def test_running_an_environment_imports_nothing_heavy():
    program = (
        "import sys, gymnasium\n"
        "env = gymnasium.make('sat_env:BeamRow-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "print({'torch', 'cvxpy', 'matplotlib', 'pandas', 'baselines'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("env_id", IDS)
def test_no_kernel_reads_working_memory_before_writing_it(env_id, monkeypatch):
    def play(seed):
        system = oracles.random_system(np.random.default_rng(seed))
        env = gymnasium.make(env_id, system=system).unwrapped
        env.action_space.seed(seed)
        steps = [env.reset(seed=seed)[0], *(env.step(env.action_space.sample())[0] for _ in "ab")]
        outcome = score(env.snapshot, env.decode(env.action_space.sample()))
        return np.concatenate([*steps, outcome.rate_mbps])

    def full_of(byte):
        def empty(shape, dtype=float):
            array = np.zeros(shape, dtype)
            array.reshape(-1).view(np.uint8)[:] = byte
            return array

        return empty

    usual = np.concatenate([play(seed) for seed in range(40)])
    for byte in (0, 0x7F):
        monkeypatch.setattr(np, "empty", full_of(byte))
        assert (np.concatenate([play(seed) for seed in range(40)]) == usual).all()
