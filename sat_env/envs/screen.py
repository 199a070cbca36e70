"""Rendering: finding the last decision again, and sending its picture where the mode says."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.envs.batch import Batch
from sat_env.kernels.arrays import FloatArray
from sat_env.model import checks
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot

RENDER_MODES = ["human", "rgb_array", "ansi"]

_MOST_ACTIONS_KEPT = 1000


def checked_mode(mode: str | None, known: list[str]) -> str | None:
    if mode is not None and mode not in known:
        raise checks.unknown("render_mode", mode, known)
    return mode


class Screen:
    """Imports the viewer, and opens its window, only when something is shown."""

    def __init__(self) -> None:
        self._window: Any = None

    def show(self, mode: str, snapshot: Snapshot, outcome: Outcome | None) -> Any:
        if mode == "ansi":
            from sat_env.viewer.text import describe

            return describe(snapshot, outcome)
        from sat_env.viewer.picture import frame
        from sat_env.viewer.window import Window

        picture = frame(snapshot, outcome)
        if mode == "rgb_array":
            return picture
        self._window = self._window or Window()
        self._window.show(picture)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._window = None


@dataclass
class History:
    """Finds the users of the last decision, whom a dynamic step has already overwritten.

    It keeps one earlier state and the actions since then, and plays them again when asked. So a
    render mode does not cost a copy of the state at every step.
    """

    start: dict[str, Any] = field(default_factory=dict)
    actions: list[FloatArray] = field(default_factory=list)

    def note(self, batch: Batch, action: FloatArray) -> None:
        """Remember the action that a batch of one slot is about to take."""
        if not 0 < len(self.actions) < _MOST_ACTIONS_KEPT:
            self.start, self.actions = batch.saved(), []
        self.actions.append(action)

    def last_snapshot(self) -> Snapshot:
        batch, acting = Batch.restored(self.start), np.ones(1, np.bool_)
        for action in self.actions[:-1]:
            batch.run(acting, ~acting, action)
        self.start, self.actions = batch.saved(), self.actions[-1:]
        return batch.snapshot(0)
