"""What Stable-Baselines3's PPO reaches in `BeamHopping-v0`, with every setting at its default.

Run as `python -m benchmarks.hopping_stock_ppo`. It needs the extra `agents`, and about 20 minutes.
"""

import gymnasium
import torch
from stable_baselines3 import PPO

import baselines
from sat_env.seam.hopping import EPISODE_SLOTS

HOPPING = "sat_env:BeamHopping-v0"
TIMESTEPS = (2**14, 2**16, 2**18, 2**20)
EPISODES = 100
FIRST_SEED = 10**9  # The first episode of an evaluation. Training has the seed 0.


def mean_loss(model: PPO) -> float:
    envs = gymnasium.make_vec(HOPPING, EPISODES)
    observations, _ = envs.reset(seed=FIRST_SEED)
    for _ in range(EPISODE_SLOTS):
        actions, _ = model.predict(observations, deterministic=True)
        observations, *_, info = envs.step(actions)
    return float(info["episode_loss"].mean())


def main() -> None:
    torch.set_num_threads(1)
    rules = ["random", "longest-queue", "deadline"]
    frame = baselines.compare(rules, "mixed", problem="hopping", draws=EPISODES, jobs=1)
    for name in rules:
        print(f"{name:26}{frame[frame.policy == name].loss.mean():.3f}")
    model = PPO("MlpPolicy", gymnasium.make(HOPPING), seed=0)
    for timesteps in TIMESTEPS:
        model.learn(timesteps - model.num_timesteps, reset_num_timesteps=False)
        print(f"PPO after {timesteps:9,} steps {mean_loss(model):.3f}", flush=True)


if __name__ == "__main__":
    main()
