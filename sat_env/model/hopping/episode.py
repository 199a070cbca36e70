"""An episode of beam hopping for a policy to face, without Gymnasium."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.arrays import FloatArray
from sat_env.kernels.hopping.arrays import new_queues
from sat_env.kernels.hopping.queues import arrive, begin_queues, send
from sat_env.model.hopping.illumination import Lighting, even_power_w, relative_powers
from sat_env.model.hopping.queues import Queues, capacities_mbit, linked_cells, trusted_queues
from sat_env.model.hopping.settings import Hopping
from sat_env.model.snapshot import Snapshot


class SlotOutcome(NamedTuple):
    """What a time slot did to K queues with a deadline of D slots."""

    power_w: FloatArray  # (K,) 0 for a dark cell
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
        return trusted_queues(self.snapshot, self._state, self.hopping, self.slot, self._links)

    def step(self, lit: Lighting) -> SlotOutcome:
        """Light some cells, and move on to the next time slot."""
        system = self.snapshot.system
        state = self._state
        power = relative_powers(lit, system, self.hopping, self._links.hopping.lit_beams)
        lit_cells = power.nonzero()[0]
        before_mbit = state.waiting_mbit.copy()
        capacity_mbit = capacities_mbit(self._links, lit_cells, power)
        send(lit_cells, capacity_mbit, state.waiting_mbit, state.sent_mbit)
        outcome = SlotOutcome(power * even_power_w(system), before_mbit, state.waiting_mbit.copy())
        arrive(self._links.hopping, self._links.cells, self._random, state)
        self.slot += 1
        return outcome
