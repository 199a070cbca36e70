"""The policies that sample a carrier plan, and add Gaussian noise to the rest of the action."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.networks.graph.exploration import RELATIVE_SPREADS, Exploration
from agents.networks.graph.network import GraphNetwork
from agents.networks.row import RowNetwork
from agents.training.grouped_ppo.base import (
    POWER_NOISE,
    VALUE_UNIT,
    GroupPolicy,
    log_density,
    opposite_noise,
)
from sat_env.seam.model import Interface


class RowPolicy(GroupPolicy[Interface]):
    """Samples the plans of a `RowNetwork`, and adds Gaussian noise to its levels.

    In episodes, a critic learns what an environment's allocation in force is worth.
    """

    network: RowNetwork

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network = RowNetwork(interface, width, depth)
        self.critic = nn.Linear(width, 1)
        self._envs_per_plan = 1 if interface.dynamic else 2
        sizes = interface.sizes
        self._noise_shape = torch.tensor([POWER_NOISE] * sizes.power + [1.0] * sizes.transfers)

    def standardise(self, observations: Tensor) -> None:
        self.network.standardise(observations)

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        nn.init.zeros_(self.critic.weight)  # A random critic would mislead the first updates.

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each environment, its value and the action's log-probability."""
        network = self.network
        states = observations[:: self._envs_per_state]
        hidden = network.encode(states)
        distribution = network.plans(states, hidden)
        # The two environments of a pair sample their plans with the same random numbers.
        uniform = torch.rand(len(observations) // 2, network.beams)
        plans_per_pair = 2 // self._envs_per_plan
        uniform = uniform.repeat_interleave(plans_per_pair, dim=0)
        plans = distribution.sample(uniform.view(len(states), -1, network.beams))
        noise = opposite_noise(len(observations), len(self._noise_shape))
        levels = self._for_each_env(network.levels(states, hidden, plans))
        levels = levels + noise * self.noise * self._noise_shape
        log_prob = self._for_each_env(distribution.log_prob(plans)) + log_density(noise)
        actions = network.join(self._for_each_env(plans), levels)
        return actions, self._values(hidden), log_prob

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values less their group's mean, log-probabilities, and the plans' entropy."""
        network = self.network
        states = observations[:: self._envs_per_state]
        plans, levels = network.split(actions)
        plans = plans[:: self._envs_per_plan].reshape(len(states), -1, network.beams)
        hidden = network.encode(states)
        distribution = network.plans(states, hidden)
        means = self._for_each_env(network.levels(states, hidden, plans))
        noise = (levels - means) / (self.noise * self._noise_shape)
        log_prob = self._for_each_env(distribution.log_prob(plans)) + log_density(noise)
        values = self._less_group_mean(self._values(hidden))
        return values, log_prob, distribution.entropy()

    def predict_values(self, observations: Tensor) -> Tensor:
        if not self.network.dynamic:
            return torch.zeros(len(observations), 1)
        return self._values(self.network.encode(observations))

    def _values(self, hidden: Tensor) -> Tensor:
        if not self.network.dynamic:
            return torch.zeros(len(hidden) * self.group, 1)
        return self.critic(hidden.mean(1)) * VALUE_UNIT

    def _for_each_env(self, per_plan: Tensor) -> Tensor:
        return per_plan.flatten(0, 1).repeat_interleave(self._envs_per_plan, dim=0)


class GraphGroupPolicy(GroupPolicy[Interface]):
    """Explores with a `GraphNetwork`. Without episodes, a pair of environments shares a plan."""

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network = GraphNetwork(interface, width, depth)
        self._envs_per_plan = 1 if interface.dynamic else 2

    def standardise(self, observations: Tensor) -> None:
        """The network scales its inputs by fixed rules, so that its weights suit any system."""

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each environment, its value and the action's log-probability."""
        noise = opposite_noise(len(observations), sum(self.network.interface.sizes))
        actions, log_prob = self._explore(observations).act(noise)
        return actions, self.predict_values(observations), log_prob

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values, log-probabilities and the entropy. The values and the entropy are 0."""
        zeros = torch.zeros(len(observations))
        return zeros, self._explore(observations).log_prob(actions), zeros

    def predict_values(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), 1)

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def _explore(self, observations: Tensor) -> Exploration:
        return Exploration(
            self.network,
            observations[:: self._envs_per_state],
            spreads=self.noise * torch.tensor(RELATIVE_SPREADS),
            plans=self._envs_per_state // self._envs_per_plan,
            repeats=self._envs_per_plan,
        )
