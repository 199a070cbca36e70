"""The policies that explore by adding Gaussian noise to the whole action."""

import copy
from typing import Any

import torch
from torch import Tensor, nn

from agents.networks.cells import CellNetwork
from agents.networks.dense import DenseNetwork
from agents.training.grouped_ppo.base import (
    INITIAL_OUTPUT_SCALE,
    POWER_NOISE,
    VALUE_UNIT,
    GroupPolicy,
    log_density,
    opposite_noise,
)
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import Interface

_LEAST_SPREAD = 0.3  # A feature that hardly varies must not be magnified.
_INITIAL_NO = -0.3


class DensePolicy(GroupPolicy[Interface]):
    """Adds Gaussian noise to the action of a `DenseNetwork`. It has no critic."""

    centre: Tensor
    spread: Tensor

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network = DenseNetwork(interface, width, depth)
        first = self.network.layers[0]
        last = self.network.layers[-1]
        sizes = interface.sizes
        self.register_buffer("centre", torch.zeros(first.in_features))
        self.register_buffer("spread", torch.ones(first.in_features))
        self._noise_shape = torch.ones(sum(sizes))
        power_entries = slice(sizes.carriers, sizes.carriers + sizes.power)
        self._noise_shape[power_entries] = POWER_NOISE
        with torch.no_grad():  # Training starts from about the uniform allocation.
            last.weight.mul_(INITIAL_OUTPUT_SCALE)
            last.bias.zero_()
            # The action's last entries are choices that mean yes if positive. They start at no.
            first_choice = sum(sizes) - sizes.users - sizes.keep
            last.bias[first_choice:] = _INITIAL_NO

    def standardise(self, observations: Tensor) -> None:
        self.centre.copy_(observations.mean(0))
        self.spread.copy_(observations.std(0).clamp(min=_LEAST_SPREAD))

    def acting_network(self) -> nn.Module:
        """Return a copy whose first layer also standardises the inputs."""
        network = copy.deepcopy(self.network)
        network.absorb_standardising(self.centre, self.spread)
        return network

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        # The stored network takes raw inputs. This inverse makes it take standardised ones again.
        self.network.absorb_standardising(-self.centre / self.spread, 1 / self.spread)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each environment, its value and the action's log-probability."""
        noise = opposite_noise(len(observations), len(self._noise_shape))
        actions = self._means(observations) + noise * self.noise * self._noise_shape
        return actions, self.predict_values(observations), log_density(noise)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values, log-probabilities and the entropy. The values and the entropy are 0."""
        noise = (actions - self._means(observations)) / (self.noise * self._noise_shape)
        zeros = torch.zeros(len(observations))
        return zeros, log_density(noise), zeros

    def predict_values(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), 1)

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network((observation.flatten(1) - self.centre) / self.spread)

    def _means(self, observations: Tensor) -> Tensor:
        means = self._predict(observations[:: self._envs_per_state])
        return means.repeat_interleave(self._envs_per_state, dim=0)


class CellPolicy(GroupPolicy[HoppingInterface]):
    """Adds Gaussian noise to the action of a `CellNetwork`. A critic values each cell's queue."""

    network: CellNetwork

    def _build(self, interface: HoppingInterface, width: int, depth: int) -> None:
        self.network = CellNetwork(interface, width, depth)
        self.critic = nn.Linear(width, 1)
        with torch.no_grad():  # Training starts from about the zero action.
            self.network.head.weight.mul_(INITIAL_OUTPUT_SCALE)

    def standardise(self, observations: Tensor) -> None:
        """The network scales its own inputs."""

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each environment, its value and the action's log-probability."""
        hidden = self.network.encode(observations)
        means = self.network.decide(hidden)
        noise = opposite_noise(*means.shape)
        actions = means + self.noise * noise
        return actions, self._values(hidden), log_density(noise)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values less their group's mean, log-probabilities, and the fixed entropy."""
        hidden = self.network.encode(observations)
        noise = (actions - self.network.decide(hidden)) / self.noise
        values = self._less_group_mean(self._values(hidden))
        return values, log_density(noise), torch.zeros(len(observations))

    def predict_values(self, observations: Tensor) -> Tensor:
        return self._values(self.network.encode(observations))

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def _values(self, hidden: Tensor) -> Tensor:
        return self.critic(hidden.sum(1)) * VALUE_UNIT
