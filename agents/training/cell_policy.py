"""How PPO and A2C explore with the network for beam hopping."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.networks.cells import CellNetwork
from agents.training.groups import VALUE_UNIT, GroupPolicy, opposite_noise


class CellPolicy(GroupPolicy):
    """Adds Gaussian noise to the action of a `CellNetwork`. A critic values each cell's queue."""

    network: CellNetwork

    def _build(self, interface: Any, width: int, depth: int) -> None:
        self.network, self.critic = CellNetwork(interface, width, depth), nn.Linear(width, 1)
        with torch.no_grad():  # Training starts from about the zero action.
            self.network.head.weight.mul_(0.05)

    def standardise(self, observations: Tensor) -> None:
        """The network scales its own inputs."""

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each slot, the slot's value and the action's log-probability."""
        hidden = self.network.encode(observations)
        noise = opposite_noise(*hidden.shape[:2])
        actions = self.network.decide(hidden) + self.noise * noise
        return actions, self._values(hidden), -noise.square().sum(1) / 2

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values less their group's mean, log-probabilities, and the fixed entropy."""
        hidden = self.network.encode(observations)
        noise = (actions - self.network.decide(hidden)) / self.noise
        values = self._values(hidden).view(-1, self.group)
        values = (values - values.mean(1, True)).flatten()
        return values, -noise.square().sum(1) / 2, torch.zeros(len(observations))

    def predict_values(self, observations: Tensor) -> Tensor:
        return self._values(self.network.encode(observations))

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def _values(self, hidden: Tensor) -> Tensor:
        return self.critic(hidden.sum(1)) * VALUE_UNIT
