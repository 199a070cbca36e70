"""What the vector environments of both problems share: seeds, autoreset and threads."""

import functools
import sys
from collections.abc import Sequence
from typing import Any

import gymnasium
import joblib
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sat_env.envs.batch import AnyProblem, Batch
from sat_env.envs.core import BatchOwner
from sat_env.envs.footprint import require_room
from sat_env.envs.history import checked_mode
from sat_env.kernels.arrays import BoolArray, FloatArray, RecordArray, SingleArray
from sat_env.model import checks
from sat_env.model.snapshot import Snapshot

BATCH_KEYWORDS = ("threads", "autoreset_mode", "max_episode_steps")

_SIZE_WORTH_A_THREAD = 20_000
_RENDER_MODES = ["rgb_array", "ansi"]
_RLLIB_NEEDS_NEXT_STEP = (
    "this batch restarts an episode in the step that ends it, so RLlib would cut its episodes in "
    "the wrong places; give RLlib env_config={'autoreset_mode': 'NextStep'}. If the batch is not "
    "for RLlib, pass autoreset_mode='SameStep'"
)


class ManySlotsEnv(BatchOwner, VectorEnv[SingleArray, Any, Any]):
    """Resets, steps and renders a whole batch."""

    def __init__(
        self,
        problem: AnyProblem,
        num_envs: int,
        threads: int | None,
        autoreset_mode: AutoresetMode | str | None,
        max_episode_steps: int | None,
        render_mode: str | None,
    ) -> None:
        self.render_mode = checked_mode(render_mode, _RENDER_MODES)
        size = problem.slot_size
        num_envs = checks.whole_number("num_envs", num_envs, 1, checks.MAX_BATCH_USERS // size)
        if threads is None:
            threads = min(joblib.cpu_count(), max(num_envs * size // _SIZE_WORTH_A_THREAD, 1))
        threads = min(checks.whole_number("threads", threads, 1, 1024), num_envs)
        if max_episode_steps not in (None, -1):
            checks.whole_number("max_episode_steps", max_episode_steps, 1, 2**62)
        self.autoreset_mode = _checked_autoreset_mode(autoreset_mode)
        require_room(problem, num_envs)
        self.num_envs = num_envs
        self.max_episode_steps = None if max_episode_steps == -1 else max_episode_steps
        self.metadata = {
            "render_modes": list(_RENDER_MODES),
            "render_fps": 5,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space = problem.interface.observation_space
        self.single_action_space = problem.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._batch = Batch(problem, num_envs, threads)
        self._ended = np.zeros(num_envs, np.bool_)

    def snapshot_at(self, slot: int) -> Snapshot:
        """Return the users that a slot's next action is for.

        Args:
            slot: From 0 to `num_envs - 1`.
        """
        return self._batch.snapshot(self._checked_slot(slot))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin new episodes, and return every slot's observation and an empty info.

        Args:
            seed: The seed of the first slot, or one for each slot. None carries on the streams.
            options: `{"reset_mask": mask}` resets only the slots where the boolean mask is true.
        """
        mask = self._mask(options or {})
        seeds = zip(self._seeds(seed), mask, strict=True)
        self._seed([slot_seed if chosen else None for slot_seed, chosen in seeds])
        begun = self._batch.run(np.zeros_like(mask), mask, np.empty((self.num_envs, 0))).begun
        if self._observations is not None:
            begun[~mask] = self._observations[~mask]
        self._observations = begun
        self._ended = self._ended & ~mask
        return begun.copy(), {}

    def step(
        self, actions: Any
    ) -> tuple[SingleArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Step every slot, and return the observations, rewards, terminated, truncated and info.

        Args:
            actions: One action for each slot.
        """
        reached = self._require_reset()  # Acting updates these, unless episodes have one step.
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
            self._observations = observations = step.begun
            observations[~beginning] = reached[~beginning]
        info = _masked(step.metrics, acting)
        if not same_step:
            self._ended = ending
        elif ending.any():
            info |= {"final_obs": reached, "_final_obs": ending.copy()}
            info |= {"final_info": _masked(step.metrics, ending), "_final_info": ending.copy()}
        return observations.copy(), step.rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Show each slot as it is now, with the decision that is in force if there is one."""
        if self.render_mode is None:
            return None
        return tuple(self._picture(self.render_mode, slot) for slot in range(self.num_envs))

    def close_extras(self, **keywords: Any) -> None:
        """End the threads. `close` calls this, and its `keywords` have no effect."""
        if hasattr(self, "_batch"):
            self._batch.close()

    def _picture(self, mode: str, slot: int) -> Any:
        raise NotImplementedError

    def _checked_slot(self, slot: int) -> int:
        self._require_reset()
        return checks.whole_number("slot", slot, 0, self.num_envs - 1)

    def _endings(self, acting: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Return which slots this step terminates, and which it truncates."""
        never = np.zeros(self.num_envs, np.bool_)
        if not self._dynamic:
            return acting.copy(), never
        last = self._batch.at_last_step()
        if self.max_episode_steps is not None:
            last = last | (self._batch.episode.step[:, 0] + 1 >= self.max_episode_steps)
        return never, acting & last

    def _mask(self, options: dict[str, Any]) -> BoolArray:
        for name in options:
            if name != "reset_mask":
                raise checks.unknown("option", name, ["reset_mask"])
        if "reset_mask" not in options:
            return np.ones(self.num_envs, np.bool_)
        self._require_reset()
        mask = np.array(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise ValueError(f"reset_mask must hold one boolean for each of {self.num_envs} slots")
        return mask

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.seed(seed)
            super().reset(seed=first)
            seed = range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"there must be one seed for each of {self.num_envs} slots")
        return [None if each is None else checks.seed(each) for each in seed]


def _checked_autoreset_mode(mode: AutoresetMode | str | None) -> AutoresetMode:
    if mode is None:
        # RLlib does not read the mode, and nothing that it passes says who is calling.
        if "ray.rllib" in sys.modules:
            gymnasium.logger.warn("%s", _RLLIB_NEEDS_NEXT_STEP)
        return AutoresetMode.SAME_STEP
    names = [each.value for each in AutoresetMode]
    if mode not in (*AutoresetMode, *names):
        raise checks.unknown("autoreset_mode", mode, names)
    return AutoresetMode(mode)


def _masked(metrics: RecordArray, present: BoolArray) -> dict[str, Any]:
    """Lay the metrics out as Gymnasium does: each key beside a mask of the slots that have it."""
    columns = np.multiply(metrics.view(np.float64).reshape(len(present), -1).T, present, order="C")
    masks = present[None].repeat(len(columns), axis=0)
    return dict(zip(_info_keys(metrics.dtype.names), (*columns, *masks), strict=True))


@functools.cache
def _info_keys(names: tuple[str, ...]) -> tuple[str, ...]:
    return *names, *(f"_{name}" for name in names)
