"""A saved run never gives the old score of a policy that has changed."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import sat_env

FLAGS = ("--traffic=hs", "--draws=2", "--jobs=1", "--out=out")
SNAPSHOTS = [sat_env.draw("hs", 10**9 + draw) for draw in range(2)]


def nqu_of(*plans):
    return [
        sat_env.score(s, sat_env.Allocation(p)).nqu for s, p in zip(SNAPSHOTS, plans, strict=True)
    ]


@pytest.mark.slow
def test_a_file_that_a_policy_reads_is_watched_whenever_it_is_read(study, write_policy, capfd):
    code = """
        def f(s):
            return sat_env.Allocation(np.load("carriers.npy")) if is_draw(s, 1) else EVEN
    """
    write_policy("mine.py", code)
    times = []
    for count in (3, 2, 3):
        np.save("carriers.npy", [count] * 6)
        frame = study("--policy=mine.py:f", *FLAGS).frame()
        assert frame.nqu.tolist() == nqu_of([4] * 6, [count] * 6)
        times.append(frame.decision_ms.tolist())
    assert times[0] == times[2]  # Undoing the change brings the stored results back.
    assert capfd.readouterr().err.count("changed: the policy mine.py:f or sat-env") == 2


@pytest.mark.slow
def test_a_change_that_no_file_shows_is_caught_by_the_score(study, write_policy, monkeypatch):
    write_policy("mine.py", "def f(s): return sat_env.Allocation([int(os.environ['COUNT'])] * 6)")
    for count in (3, 2):
        monkeypatch.setenv("COUNT", str(count))
        frame = study("--policy=mine.py:f", *FLAGS).frame()
        assert frame.nqu.tolist() == nqu_of([count] * 6, [count] * 6)


@pytest.mark.slow
def test_a_retrained_model_starts_afresh_however_it_is_loaded(study, write_policy):
    code = """
        import agents
        from stable_baselines3 import PPO
        policy = agents.as_policy(PPO.load("model.zip"))
    """
    write_policy("mine.py", code)
    env = gymnasium.make("sat_env:BeamRow-v0", traffic="hs")
    for seed in (0, 1):
        model = PPO("MlpPolicy", env, seed=seed)
        model.save(Path("model.zip"))
        actions = (model.predict(env.reset(seed=10**9 + i)[0], deterministic=True) for i in (0, 1))
        expected = [-env.step(action)[1] for action, _ in actions]
        frame = study("--policy=mine.py:policy,model.zip", *FLAGS).frame()
        assert frame.nqu.tolist() == pytest.approx(expected * 2, abs=1e-7)
