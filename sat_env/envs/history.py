"""Rendering: finding the last decision again, and drawing it as the mode says."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.envs.batch import Batch
from sat_env.kernels.arrays import FloatArray
from sat_env.model import checks
from sat_env.model.hopping.queues import Queues
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot
from sat_env.viewer.allocation import describe, frame
from sat_env.viewer.hopping import describe_queues, hopping_frame

RENDER_MODES = ["human", "rgb_array", "ansi"]

_MOST_ACTIONS_KEPT = 1000


def checked_mode(mode: str | None, known: list[str]) -> str | None:
    if mode is not None and mode not in known:
        raise checks.unknown("render_mode", mode, known)
    return mode


def rendered(mode: str, snapshot: Snapshot, outcome: Outcome | None) -> Any:
    return describe(snapshot, outcome) if mode == "ansi" else frame(snapshot, outcome)


def rendered_queues(mode: str, queues: Queues, lit: FloatArray) -> Any:
    return describe_queues(queues, lit) if mode == "ansi" else hopping_frame(queues, lit)


@dataclass
class History:
    """Finds the users of the last decision, whom a dynamic step has already overwritten.

    It keeps one earlier state and the actions since then, and plays them again when asked. So a
    render mode does not cost a copy of the state at every step. A user's functions are not called
    again: a slot that has any holds its snapshot already, and that is kept.
    """

    start: dict[str, Any] = field(default_factory=dict)
    actions: list[FloatArray] = field(default_factory=list)
    snapshot: Snapshot | None = None

    def note(self, batch: Batch, action: FloatArray) -> None:
        """Remember the action that a batch of one slot is about to take."""
        self.snapshot = None if batch.problem_at(0).is_compiled else batch.snapshot(0)
        if self.snapshot is not None:
            return
        if not 0 < len(self.actions) < _MOST_ACTIONS_KEPT:
            self.start, self.actions = batch.saved(), []
        self.actions.append(action)

    def last_snapshot(self) -> Snapshot:
        if self.snapshot is not None:
            return self.snapshot
        batch, acting = Batch.restored(self.start), np.ones(1, np.bool_)
        for action in self.actions[:-1]:
            batch.run(acting, ~acting, action)
        self.start, self.actions = batch.saved(), self.actions[-1:]
        return batch.snapshot(0)
