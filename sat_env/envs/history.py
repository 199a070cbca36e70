"""Recovers the users of a dynamic environment's last decision, so that `render` can show them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sat_env.envs.allocation.config import AllocationEnvConfig
from sat_env.envs.batch import Batch
from sat_env.kernels.arrays import FloatArray
from sat_env.model.snapshot import Snapshot

_MOST_ACTIONS_KEPT = 1000


@dataclass
class History:
    """The recent past of a batch of one environment. Users' pickles hold the fields by name.

    A compiled step overwrites its users, and a copy at every step would be slow. So one earlier
    state is kept with the actions since then, and those are played again when asked.

    Attributes:
        start: The earlier state, as `Batch.saved` returned it.
        actions: The actions since then.
        snapshot: The users themselves, if Python steps the episode. It has them at hand, and a
            replay would call the user's functions again.
    """

    start: dict[str, Any] = field(default_factory=dict)
    actions: list[FloatArray] = field(default_factory=list)
    snapshot: Snapshot | None = None

    def note(self, batch: Batch[AllocationEnvConfig], action: FloatArray) -> None:
        """Remember the action that the batch is about to take."""
        if not batch.config_at(0).is_compiled:
            self.snapshot = batch.snapshot(0)
            return
        self.snapshot = None
        if not self.actions or len(self.actions) >= _MOST_ACTIONS_KEPT:
            self.start = batch.saved()
            self.actions = []
        self.actions.append(action)

    def last_snapshot(self) -> Snapshot:
        """Return the users that the last action was for."""
        if self.snapshot is not None:
            return self.snapshot
        batch = Batch.restored(self.start)
        acting = np.ones(1, np.bool_)
        *earlier_actions, last_action = self.actions
        for action in earlier_actions:
            batch.run(acting, beginning=~acting, actions=action)
        self.start = batch.saved()
        self.actions = [last_action]
        return batch.snapshot(0)
