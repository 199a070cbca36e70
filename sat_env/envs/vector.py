"""The vector environments, which `gymnasium.make_vec` returns. They step a whole batch at once.

`BatchedEnv` has `reset`, `step` and `render`. Each class after it gives one id its keywords.
"""

import functools
import os
import sys
from collections.abc import Sequence
from typing import Any, Never

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sat_env.envs.allocation.config import AllocationEnvConfig, ObservationFunction
from sat_env.envs.batch import Batch, ConfigT
from sat_env.envs.core import RENDER_FPS, EnvCore, checked_render_mode, overridable_setting, setting
from sat_env.envs.graph import BeamGraph
from sat_env.envs.hopping.config import HoppingEnvConfig
from sat_env.envs.problems import refuse_unknown
from sat_env.kernels.arrays import BoolArray, FloatArray, RecordArray, SingleArray
from sat_env.model import checks
from sat_env.model.hopping.queues import Queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.memory import usable_cores
from sat_env.model.rewards import Reward
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Traffic

_BATCH_KEYWORDS = ("threads", "autoreset_mode", "max_episode_steps")
_USERS_WORTH_A_THREAD = 20_000
_MOST_THREADS = 1024
_NO_STEP_LIMIT = -1  # This is Gymnasium's value of `max_episode_steps` for no limit.
_RENDER_MODES = ["rgb_array", "ansi"]
_RLLIB_NEEDS_NEXT_STEP = (
    "this batch restarts an episode in the step that ends it, so RLlib would cut its episodes in "
    "the wrong places; give RLlib env_config={'autoreset_mode': 'NextStep'}. If the batch is not "
    "for RLlib, pass autoreset_mode='SameStep'"
)


class BatchedEnv(EnvCore[ConfigT], VectorEnv[SingleArray, Any, Any]):
    """Resets, steps and renders a whole batch, of any problem."""

    def __init__(
        self,
        env_config: ConfigT,
        num_envs: int,
        threads: int | None,
        autoreset_mode: AutoresetMode | str | None,
        max_episode_steps: int | None,
        render_mode: str | None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode, _RENDER_MODES)
        most_envs = checks.MAX_BATCH_USERS // env_config.size_in_users
        num_envs = checks.whole_number("num_envs", num_envs, 1, most_envs)
        if threads is None:
            threads = _threads_for(num_envs * env_config.size_in_users)
        threads = checks.whole_number("threads", threads, 1, _MOST_THREADS)
        threads = min(threads, num_envs)
        if max_episode_steps not in (None, _NO_STEP_LIMIT):
            checks.whole_number("max_episode_steps", max_episode_steps, 1, 2**62)
        self.autoreset_mode = _checked_autoreset_mode(autoreset_mode)
        env_config.require_room(num_envs)
        self.num_envs = num_envs
        self.max_episode_steps = None if max_episode_steps == _NO_STEP_LIMIT else max_episode_steps
        self.metadata = {
            "render_modes": list(_RENDER_MODES),
            "render_fps": RENDER_FPS,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space = env_config.interface.observation_space
        self.single_action_space = env_config.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._batch = Batch(env_config, num_envs, threads)
        self._ended = np.zeros(num_envs, np.bool_)  # These environments wait for a reset.

    def snapshot_at(self, slot: int) -> Snapshot:
        """Return the users that one environment's next action is for.

        Args:
            slot: Its place in the batch, from 0 to `num_envs - 1`.
        """
        return self._batch.snapshot(self._checked_index(slot))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin new episodes, and return all the observations and an empty info.

        Args:
            seed: The seed of the first environment, or one for each. None continues the streams.
            options: `{"reset_mask": mask}` resets only those where the boolean mask is true.
        """
        mask = self._reset_mask(options or {})
        seeds = zip(self._seeds(seed), mask, strict=True)
        self._seed([env_seed if is_reset else None for env_seed, is_reset in seeds])
        no_actions = np.empty((self.num_envs, 0))
        step = self._batch.run(acting=np.zeros_like(mask), beginning=mask, actions=no_actions)
        begun = step.begun
        if self._observations is not None:
            begun[~mask] = self._observations[~mask]
        self._observations = begun
        self._ended = self._ended & ~mask
        return begun.copy(), {}

    def step(
        self, actions: Any
    ) -> tuple[SingleArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Step the batch, and return the observations, rewards, terminated, truncated and info.

        Args:
            actions: One action for each environment.
        """
        # The step writes the new observations into this array. A one-step episode leaves it as is.
        reached = self._require_reset()
        values = self.interface.normalise(actions, self.num_envs)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise ResetNeeded("some episodes have ended: reset them with options={'reset_mask': …}")
        acting = ~self._ended
        terminated, truncated = self._endings(acting)
        ending = terminated | truncated
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        beginning = ending if same_step else self._ended
        step = self._batch.run(acting, beginning, values, reached)
        observations = reached
        if beginning.any():
            observations = step.begun
            observations[~beginning] = reached[~beginning]
            self._observations = observations
        info = _masked(step.metrics, acting)
        if not same_step:
            self._ended = ending
        elif ending.any():
            info["final_obs"] = reached
            info["_final_obs"] = ending.copy()
            info["final_info"] = _masked(step.metrics, ending)
            info["_final_info"] = ending.copy()
        return observations.copy(), step.rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Show each environment as it is now, with the decision in force if there is one."""
        if self.render_mode is None:
            return None
        self._require_reset()
        mode = self.render_mode
        return tuple(self._batch.picture(mode, env_index) for env_index in range(self.num_envs))

    def close_extras(self, **keywords: Any) -> None:
        """End the threads. `close` calls this, and its `keywords` have no effect."""
        if hasattr(self, "_batch"):
            self._batch.close()

    def _checked_index(self, env_index: int) -> int:
        self._require_reset()
        return checks.whole_number("slot", env_index, 0, self.num_envs - 1)

    def _endings(self, acting: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return which episodes this step terminates, and which it truncates."""
        never = np.zeros(self.num_envs, np.bool_)
        if not self._dynamic:
            return acting.copy(), never
        last = self._batch.at_last_step()
        if self.max_episode_steps is not None:
            steps_taken = self._batch.episode.step[:, 0]
            last = last | (steps_taken + 1 >= self.max_episode_steps)
        return never, acting & last

    def _reset_mask(self, options: dict[str, Any]) -> BoolArray:
        for name in options:
            if name != "reset_mask":
                raise checks.unknown("option", name, ["reset_mask"])
        if "reset_mask" not in options:
            return np.ones(self.num_envs, np.bool_)
        self._require_reset()
        mask = np.array(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise ValueError(
                f"reset_mask must hold one boolean for each of {self.num_envs} environments"
            )
        return mask

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.seed(seed)
            super().reset(seed=first)
            seed = range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"there must be one seed for each of {self.num_envs} environments")
        return [None if env_seed is None else checks.seed(env_seed) for env_seed in seed]


class BeamRowVectorEnv(BatchedEnv[AllocationEnvConfig]):
    """A batch of `BeamRow-v0`, as `gymnasium.make_vec` returns it.

    Environment i of a batch seeded with s behaves as the single environment seeded with s + i. The
    keywords that are not listed here are those of `BeamRowEnv`.

    Args:
        num_envs: The number of environments.
        threads: None uses every core, if the batch is large enough to gain from that.
        autoreset_mode: None gives `"SameStep"`: an environment restarts in the step that ends its
            episode, and `info` then also has `final_obs` and `final_info`. Also `"NextStep"`, which
            RLlib needs, and `"Disabled"`.
        max_episode_steps: Where a dynamic episode is truncated. None or -1 means never.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("sat_env:BeamRow-v0", num_envs=8)
        >>> envs.reset(seed=0)[0].shape
        (8, 42)
    """

    _grid = False

    dynamics: Dynamics | None = setting("dynamics", "How the traffic moves, if it does.")
    payload: str = setting("payload", "What the actions may choose.")
    reward: Reward = overridable_setting("reward", "What a step earns.")

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        max_episode_steps: int | None = None,
        traffic: Traffic | None = None,
        payload: str = "joint",
        control: str = "beam",
        system: System | str | None = None,
        dynamics: Dynamics | None = None,
        reward: Reward = "nqu",
        observation: ObservationFunction | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, AllocationEnvConfig, also_valid=_BATCH_KEYWORDS)
        env_config = AllocationEnvConfig.from_keywords(
            dynamic=self._dynamic,
            grid=self._grid,
            traffic=traffic,
            payload=payload,
            control=control,
            system=system,
            dynamics=dynamics,
            reward=reward,
            observation=observation,
            path=config,
        )
        super().__init__(
            env_config, num_envs, threads, autoreset_mode, max_episode_steps, render_mode
        )


class BeamRowDynamicVectorEnv(BeamRowVectorEnv):
    """A batch of `BeamRowDynamic-v0`. It takes the keywords of `BeamRowVectorEnv`."""

    _dynamic = True


class BeamGridVectorEnv(BeamRowVectorEnv):
    """A batch of `BeamGrid-v0`. It takes the keywords of `BeamRowVectorEnv`."""

    _grid = True

    @property
    def graph(self) -> BeamGraph:
        """The beams and boundaries that observations and actions are laid out on."""
        return self._batch.config.interface.graph


class BeamGridDynamicVectorEnv(BeamGridVectorEnv):
    """A batch of `BeamGridDynamic-v0`. It takes the keywords of `BeamRowVectorEnv`."""

    _dynamic = True


class BeamHoppingVectorEnv(BatchedEnv[HoppingEnvConfig]):
    """A batch of `BeamHopping-v0`, as `gymnasium.make_vec` returns it.

    `num_envs`, `threads`, `autoreset_mode` and `max_episode_steps` are as for `BeamRowVectorEnv`.
    The other keywords are those of `BeamHoppingEnv`.
    """

    _dynamic = True

    hopping: Hopping = setting("hopping", "The lit beams, the arrivals and the deadline.")

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str | None = None,
        max_episode_steps: int | None = None,
        traffic: Traffic | None = None,
        control: str = "scores",
        system: System | str | None = None,
        hopping: Hopping | None = None,
        config: str | os.PathLike[str] | None = None,
        render_mode: str | None = None,
        **unknown: Never,
    ) -> None:
        refuse_unknown(unknown, HoppingEnvConfig, also_valid=_BATCH_KEYWORDS)
        env_config = HoppingEnvConfig.from_keywords(
            traffic=traffic, control=control, system=system, hopping=hopping, path=config
        )
        super().__init__(
            env_config, num_envs, threads, autoreset_mode, max_episode_steps, render_mode
        )

    def queues_at(self, slot: int) -> Queues:
        """Return the queues that one environment's next action is for.

        Args:
            slot: Its place in the batch, from 0 to `num_envs - 1`.
        """
        return self._batch.state(self._checked_index(slot))


def _threads_for(users: int) -> int:
    """Return how many threads a batch with this many users in all can keep busy."""
    return min(usable_cores(), max(users // _USERS_WORTH_A_THREAD, 1))


def _checked_autoreset_mode(mode: AutoresetMode | str | None) -> AutoresetMode:
    if mode is None:
        # RLlib does not read the mode, and nothing that it passes says who is calling.
        if "ray.rllib" in sys.modules:
            gymnasium.logger.warn("%s", _RLLIB_NEEDS_NEXT_STEP)
        return AutoresetMode.SAME_STEP
    names = [known.value for known in AutoresetMode]
    if mode not in (*AutoresetMode, *names):
        raise checks.unknown("autoreset_mode", mode, names)
    return AutoresetMode(mode)


def _masked(metrics: RecordArray, present: BoolArray) -> dict[str, Any]:
    """Lay the metrics out as Gymnasium does: each key has a mask of where it is present."""
    table = metrics.view(np.float64).reshape(len(present), -1)
    columns = np.multiply(table.T, present, order="C")  # An absent environment's metrics become 0.
    masks = present[None].repeat(len(columns), axis=0)
    return dict(zip(_info_keys(metrics.dtype.names), (*columns, *masks), strict=True))


@functools.cache
def _info_keys(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the metrics' keys, and then those of their masks."""
    return *names, *(f"_{name}" for name in names)
