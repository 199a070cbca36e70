"""Stand-ins for an environment, and for a batch of them, to put under a user's wrappers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from agents.adapters.recognition import USE_ROLLOUT
from sat_env import Allocation, Snapshot
from sat_env.seam.model import EnvInterface


@dataclass(frozen=True)
class EnvStep:
    """What the environment returns at one step. `reward` and `info` are for the previous action."""

    observation: np.ndarray
    interface: EnvInterface
    snapshot: Snapshot | None = None
    reward: float = np.nan
    info: dict[str, Any] = field(default_factory=dict)


class ActionReached(BaseException):
    """Stops the wrappers when an action reaches the stand-in and the next step is not known yet.

    Its argument is the action. It is no `Exception`, so that a wrapper does not catch it by chance.
    """


class StandIn(gymnasium.Env[Any, Any]):
    """Takes the environment's place under the wrappers, and replays recorded steps to them."""

    def __init__(self, steps: Sequence[EnvStep], generator: np.random.Generator) -> None:
        self._current, *self.unplayed = steps
        self.np_random = generator
        self.interface = self._current.interface
        self.system = self.interface.system
        self.payload = self._of_interface("payload")
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space

    @property
    def snapshot(self) -> Snapshot:
        if self._current.snapshot is None:
            raise TypeError("a wrapper needs the snapshot, so call agent(snapshot), not predict")
        return self._current.snapshot

    @property
    def graph(self) -> Any:
        return self._of_interface("graph")

    def _of_interface(self, name: str) -> Any:
        """Return an attribute that the user's wrappers may read, but not every interface has."""
        return getattr(self.interface, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"a policy's wrappers may read the snapshot, the system and the graph, but not {name}; "
            "if this one only shapes rewards or logs, give as_policy env= without it. Otherwise "
            f"{USE_ROLLOUT}"
        )

    def snapshot_at(self, slot: int) -> Snapshot:
        return self.snapshot

    def encode(self, allocation: Allocation) -> Any:
        return self.interface.encode(self.snapshot, allocation)

    def decode(self, action: Any) -> Allocation:
        return self.interface.decode(self.snapshot, action)

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._current.observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self.unplayed:
            raise ActionReached(action)
        step = self.unplayed.pop(0)
        self._current = step
        return step.observation.copy(), step.reward, False, False, dict(step.info)


class RepeatedEnv:
    """Shows one environment as a batch of identical ones, to wrappers made for a batch.

    It answers as Gymnasium's `VectorEnv` does or, with `as_vec_env`, as Stable-Baselines3's
    `VecEnv` does.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], num_envs: int, as_vec_env: bool) -> None:
        self.env = env
        self.num_envs = num_envs
        self.as_vec_env = as_vec_env
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)

    @property
    def unwrapped(self) -> Any:
        return self.env.unwrapped

    def reset(self, **keywords: Any) -> Any:
        observation, _ = self.env.reset()
        observations = repeated(self.env.observation_space, observation, self.num_envs)
        return observations if self.as_vec_env else (observations, {})

    def step(self, actions: Any) -> tuple[Any, ...]:
        observation, reward, *_, info = self.env.step(first(self.env.action_space, actions))
        observations = repeated(self.env.observation_space, observation, self.num_envs)
        rewards = np.full(self.num_envs, reward)
        ended = np.zeros(self.num_envs, bool)
        if self.as_vec_env:
            return observations, rewards, ended, [info] * self.num_envs
        infos = {name: np.full(self.num_envs, value) for name, value in info.items()}
        return observations, rewards, ended, ended, infos

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        return self.step(self._actions)


def repeated(space: gymnasium.Space[Any], value: Any, num_envs: int) -> Any:
    """Return a batch that holds the same value of a space for every environment."""
    empty: Any = create_empty_array(space, num_envs)
    return concatenate(space, [value] * num_envs, empty)


def first(space: gymnasium.Space[Any], values: Any) -> Any:
    """Return the first of a batch of values of a space."""
    if isinstance(values, dict | tuple):
        return next(iterate(batch_space(space, 1), values))
    return values[0]
