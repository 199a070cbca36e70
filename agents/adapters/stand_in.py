"""Stand-ins for an environment, and for a batch of them, to put under a user's wrappers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from sat_env import Allocation, Snapshot
from sat_env.seam.model import Interface


@dataclass(frozen=True)
class Frame:
    """What the environment gives at one step: `reward` and `info` are for the action before."""

    observation: np.ndarray
    interface: Interface
    snapshot: Snapshot | None = None
    reward: float = np.nan
    info: dict[str, Any] = field(default_factory=dict)


class ActionReached(BaseException):
    """Carries an action up from the stand-in, which cannot know yet what follows it."""


class StandIn(gymnasium.Env[Any, Any]):
    """Takes the environment's place under the wrappers, and plays a list of frames to them."""

    def __init__(self, frames: Sequence[Frame], generator: np.random.Generator) -> None:
        self._frame, *self.unplayed = frames
        self.np_random, self.interface = generator, self._frame.interface
        self.system, self.payload = self.interface.system, self.interface.payload
        self.observation_space = self.interface.observation_space
        self.action_space = self.interface.action_space

    @property
    def snapshot(self) -> Snapshot:
        if self._frame.snapshot is None:
            raise TypeError("a wrapper needs the snapshot, so call agent(snapshot), not predict")
        return self._frame.snapshot

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"a policy's wrappers may read the snapshot and the system, but not {name}; if this "
            "one only shapes rewards or logs, give as_policy env= without it"
        )

    def snapshot_at(self, slot: int) -> Snapshot:
        return self.snapshot

    def encode(self, allocation: Allocation) -> Any:
        return self.interface.encode(self.snapshot, allocation)

    def decode(self, action: Any) -> Allocation:
        return self.interface.decode(self.snapshot, action)

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._frame.observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self.unplayed:
            raise ActionReached(action)
        self._frame = frame = self.unplayed.pop(0)
        return frame.observation.copy(), frame.reward, False, False, dict(frame.info)


class Repeated:
    """Shows one environment in every slot of a batch, to wrappers that were made for a batch."""

    def __init__(self, env: gymnasium.Env[Any, Any], slots: int) -> None:
        self.env, self.num_envs = env, slots
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, slots)
        self.action_space = batch_space(env.action_space, slots)

    @property
    def unwrapped(self) -> Any:
        return self.env.unwrapped

    def _reset(self) -> Any:
        return repeated(self.env.observation_space, self.env.reset()[0], self.num_envs)

    def _step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, dict[str, Any]]:
        observation, reward, *_, info = self.env.step(first(self.env.action_space, actions))
        observations = repeated(self.env.observation_space, observation, self.num_envs)
        return observations, np.full(self.num_envs, reward), np.zeros(self.num_envs, bool), info


class RepeatedForGymnasium(Repeated):
    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._reset(), {}

    def step(self, actions: Any) -> tuple[Any, ...]:
        observations, rewards, ended, info = self._step(actions)
        infos = {name: np.full(self.num_envs, value) for name, value in info.items()}
        return observations, rewards, ended, ended, infos


class RepeatedForStableBaselines(Repeated):
    def reset(self) -> Any:
        return self._reset()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, ...]:
        *batches, info = self._step(self._actions)
        return *batches, [info] * self.num_envs


def repeated(space: gymnasium.Space[Any], value: Any, slots: int) -> Any:
    empty: Any = create_empty_array(space, slots)
    return concatenate(space, [value] * slots, empty)


def first(space: gymnasium.Space[Any], values: Any) -> Any:
    if isinstance(values, dict | tuple):
        return next(iterate(batch_space(space, 1), values))
    return values[0]
