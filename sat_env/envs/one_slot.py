"""What the single environments of both problems share. Each is a batch of one slot."""

from typing import Any

import gymnasium
import numpy as np

from sat_env.envs.batch import AnyProblem, Batch
from sat_env.envs.core import BatchOwner
from sat_env.envs.history import RENDER_MODES, checked_mode
from sat_env.kernels.arrays import FloatArray, SingleArray
from sat_env.model import checks
from sat_env.model.snapshot import Snapshot
from sat_env.viewer.window import Window

_YES, _NO = np.ones(1, np.bool_), np.zeros(1, np.bool_)
_NO_ACTION = np.empty((1, 0))


class OneSlotEnv(BatchOwner, gymnasium.Env[SingleArray, Any]):
    """Resets, steps and renders one episode at a time."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 5}  # noqa: RUF012

    def __init__(self, problem: AnyProblem, render_mode: str | None) -> None:
        self.render_mode = checked_mode(render_mode, RENDER_MODES)
        self.observation_space = problem.interface.observation_space
        self.action_space = problem.interface.action_space
        self._batch, self._screen = Batch(problem, 1), Window()
        self._snapshot: Snapshot | None = None

    @property
    def snapshot(self) -> Snapshot:
        """The users that the next action is for."""
        self._require_reset()
        if self._snapshot is None:
            self._snapshot = self._batch.snapshot(0)
        return self._snapshot

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[SingleArray, dict[str, Any]]:
        """Begin an episode, and return its first observation and an empty info.

        Args:
            seed: Gives the users of `sat_env.draw(traffic, seed)`. None carries on the stream.
            options: `{"snapshot": snapshot}` begins with your own users, on the same system.
        """
        for name in options or ():
            if name != "snapshot":
                raise checks.unknown("option", name, ["snapshot"])
        given = (options or {}).get("snapshot")
        if given is not None:
            self._check(given)
        if seed is not None:
            super().reset(seed=checks.seed(seed))
        self._seed([seed])
        self._observations = self._batch.run(_NO, _YES, _NO_ACTION).begun
        if given is not None:
            self._observations = self._batch.load(0, given)[None]
        self._snapshot = None
        self._after_reset()
        if self.render_mode == "human":
            self.render()
        return self._observations[0].copy(), {}

    def step(self, action: Any) -> tuple[SingleArray, float, bool, bool, dict[str, Any]]:
        """Score an action, and return the observation, reward, terminated, truncated and info.

        Args:
            action: Entries outside [-1, 1] are clipped, except hopping's scores, which keep their
                order. NaN and a wrong shape are errors.
        """
        observations = self._require_reset()
        values = self.interface.normalise(action)[None]
        if self.render_mode is not None:
            self._before_step(action, values)
        truncated = self._dynamic and bool(self._batch.at_last_step())
        step = self._batch.run(_YES, _NO, values)
        if self._dynamic:
            self._observations = observations = step.reached
            self._snapshot = None
        info = dict(zip(step.metrics.dtype.names or (), step.metrics.item(), strict=True))
        if self.render_mode == "human":
            self.render()
        return observations[0].copy(), step.rewards.item(), not self._dynamic, truncated, info

    def render(self) -> Any:
        """Show the last decision and its outcome, or before the first, what it will be for."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a render_mode, given to gymnasium.make")
            return None
        picture = self._picture(self.render_mode)
        return self._screen.show(picture) if self.render_mode == "human" else picture

    def close(self) -> None:
        """Close the window, if there is one."""
        self._screen.close()

    def _check(self, snapshot: Snapshot) -> None:
        """Refuse users that an episode cannot begin with."""
        self.interface.check(snapshot)

    def _before_step(self, action: Any, values: FloatArray) -> None:
        """Remember what `_picture` will need. It is called only with a render mode."""

    def _after_reset(self) -> None:
        """Forget it again."""

    def _picture(self, mode: str) -> Any:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_screen": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._screen = Window()
