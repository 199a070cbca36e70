"""`make_vec_env`: makes a batch of sat-env's environments for Stable-Baselines3.

It is kept apart from `NativeVecEnv`, which it returns, so that importing it needs no torch.
"""

from typing import TYPE_CHECKING, Any

import gymnasium

from agents.adapters.observation_functions import described_space
from agents.dependencies import require
from sat_env.seam.model import checks

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

ENV_IDS = ("BeamRow-v0", "BeamRowDynamic-v0", "BeamGrid-v0", "BeamGridDynamic-v0", "BeamHopping-v0")


def make_vec_env(
    env_id: str = "sat_env:BeamRow-v0",
    n_envs: int = 1024,
    seed: int | None = None,
    **keywords: Any,
) -> "VecEnv":
    """Return a Stable-Baselines3 `VecEnv` that steps many environments in one compiled call.

    Args:
        env_id: The id of any of sat-env's environments, such as `"sat_env:BeamGrid-v0"`.
        n_envs: How many environments the batch has.
        seed: With a seed, environment i is the single environment seeded with `seed + i`.
        **keywords: Passed to `gymnasium.make_vec`: `traffic`, `reward`, `observation`, `payload`,
            `threads` and so on.

    Example:
        >>> make_vec_env(n_envs=8, payload="bw-map").reset().shape
        (8, 42)
    """
    require("torch", "stable_baselines3")
    from agents.adapters.vec_env import NativeVecEnv

    name = checks.instance("env_id", env_id, str).removeprefix("sat_env:")
    if name not in ENV_IDS:
        raise checks.unknown("environment", env_id, [f"sat_env:{known}" for known in ENV_IDS])
    if "num_envs" in keywords:
        raise TypeError("the batch's size is called n_envs here, as in Stable-Baselines3")
    if "autoreset_mode" in keywords:
        raise TypeError("a VecEnv always resets in the same step; drop autoreset_mode")
    batch = gymnasium.make_vec(f"sat_env:{name}", n_envs, autoreset_mode="SameStep", **keywords)
    env = NativeVecEnv(batch)
    if keywords.get("observation") is not None:
        env.observation_space = described_space(env.batch)
    if seed is not None:
        env.seed(checks.seed(seed))
    return env
