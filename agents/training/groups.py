"""On-policy learning from groups of slots that face the same traffic.

The reward varies far more from draw to draw than from action to action. Traffic never depends on
actions, so slots with the same seed can try different actions on the same users, and each is
judged against its group's mean. Within a group, slots come in pairs with opposite noise.
"""

import copy
from abc import abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor, nn

from agents.networks.dense import DenseNetwork
from agents.networks.graph.exploration import RELATIVE_SPREADS, Exploration
from agents.networks.graph.network import GraphNetwork
from agents.networks.row import RowNetwork
from sat_env.seam.model import Interface

# The scale of the critic's output: the slots of a group differ in NQU by about this much.
VALUE_UNIT = 0.01
# The NQU is more sensitive to power than to transfers, so power is explored more gently.
_POWER_NOISE = 0.4


class GroupPolicy(BasePolicy):
    """A network that explores, in batches that consist of whole groups.

    In the one-step problem a group shares its observation, so one pass through the network serves
    all of it, and no critic is needed. In episodes each slot has its own allocation in force.
    """

    network: Any

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        *,
        interface: Interface,
        width: int,
        depth: int,
        group: int,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.group = group
        self.noise = 1.0
        self._slots_per_state = 1 if interface.dynamic else group
        self._build(interface, width, depth)
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), betas=(0.9, 0.99), fused=True
        )

    @abstractmethod
    def _build(self, interface: Interface, width: int, depth: int) -> None:
        """Make the network."""

    @abstractmethod
    def standardise(self, observations: Tensor) -> None:
        """Fix the inputs' centre and spread from a sample of observations."""

    def acting_network(self) -> nn.Module:
        """Return the network in the form in which it is stored."""
        return self.network

    def start_from(self, weights: dict[str, Tensor]) -> None:
        """Take the weights of a stored network."""
        self.network.load_state_dict(weights)


def opposite_noise(slots: int, size: int) -> Tensor:
    noise = torch.randn(slots // 2, size)
    return torch.stack([noise, -noise], dim=1).flatten(0, 1)


class DensePolicy(GroupPolicy):
    """Adds Gaussian noise to the action of a `DenseNetwork`. It has no critic."""

    centre: Tensor
    spread: Tensor

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network, sizes = DenseNetwork(interface, width, depth), interface.sizes
        first, last = self.network.layers[0], self.network.layers[-1]
        self.register_buffer("centre", torch.zeros(first.in_features))
        self.register_buffer("spread", torch.ones(first.in_features))
        self._noise_shape = torch.ones(sum(sizes))
        self._noise_shape[sizes.carriers :][: sizes.power] = _POWER_NOISE
        with torch.no_grad():  # Training starts from about the uniform allocation.
            last.weight.mul_(0.05)
            last.bias.zero_()
            # The entries that mean yes if they are positive start at no.
            last.bias[sum(sizes) - sizes.users - sizes.keep :] = -0.3

    def standardise(self, observations: Tensor) -> None:
        self.centre.copy_(observations.mean(0))
        self.spread.copy_(observations.std(0).clamp(min=0.3))

    def acting_network(self) -> nn.Module:
        """Return a copy whose first layer also standardises the inputs."""
        network = copy.deepcopy(self.network)
        network.absorb_standardising(self.centre, self.spread)
        return network

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        self.network.absorb_standardising(-self.centre / self.spread, 1 / self.spread)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each slot, the slot's value and the action's log-probability."""
        noise = opposite_noise(len(observations), len(self._noise_shape))
        actions = self._means(observations) + noise * self.noise * self._noise_shape
        return actions, self.predict_values(observations), -noise.square().sum(1) / 2

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values, log-probabilities and the entropy, of which only the second vary."""
        noise = (actions - self._means(observations)) / (self.noise * self._noise_shape)
        zeros = torch.zeros(len(observations))
        return zeros, -noise.square().sum(1) / 2, zeros

    def predict_values(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), 1)

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network((observation.flatten(1) - self.centre) / self.spread)

    def _means(self, observations: Tensor) -> Tensor:
        means = self._predict(observations[:: self._slots_per_state])
        return means.repeat_interleave(self._slots_per_state, dim=0)


class RowPolicy(GroupPolicy):
    """Samples the plans of a `RowNetwork`, and adds Gaussian noise to its levels.

    In episodes, a critic learns what a slot's allocation in force is worth.
    """

    network: RowNetwork

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network = RowNetwork(interface, width, depth)
        self.critic = nn.Linear(width, 1)
        self._slots_per_plan = 1 if interface.dynamic else 2
        sizes = interface.sizes
        self._noise_shape = torch.tensor([_POWER_NOISE] * sizes.power + [1.0] * sizes.transfers)

    def standardise(self, observations: Tensor) -> None:
        self.network.standardise(observations)

    def start_from(self, weights: dict[str, Tensor]) -> None:
        super().start_from(weights)
        nn.init.zeros_(self.critic.weight)  # A random critic would mislead the first updates.

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each slot, the slot's value and the action's log-probability."""
        network, pairs = self.network, len(observations) // 2
        states = observations[:: self._slots_per_state]
        hidden = network.encode(states)
        distribution = network.plans(states, hidden)
        uniform = torch.rand(pairs, network.beams).repeat_interleave(2 // self._slots_per_plan, 0)
        plans = distribution.sample(uniform.view(len(states), -1, network.beams))
        noise = opposite_noise(len(observations), len(self._noise_shape))
        levels = self._for_each_slot(network.levels(states, hidden, plans))
        levels = levels + noise * self.noise * self._noise_shape
        log_prob = self._for_each_slot(distribution.log_prob(plans)) - noise.square().sum(1) / 2
        return network.join(self._for_each_slot(plans), levels), self._values(hidden), log_prob

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values less their group's mean, log-probabilities, and the plans' entropy."""
        network, states = self.network, observations[:: self._slots_per_state]
        plans, levels = network.split(actions)
        plans = plans[:: self._slots_per_plan].reshape(len(states), -1, network.beams)
        hidden = network.encode(states)
        distribution = network.plans(states, hidden)
        means = self._for_each_slot(network.levels(states, hidden, plans))
        noise = (levels - means) / (self.noise * self._noise_shape)
        log_prob = self._for_each_slot(distribution.log_prob(plans)) - noise.square().sum(1) / 2
        values = self._values(hidden).view(-1, self.group)
        return (values - values.mean(1, True)).flatten(), log_prob, distribution.entropy()

    def predict_values(self, observations: Tensor) -> Tensor:
        if not self.network.dynamic:
            return torch.zeros(len(observations), 1)
        return self._values(self.network.encode(observations))

    def _values(self, hidden: Tensor) -> Tensor:
        if not self.network.dynamic:
            return torch.zeros(len(hidden) * self.group, 1)
        return self.critic(hidden.mean(1)) * VALUE_UNIT

    def _for_each_slot(self, per_plan: Tensor) -> Tensor:
        return per_plan.flatten(0, 1).repeat_interleave(self._slots_per_plan, dim=0)


class GraphGroupPolicy(GroupPolicy):
    """Explores with a `GraphNetwork`. In the one-step problem a pair of slots shares its plan."""

    def _build(self, interface: Interface, width: int, depth: int) -> None:
        self.network = GraphNetwork(interface, width, depth)
        self._slots_per_plan = 1 if interface.dynamic else 2

    def standardise(self, observations: Tensor) -> None:
        """The network scales its inputs by fixed rules, so that its weights suit any system."""

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an action for each slot, the slot's value and the action's log-probability."""
        noise = opposite_noise(len(observations), sum(self.network.interface.sizes))
        actions, log_prob = self._explore(observations).act(noise)
        return actions, self.predict_values(observations), log_prob

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Return values, log-probabilities and the entropy, of which only the second vary."""
        zeros = torch.zeros(len(observations))
        return zeros, self._explore(observations).log_prob(actions), zeros

    def predict_values(self, observations: Tensor) -> Tensor:
        return torch.zeros(len(observations), 1)

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.network(observation)

    def _explore(self, observations: Tensor) -> Exploration:
        states, repeats = observations[:: self._slots_per_state], self._slots_per_plan
        spreads = self.noise * torch.tensor(RELATIVE_SPREADS)
        return Exploration(self.network, states, spreads, self._slots_per_state // repeats, repeats)


class GroupBuffer(RolloutBuffer):
    """Takes advantages and returns relative to each group, and keeps groups whole in a batch."""

    def __init__(self, *args: Any, group: int, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.group = group

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        for values in (self.returns, self.advantages):
            groups = values.reshape(-1, self.group)
            groups -= groups.mean(1, keepdims=True)
        # Divide by the square root of each group's spread, so that hard draws do not dominate.
        advantages = self.advantages.reshape(-1, self.group)
        spread = advantages.std(1, keepdims=True)
        advantages /= np.sqrt(spread + 0.1 * spread.mean() + 1e-12)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        samples = self.buffer_size * self.n_envs
        slots = torch.arange(samples).view(-1, self.group)
        order = slots[torch.randperm(len(slots))].flatten()
        arrays = (self.observations, self.actions, self.values, self.log_probs)
        columns = [
            torch.from_numpy(array).flatten(0, 1)
            for array in (*arrays, self.advantages, self.returns)
        ]
        for chosen in order.split(batch_size or samples):
            yield RolloutBufferSamples(*(column[chosen] for column in columns))
