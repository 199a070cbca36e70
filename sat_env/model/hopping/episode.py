"""An episode of beam hopping for a policy to face, without Gymnasium."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.hopping.arrays import new_queues
from sat_env.kernels.hopping.queues import arrive, begin_queues, send
from sat_env.model.hopping.queues import (
    Queues,
    capacities_mbit,
    linked_cells,
    lit_mask,
    trusted_queues,
)
from sat_env.model.hopping.settings import Hopping
from sat_env.model.snapshot import Snapshot


class SlotOutcome(NamedTuple):
    """What a time slot did to K queues with a deadline of D slots."""

    lit: FloatArray  # (K,) 1 or 0
    before_mbit: FloatArray  # (K, D) what the policy saw
    after_mbit: FloatArray  # (K, D) what was not sent; the last column has expired


class HoppingEpisode:
    """The queues of some users. With the users of a seed, it is the environment's episode."""

    def __init__(self, snapshot: Snapshot, hopping: Hopping, seed: int) -> None:
        self.snapshot = snapshot
        self.hopping = hopping
        self.seed = seed
        self.slot = 0
        self._links = linked_cells(snapshot, hopping)
        self._random = np.array([seed], np.uint64)
        self._state = new_queues(self._links.hopping)
        begin_queues(self._links.hopping, self._links.cells, self._random, self._state)

    @property
    def queues(self) -> Queues:
        """What a policy is shown in the present time slot."""
        waiting_mbit = self._state.waiting_mbit
        return trusted_queues(self.snapshot, waiting_mbit, self.hopping, self.slot, self._links)

    def step(self, lit: ArrayLike) -> SlotOutcome:
        """Light some cells, and move on to the next time slot."""
        hopping, cells = self._links
        mask = lit_mask(hopping, lit)
        lit_cells = mask.nonzero()[0]
        waiting_mbit = self._state.waiting_mbit
        before_mbit = waiting_mbit.copy()
        send(lit_cells, capacities_mbit(hopping, cells, lit_cells), waiting_mbit)
        outcome = SlotOutcome(mask, before_mbit, waiting_mbit.copy())
        arrive(hopping, cells, self._random, self._state)
        self.slot += 1
        return outcome
