"""The single environments of the row. `test_conformance.py` has what all ids share."""

import subprocess
import sys

import gymnasium
import numpy as np
import oracles
import pytest

from sat_env import Allocation, Dynamics, Episode, Snapshot, System, draw, score

ONE_STEP = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"


def test_a_step_scores_the_decoded_action_on_the_seeds_draw():
    env = gymnasium.make(ONE_STEP, traffic="hs")
    env.action_space.seed(0)
    for seed in range(20):
        env.reset(seed=seed)
        snapshot = draw("hs", seed)
        action = env.action_space.sample()
        assert (env.unwrapped.snapshot.positions_km == snapshot.positions_km).all()
        outcome = score(snapshot, env.unwrapped.decode(action))
        _, reward, terminated, truncated, info = env.step(action)
        assert (reward, terminated, truncated) == (-outcome.nqu, True, False)
        assert info == {name: getattr(outcome, name) for name in info}


def test_the_dynamic_environment_follows_the_seeds_episode_until_truncated():
    dynamics = Dynamics(rain_median_db=1, handover_cost=0.3)
    env = gymnasium.make(DYNAMIC, dynamics=dynamics)
    episode = Episode(seed=4, dynamics=dynamics)
    observation, _ = env.reset(seed=4)
    env.action_space.seed(0)
    for step in range(1, 101):
        assert (observation == env.unwrapped.interface.observe(episode.snapshot)).all()
        action = env.action_space.sample()
        outcome = episode.step(env.unwrapped.decode(action))
        observation, reward, terminated, truncated, info = env.step(action)
        assert (reward, terminated, truncated) == (-outcome.nqu, False, step == 100)
        assert info["handovers"] == outcome.handovers


@pytest.mark.parametrize("env_id", [ONE_STEP, DYNAMIC])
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


def test_a_finite_action_out_of_range_is_clipped():
    env = gymnasium.make(ONE_STEP).unwrapped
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
    env = gymnasium.make(ONE_STEP).unwrapped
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
        gymnasium.make(ONE_STEP, **keywords)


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
        gymnasium.make(ONE_STEP, control="user").reset(options=options)


def test_a_configuration_file_sets_the_system_traffic_and_dynamics(tmp_path):
    path = tmp_path / "row.toml"
    path.write_text(
        '[system]\nbeams = 4\n[dynamics]\nhandover_cost = 0.5\n[traffic]\nprofiles = ["hs"]\n'
    )
    env = gymnasium.make(DYNAMIC, config=path).unwrapped
    env.reset(seed=1)
    assert (env.snapshot.cell == draw("hs", 1, System(beams=4)).cell).all()
    env.step(np.zeros(env.action_space.shape))
    assert env.snapshot.in_force.handover_cost == 0.5


def test_render_shows_the_decision_just_scored():
    env = gymnasium.make(DYNAMIC, render_mode="ansi")
    env.reset(seed=0)
    for _ in range(2):
        info = env.step(np.full(15, -0.3, np.float32))[4]
        assert f"{info['nqu']:.4f}" in env.render()


@pytest.mark.slow
def test_record_video_writes_a_film(tmp_path):
    env = gymnasium.make(DYNAMIC, render_mode="rgb_array", max_episode_steps=2)
    with gymnasium.wrappers.RecordVideo(env, str(tmp_path / "film")) as recorder:
        recorder.reset(seed=0)
        for _ in range(2):
            recorder.step(np.zeros(15, np.float32))
    assert next(tmp_path.glob("film/*.mp4")).stat().st_size > 5000


@pytest.mark.slow
def test_running_an_environment_imports_nothing_heavy():
    program = (
        "import sys, gymnasium\n"
        "env = gymnasium.make('sat_env:BeamRow-v0', render_mode='rgb_array')\n"
        "env.reset(); env.step(env.action_space.sample())\n"
        "heavy = {'torch', 'cvxpy', 'matplotlib', 'pandas', 'pettingzoo', 'baselines'}\n"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [ONE_STEP, DYNAMIC])
def test_no_kernel_reads_working_memory_before_writing_it(env_id, monkeypatch):
    def play(seed):
        system = oracles.random_system(np.random.default_rng(seed))
        env = gymnasium.make(env_id, system=system).unwrapped
        env.action_space.seed(seed)
        steps = [env.reset(seed=seed)[0]]
        steps += [env.step(env.action_space.sample())[0] for _ in range(2)]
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
