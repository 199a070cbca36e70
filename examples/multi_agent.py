"""Train one network that every beam shares, and compare its agents with the rules.

python examples/multi_agent.py hopping
python examples/multi_agent.py allocation
"""

import argparse
import time
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import baselines
import sat_env


class Setup(NamedTuple):
    env_id: str
    reward: str
    timesteps: int  # Each agent's decision counts as one.
    rules: list[str]


SETUPS = {
    "hopping": Setup("sat_env:BeamHopping-v0", "own", 800_000, ["random", "deadline"]),
    "allocation": Setup("sat_env:BeamRow-v0", "shared", 500_000, ["uniform", "joint"]),
}


class AgentsAsEnvs(VecEnv):
    """Shows each agent of some parallel environments to Stable-Baselines3 as an environment."""

    def __init__(self, envs: list[Any]) -> None:
        self.envs = envs
        self.agents = envs[0].possible_agents
        observation_space = envs[0].observation_space(self.agents[0])
        action_space = envs[0].action_space(self.agents[0])
        super().__init__(len(envs) * len(self.agents), observation_space, action_space)

    def reset(self) -> np.ndarray:
        # The evaluation's seeds begin at a billion, so training sees none of its draws.
        first = [env.reset(seed=seed)[0] for seed, env in enumerate(self.envs)]
        return np.array([observations[agent] for observations in first for agent in self.agents])

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = np.split(actions, len(self.envs))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        rows = []
        for env, actions in zip(self.envs, self.actions, strict=True):
            by_agent = dict(zip(self.agents, actions, strict=True))
            reached, rewards, _, truncated, _ = env.step(by_agent)
            done = not env.agents
            observations = env.reset()[0] if done else reached
            for agent in self.agents:
                info = {"TimeLimit.truncated": truncated[agent]}
                if done:
                    info["terminal_observation"] = reached[agent]
                rows.append((observations[agent], rewards[agent], done, info))
        observations, rewards, dones, infos = zip(*rows, strict=True)
        return np.array(observations), np.array(rewards), np.array(dones), list(infos)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(env, attr_name) for env in self.envs for _ in self.agents]

    def close(self) -> None:
        for env in self.envs:
            env.close()

    def _not_needed(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError("PPO does not call this")

    set_attr = env_method = env_is_wrapped = _not_needed


def train(setup: Setup, timesteps: int) -> Any:
    """Return the trained agents as a policy for the evaluation."""
    # Short episodes show the network more draws of users.
    singles = [gymnasium.make(setup.env_id, max_episode_steps=30) for _ in range(16)]
    envs = [sat_env.parallel_env(single, setup.reward) for single in singles]
    scaled = VecNormalize(AgentsAsEnvs(envs), gamma=0)
    model = PPO(
        "MlpPolicy",
        scaled,
        learning_rate=lambda remaining: 1e-3 * remaining,
        n_steps=32,
        batch_size=512,
        n_epochs=3,
        gamma=0,  # Each decision is judged by its own step alone, which is quick to learn.
        seed=0,
    )
    network = model.learn(timesteps).policy

    @baselines.rollout
    def shared_network(bare_env: gymnasium.Env) -> None:
        env = sat_env.parallel_env(bare_env)
        observations, _ = env.reset()
        while env.agents:
            rows = np.array([observations[agent] for agent in env.agents])
            actions, _ = network.predict(scaled.normalize_obs(rows), deterministic=True)
            observations, *_ = env.step(dict(zip(env.agents, actions, strict=True)))

    return shared_network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=SETUPS)
    problem = parser.parse_args().problem
    setup = SETUPS[problem]
    torch.set_num_threads(1)  # More threads do not help so small a network.

    start_s = time.process_time()
    agents = train(setup, setup.timesteps)
    print(f"Training took {time.process_time() - start_s:.0f} s of processor time.")
    frame = baselines.compare([agents, *setup.rules], problem=problem, draws=200, jobs=1)
    print(frame.attrs["table"])


if __name__ == "__main__":
    main()
