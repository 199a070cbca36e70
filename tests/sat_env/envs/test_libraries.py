"""What other learning libraries expect of an environment."""

import sys
import types

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

IDS = ["BeamRow", "BeamRowDynamic", "BeamGrid", "BeamGridDynamic", "BeamHopping"]


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize("name", IDS)
def test_an_unknown_keyword_is_refused_in_the_words_that_torchrl_looks_for(make, name):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        make(f"sat_env:{name}-v0", frameskip=1)


@pytest.mark.parametrize("name", ["BeamRow", "BeamHopping"])
def test_the_metrics_are_plain_floats_which_any_serialiser_takes(name):
    env = gymnasium.make(f"sat_env:{name}-v0")
    env.reset(seed=0)
    metrics = env.step(env.action_space.sample())[4].values()
    assert set(map(type, metrics)) == {float}


@pytest.mark.filterwarnings("error")
def test_the_default_autoreset_warns_only_beside_rllib(monkeypatch):
    monkeypatch.delitem(sys.modules, "ray.rllib", raising=False)
    assert gymnasium.make_vec("sat_env:BeamRow-v0").autoreset_mode is AutoresetMode.SAME_STEP
    monkeypatch.setitem(sys.modules, "ray.rllib", types.ModuleType("ray.rllib"))
    with pytest.warns(UserWarning, match="'autoreset_mode': 'NextStep'"):
        gymnasium.make_vec("sat_env:BeamRow-v0")
    gymnasium.make_vec("sat_env:BeamRow-v0", autoreset_mode="SameStep")


@pytest.mark.parametrize("name", ["BeamRow", "BeamRowDynamic", "BeamHopping"])
def test_next_step_autoreset_gives_rllib_what_its_default_vectorisation_gives(name):
    def steps(**keywords):
        envs = gymnasium.make_vec(f"sat_env:{name}-v0", 2, max_episode_steps=2, **keywords)
        envs = gymnasium.wrappers.vector.DictInfoToList(envs)
        envs.reset(seed=0)
        return [envs.step(np.zeros(envs.action_space.shape, np.float32)) for _ in range(5)]

    native = steps(vectorization_mode="vector_entry_point", autoreset_mode="NextStep")
    for ours, theirs in zip(native, steps(vectorization_mode="sync"), strict=True):
        for part in 0, 1:
            np.testing.assert_array_equal(ours[part], theirs[part])
        np.testing.assert_array_equal(ours[2] | ours[3], theirs[2] | theirs[3])
        assert ours[4] == theirs[4]
