"""The rollout buffer that compares the environments of a group, and the policies' base class."""

from abc import abstractmethod
from collections.abc import Generator
from typing import Any, Generic

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor, nn

from agents.problems.record import InterfaceT

# The scale of the critic's output: the environments of a group differ in NQU by about this much.
VALUE_UNIT = 0.01
# The NQU is more sensitive to power than to transfers, so power is explored more gently.
POWER_NOISE = 0.4
# The last layer's weights start at this share of their usual size, so the first actions are near 0.
INITIAL_OUTPUT_SCALE = 0.05

# This share of the mean spread is added to each group's, so that a tiny one is not magnified.
_SPREAD_FLOOR = 0.1
_TINY = 1e-12


class GroupPolicy(BasePolicy, Generic[InterfaceT]):
    """A network that explores, in batches that consist of whole groups.

    In the one-step problem a group shares its observation, so one pass through the network serves
    all of it, and no critic is needed. In episodes each environment has its own state.

    `noise` is the spread of the noise on the actions. The learner lowers it as the run goes on.
    """

    network: Any

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        *,
        interface: InterfaceT,
        width: int,
        depth: int,
        group: int,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.group = group
        self.noise = 1.0
        self._envs_per_state = 1 if interface.dynamic else group
        self._build(interface, width, depth)
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), betas=(0.9, 0.99), fused=True
        )

    @abstractmethod
    def _build(self, interface: InterfaceT, width: int, depth: int) -> None:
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

    def _less_group_mean(self, values: Tensor) -> Tensor:
        """Return each value less the mean of its group."""
        by_group = values.view(-1, self.group)
        return (by_group - by_group.mean(1, keepdim=True)).flatten()


def opposite_noise(num_envs: int, size: int) -> Tensor:
    """Return standard normal noise, in which each odd row is the negative of the one before."""
    noise = torch.randn(num_envs // 2, size)
    return torch.stack([noise, -noise], dim=1).flatten(0, 1)


def log_density(noise: Tensor) -> Tensor:
    """Return the log-density of each row of standard normal noise, up to a constant."""
    return -noise.square().sum(1) / 2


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
        advantages /= np.sqrt(spread + _SPREAD_FLOOR * spread.mean() + _TINY)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """Yield minibatches of whole groups, in a random order."""
        timesteps = self.buffer_size * self.n_envs
        groups = torch.arange(timesteps).view(-1, self.group)
        order = groups[torch.randperm(len(groups))].flatten()
        arrays = {
            "observations": self.observations,
            "actions": self.actions,
            "old_values": self.values,
            "old_log_prob": self.log_probs,
            "advantages": self.advantages,
            "returns": self.returns,
        }
        columns = {name: torch.from_numpy(array).flatten(0, 1) for name, array in arrays.items()}
        for chosen in order.split(batch_size or timesteps):
            yield RolloutBufferSamples(**{name: column[chosen] for name, column in columns.items()})
