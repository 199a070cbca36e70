"""`sat_env.parallel_env` in a rollout, and the example that trains on it."""

import runpy
from pathlib import Path

import gymnasium
import pytest

import baselines
import sat_env
from baselines.evaluation.study.study import RunSettings

EXAMPLE = Path(__file__).parents[3] / "examples/multi_agent.py"


def playing(act):
    @baselines.rollout
    def loop(bare_env):
        env = sat_env.parallel_env(bare_env)
        env.reset()
        while env.agents:
            env.step({agent: act(env.action_space(agent)) for agent in env.agents})

    return loop


@pytest.mark.parametrize("steps", [None, 3])
def test_the_agents_are_scored_as_any_policy_and_their_random_actions_repeat(steps, measured):
    policies = {
        "uniform": baselines.policy("uniform"),
        "idle": playing(lambda space: [0, 0, 0]),
        "random": playing(lambda space: space.sample()),
        "again": playing(lambda space: space.sample()),
    }
    frame = measured(policies, settings=RunSettings(steps=steps), draws=2).frame()
    nqu = frame.groupby("policy").nqu.apply(list)
    assert nqu["idle"] == pytest.approx(nqu["uniform"])
    assert nqu["again"] == nqu["random"] != nqu["idle"]


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["hopping", "allocation"])
def test_the_example_trains_agents_that_play_a_whole_episode(problem):
    example = runpy.run_path(str(EXAMPLE))
    setup = example["SETUPS"][problem]
    agents = example["train"](setup, timesteps=1)
    env = gymnasium.make(setup.env_id, max_episode_steps=3)
    env = gymnasium.wrappers.RecordEpisodeStatistics(env)
    agents(env)
    assert env.episode_count == 1
