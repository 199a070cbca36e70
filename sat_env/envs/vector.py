"""The native vector environments, which step a whole batch in compiled code."""

from collections.abc import Sequence
from typing import Any

import joblib
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from sat_env.envs.batch import Batch
from sat_env.envs.problem import pose
from sat_env.envs.screen import Screen
from sat_env.kernels.records import METRICS, BoolArray, FloatArray, SingleArray
from sat_env.model import checks
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot

MAX_BATCH_USERS = 100_000_000

_USERS_WORTH_A_THREAD = 20_000


class BeamRowVectorEnv(VectorEnv[SingleArray, Any, Any]):
    """A batch of `BeamRow-v0`. Slot i of a batch seeded with s is the single one seeded with s + i.

    Keywords: those of the single environment, and
        threads: None uses every core, if the batch is large enough to gain.
        autoreset_mode: By default a slot restarts in the step that ends it, so that every step is
            a whole episode. `info` then also has `final_obs` and `final_info`.
    """

    _dynamic = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        problem = pose(self._dynamic, keywords)
        self.interface = problem.interface
        self.system = self.interface.system
        users = self.interface.users
        self.num_envs = checks.whole_number("num_envs", num_envs, 1, MAX_BATCH_USERS // users)
        if threads is None:
            threads = min(joblib.cpu_count(), max(num_envs * users // _USERS_WORTH_A_THREAD, 1))
        threads = min(checks.whole_number("threads", threads, 1, 1024), self.num_envs)
        if max_episode_steps not in (None, -1):
            checks.whole_number("max_episode_steps", max_episode_steps, 1, 2**62)
        self.max_episode_steps = None if max_episode_steps == -1 else max_episode_steps
        if autoreset_mode not in (*AutoresetMode, *(names := [m.value for m in AutoresetMode])):
            raise checks.unknown("autoreset_mode", autoreset_mode, names)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": ["rgb_array", "ansi"],
            "render_fps": 5,
            "autoreset_mode": self.autoreset_mode,
        }
        if problem.render_mode == "human":
            raise checks.unknown("render_mode", "human", self.metadata["render_modes"])
        self.render_mode = problem.render_mode
        self.single_observation_space = self.interface.observation_space
        self.single_action_space = self.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._batch = Batch(problem, self.num_envs, threads)
        self._observations: SingleArray | None = None
        self._ended = np.zeros(self.num_envs, np.bool_)

    def snapshot_at(self, slot: int) -> Snapshot:
        """Return the users that a slot's next action is for."""
        self._require_reset()
        return self._batch.snapshot(checks.whole_number("slot", slot, 0, self.num_envs - 1))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin new episodes: in every slot, or in those of `options["reset_mask"]`."""
        mask = self._mask(options or {})
        for slot, slot_seed in enumerate(self._seeds(seed)):
            if slot_seed is not None and mask[slot]:
                self._batch.seed(slot, slot_seed)
        begun = self._batch.run(np.zeros_like(mask), mask, np.empty((self.num_envs, 0))).begun
        if self._observations is not None:
            begun[~mask] = self._observations[~mask]
        self._observations = begun
        self._ended &= ~mask
        return begun.copy(), {}

    def step(
        self, actions: Any
    ) -> tuple[SingleArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        before = self._require_reset()
        values = self.interface.normalise(actions, self.num_envs)
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise ResetNeeded("some episodes have ended: reset them with options={'reset_mask': …}")
        acting = ~self._ended
        terminated, truncated = self._endings(acting)
        ending = terminated | truncated
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        beginning = ending if same_step else self._ended
        orders = self._batch.run(acting, beginning, values)
        reached = orders.reached if self._dynamic else before
        self._observations = np.where(beginning[:, None], orders.begun, reached)
        info = _masked(orders.metrics, acting)
        if not same_step:
            self._ended = ending
        elif ending.any():
            info |= {"final_obs": reached, "_final_obs": ending.copy()}
            info |= {"final_info": _masked(orders.metrics, ending), "_final_info": ending.copy()}
        return self._observations.copy(), 0.0 - orders.metrics[:, 0], terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Show each slot's present users, under the allocation in force if there is one."""
        if self.render_mode is None:
            return None
        screen = Screen(self.render_mode)
        return tuple(
            screen.show(now, score(now, now.in_force.allocation) if now.in_force else None)
            for now in map(self.snapshot_at, range(self.num_envs))
        )

    def close_extras(self, **keywords: Any) -> None:
        if hasattr(self, "_batch"):
            self._batch.close()

    def _endings(self, acting: BoolArray) -> tuple[BoolArray, BoolArray]:
        never = np.zeros(self.num_envs, np.bool_)
        if not self._dynamic:
            return acting.copy(), never
        if self.max_episode_steps is None:
            return never, never.copy()
        steps = self._batch.state.process.step[:, 0]
        return never, acting & (steps + 1 >= self.max_episode_steps)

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
        given: list[Any]
        if seed is None:
            given = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            given = list(seed)
        else:
            first = checks.seed(seed)
            super().reset(seed=first)
            given = [first + slot for slot in range(self.num_envs)]
        if len(given) != self.num_envs:
            raise ValueError(f"there must be one seed for each of {self.num_envs} slots")
        if self._observations is None:
            given = [self.np_random.integers(2**63) if s is None else s for s in given]
        return [None if s is None else checks.seed(s) for s in given]

    def _require_reset(self) -> SingleArray:
        if self._observations is None:
            raise ResetNeeded("there are no users yet: call reset() first")
        return self._observations


class BeamRowDynamicVectorEnv(BeamRowVectorEnv):
    """A batch of `BeamRowDynamic-v0`, truncated after `max_episode_steps`."""

    _dynamic = True


def _masked(metrics: FloatArray, present: BoolArray) -> dict[str, Any]:
    """Lay metrics out as Gymnasium does: each key beside a mask of the slots that have it."""
    info: dict[str, Any] = dict(zip(METRICS, (metrics * present[:, None]).T.copy(), strict=True))
    return info | {f"_{name}": present.copy() for name in METRICS}
