import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from sat_env import Dynamics, System, draw

PATCH = System.preset("3gpp", beams=7)
CASES = [
    ("BeamRow-v0", {}),
    ("BeamRow-v0", {"payload": "bw", "control": "plan"}),
    ("BeamRowDynamic-v0", {"max_episode_steps": 3}),
    ("BeamRowDynamic-v0", {"max_episode_steps": 4, "payload": "bw", "control": "plan"}),
    (
        "BeamRowDynamic-v0",
        {"max_episode_steps": 3, "control": "user", "dynamics": Dynamics(rain_median_db=1)},
    ),
    ("BeamGrid-v0", {"system": PATCH}),
    ("BeamGridDynamic-v0", {"system": PATCH, "max_episode_steps": 3, "control": "user"}),
]


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys() or not theirs
        for key in theirs:
            assert_same(ours[key], theirs[key])
    else:
        assert np.array_equal(ours, np.stack(theirs))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "keywords"), CASES)
def test_slot_i_of_seed_s_is_the_single_environment_of_seed_s_plus_i(env_id, keywords, mode):
    batch = gymnasium.make_vec(env_id, 5, threads=2, autoreset_mode=mode, **keywords)
    singles = SyncVectorEnv([lambda: gymnasium.make(env_id, **keywords)] * 5, autoreset_mode=mode)
    assert batch.metadata["autoreset_mode"] is mode
    assert_same(batch.reset(seed=7)[0], singles.reset(seed=7)[0])
    batch.action_space.seed(0)
    for _ in range(10):
        actions = batch.action_space.sample()
        ours, theirs = batch.step(actions), singles.step(actions)
        if mode is AutoresetMode.SAME_STEP and "final_info" in theirs[4]:
            # The batch also leaves the metrics where a step that ends nothing has them.
            theirs[4].update(theirs[4]["final_info"])
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
        if mode is AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            assert_same(*(env.reset(options={"reset_mask": ended})[0] for env in (batch, singles)))
    batch.close()


def test_slots_take_their_own_seeds_and_can_be_reset_apart():
    batch = gymnasium.make_vec("BeamRow-v0", 3)
    before, _ = batch.reset(seed=[9, 2, 9])
    assert (batch.snapshot_at(1).positions_km == draw(seed=2).positions_km).all()
    assert (before[0] == before[2]).all()
    after, _ = batch.reset(options={"reset_mask": np.array([True, False, False])})
    assert (before == after).all(axis=1).tolist() == [False, True, True]


def test_a_threaded_batch_can_be_copied_mid_episode():
    batch = gymnasium.make_vec("BeamRowDynamic-v0", 4, threads=2)
    batch.reset()
    actions = batch.action_space.sample()
    batch.step(actions)
    twin = copy.deepcopy(batch)
    assert (batch.step(actions)[1] == twin.step(actions)[1]).all()


def test_later_steps_change_nothing_that_a_batch_has_returned_or_that_a_copy_holds():
    batch = gymnasium.make_vec("BeamRowDynamic-v0", 2, max_episode_steps=3)
    returned, actions = [batch.reset(seed=0)[0]], np.zeros(batch.action_space.shape)
    twin, expected = copy.copy(batch), copy.deepcopy(returned)
    buffers = []
    pickled = pickle.dumps(batch, 5, buffer_callback=buffers.append)
    for _ in range(7):
        observations, *_, info = batch.step(actions)
        returned.append(observations)
        returned += [info["final_obs"]] if "final_obs" in info else []
        expected += copy.deepcopy(returned[len(expected) :])
    assert len(returned) == 10
    assert all(map(np.array_equal, returned, expected))
    for kept in (twin, pickle.loads(pickled, buffers=buffers)):
        assert (kept.reset(options={"reset_mask": np.zeros(2, bool)})[0] == expected[0]).all()


def test_gymnasiums_observation_wrappers_work_in_next_step_mode():
    batch = gymnasium.make_vec("BeamRow-v0", 8, autoreset_mode="NextStep")
    wrapped = gymnasium.wrappers.vector.NormalizeObservation(batch)
    raw = batch.reset(seed=0)[0]
    expected = (raw - raw.mean(axis=0)) / raw.std(axis=0)
    varied = raw.std(axis=0) > 0.1  # Elsewhere the wrapper's starting variance still shows.
    assert varied.any()
    assert wrapped.reset(seed=0)[0][:, varied] == pytest.approx(expected[:, varied], abs=0.01)


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="num_envs"):
        gymnasium.make_vec("BeamRow-v0", 10**9)
    batch = gymnasium.make_vec("BeamRow-v0", 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        batch.step(np.zeros((2, 14)))
    batch.reset()
    with pytest.raises(ValueError, match=r"shape \(2, 14\)"):
        batch.step(np.zeros(14))
    with pytest.raises(ValueError, match="one seed for each"):
        batch.reset(seed=[1])
