"""`NativeVecEnv`: sat-env's own `VectorEnv`, as the `VecEnv` of Stable-Baselines3."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from sat_env.seam.commands import PROBLEMS

# A problem's settings are an attribute of its environments, under the problem's name.
_SETTINGS = ("dynamics", *(name for name, problem in PROBLEMS.items() if problem.settings_class))
_SETTABLE = ("system", "traffic", *_SETTINGS)


class NativeVecEnv(VecEnv):
    """A `VecEnv` whose environments all belong to one of sat-env's `VectorEnv`s.

    Each environment's info holds the step's metrics. Where an episode ends, it also holds
    `terminal_observation`, `TimeLimit.truncated` and, as under a `Monitor`, `episode`.
    """

    def __init__(self, batch: VectorEnv[Any, Any, Any]) -> None:
        self.batch = batch
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self._actions: np.ndarray | None = None
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, np.int64)
        self._started = time.monotonic()

    def reset(self) -> np.ndarray:
        if any(self._options):
            self._reset_options()
            raise ValueError("the batch takes no reset options; use DummyVecEnv for them")
        observations, _ = self.batch.reset(seed=self._seeds)  # type: ignore[arg-type]
        self._reset_seeds()
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        ended = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        infos = self._infos(info, ended, truncated & ~terminated)
        self._returns[ended] = 0
        self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def _infos(
        self, info: dict[str, Any], ended: np.ndarray, truncated: np.ndarray
    ) -> list[dict[str, Any]]:
        """Turn the batch's dictionary of arrays into a dictionary for each environment."""
        metrics = [name for name in info if not name.startswith(("_", "final_"))]
        rows = np.stack([info[name] for name in metrics], axis=1).tolist()
        infos: list[dict[str, Any]] = [dict(zip(metrics, row, strict=True)) for row in rows]
        # Lists are quicker to index than arrays, and hold plain numbers.
        returns = self._returns.tolist()
        lengths = self._lengths.tolist()
        was_truncated = truncated.tolist()
        seconds = round(time.monotonic() - self._started, 6)
        for env_index in np.flatnonzero(ended).tolist():
            env_info = infos[env_index]
            env_info["terminal_observation"] = info["final_obs"][env_index]
            env_info["TimeLimit.truncated"] = was_truncated[env_index]
            # A Monitor's keys: the episode's return, its length, and the time since the start.
            env_info["episode"] = {"r": returns[env_index], "l": lengths[env_index], "t": seconds}
        return infos

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        frames: Any = self.batch.render()
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        of_one_env = attr_name in ("observation_space", "action_space")
        value = getattr(self if of_one_env else self.batch, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `system`, `traffic`, `dynamics` or `hopping`, from the next episodes on."""
        if attr_name not in _SETTABLE or not hasattr(self.batch.unwrapped, attr_name):
            raise AttributeError(
                f"the batch's {attr_name!r} is fixed; give it to make_vec_env. "
                f"These can be set: system, traffic, and {' or '.join(_SETTINGS)}"
            )
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"all environments share one {attr_name}; leave out indices")
        setattr(self.batch, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":  # So that a curriculum works on any kind of VecEnv.
            self.set_attr(*args, indices=indices)  # type: ignore[misc]
            return [True] * self.num_envs
        raise AttributeError(
            f"the batch's environments are not separate objects, so they have no {method_name!r}; "
            "use .batch.snapshot_at(index), or DummyVecEnv"
        )

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        # The infos hold what a Monitor would add. Unless told so, `evaluate_policy` would add up
        # the rewards that it sees, which a wrapper may have normalised.
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]
