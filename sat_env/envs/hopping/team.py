"""Beam hopping by an agent for each beam that can be lit."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sat_env.envs.hopping.interface import HoppingInterface
from sat_env.kernels.arrays import FloatArray, IntArray, SingleArray
from sat_env.kernels.hopping.step import DARK_SCORE
from sat_env.kernels.observations import LARGEST_FEATURE
from sat_env.model.hopping.queues import Queues

# The entries of an action with `control="scores"`, from no power to twice the even power.
_POWER_LEVELS = np.linspace(-1, 1, 9)
# The entries of one agent's action.
_CELL = 0
_LEVEL = 1


class HoppingTeam:
    """The `Team` of hopping. An action is a cell, and with flexible power also a level of power."""

    def __init__(self, interface: HoppingInterface) -> None:
        if interface.control != "scores":
            raise ValueError(
                f"an agent for each beam needs control='scores', not {interface.control!r}"
            )
        self._interface = interface
        self._cells = interface.system.beams
        self.agents = interface.arrays.lit_beams
        features = interface.observation_space.shape[0] + self.agents
        self.observation_space = spaces.Box(0, LARGEST_FEATURE, (features,))
        self.action_space: spaces.Space[Any] = spaces.Discrete(self._cells)
        self.action_meaning = "the index of a cell"
        if interface.hopping.flexible_power:
            self.action_space = spaces.MultiDiscrete([self._cells, len(_POWER_LEVELS)])
            self.action_meaning = (
                "a pair [cell, level] with flexible power, where the level counts quarters of the "
                "even power: [3, 4] lights cell 3 with the even power"
            )

    def observe(self, queues: Queues) -> SingleArray:
        features = np.tile(self._interface.observe(queues), (self.agents, 1))
        one_hot_number = np.eye(self.agents, dtype=np.float32)
        return np.hstack([features, one_hot_number])

    def join(self, actions: FloatArray) -> FloatArray:
        cells, lit_by = self._lit(actions)
        scores = np.full(self._cells, DARK_SCORE)
        scores[cells] = 1
        if not self._interface.hopping.flexible_power:
            return scores
        powers = np.zeros(self._cells)
        levels = actions[lit_by, _LEVEL].astype(np.int64)
        powers[cells] = _POWER_LEVELS[levels]
        return np.concatenate([scores, powers])

    def own_rewards(self, queues: Queues, actions: FloatArray) -> FloatArray:
        rate_mbps = queues.rates_mbps(self._interface.decode(queues, self.join(actions)))
        capacity_mbit = rate_mbps * queues.hopping.slot_ms / 1000
        cells, lit_by = self._lit(actions)
        sent_mbit = np.zeros(self.agents)
        backlog_mbit = queues.waiting_mbit.sum(axis=1)
        sent_mbit[lit_by] = np.minimum(capacity_mbit, backlog_mbit)[cells]
        return sent_mbit

    def _lit(self, actions: FloatArray) -> tuple[IntArray, IntArray]:
        """Return the chosen cells, and for each the first agent that chose it."""
        chosen = actions.reshape(self.agents, -1)[:, _CELL].astype(np.int64)
        return np.unique(chosen, return_index=True)
