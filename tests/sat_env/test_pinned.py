"""What version 0 of the ids gave on release. If these change, the ids need a new version."""

import gymnasium
import numpy as np
import pytest
from tolerances import ROUNDING, SINGLE_PRECISION, USUAL_SCORE, assert_same_scores

from sat_env import Allocation, draw, score


@pytest.mark.parametrize(
    ("traffic", "seed", "counts", "last_km", "nqu"),
    [
        ("ht", 0, [5, 41, 74, 21, 105, 26], [468.445727334, -26.148160885], 0.157078097402),
        ("hs", 1, [20, 22, 143, 25, 15, 47], [530.90088059, 37.016692909], 0.148663852828),
        ("whs", 2, [24, 19, 70, 100, 28, 31], [504.775007709, -14.029925235], 0.220096356375),
        (
            "mixed",
            9223372036854775808,
            [22, 18, 165, 18, 28, 21],
            [457.798050682, 14.971793571],
            0.21005780957,
        ),
    ],
)
def test_draws_and_scores_do_not_drift(traffic, seed, counts, last_km, nqu):
    snapshot = draw(traffic, seed)
    assert np.bincount(snapshot.cell, minlength=6).tolist() == counts
    assert snapshot.positions_km[-1] == pytest.approx(last_km, **ROUNDING)
    outcome = score(snapshot, Allocation([4, 2, 6, 2, 4, 4]))
    assert outcome.nqu == pytest.approx(nqu, **USUAL_SCORE)


@pytest.mark.parametrize(
    ("env_id", "keywords", "rewards", "checksum"),
    [
        ("BeamRow-v0", {}, [-0.439971952781, -0.351451307593, -0.358769585256], -2.84618),
        (
            "BeamRow-v0",
            {"control": "user"},
            [-0.420936407437, -0.307189974969, -0.291003270864],
            -8.47689,
        ),
        ("BeamRowDynamic-v0", {}, [-0.439971952781, -0.397641749323, -0.356963452268], -6.02297),
    ],
)
def test_environments_do_not_drift(env_id, keywords, rewards, checksum):
    env = gymnasium.make(env_id, **keywords).unwrapped
    env.reset(seed=3)
    env.reset()
    found = []
    for step in range(1, len(rewards) + 1):
        action = -0.6 * np.sin(step * np.arange(env.action_space.shape[0]))
        observation, reward, *_ = env.step(action)
        found.append(reward)
    assert_same_scores(found, rewards)
    folded = observation @ np.cos(np.arange(len(observation)))
    assert folded == pytest.approx(checksum, **SINGLE_PRECISION)
