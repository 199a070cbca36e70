"""The plain network that SAC, TD3 and DQN act with, and on a layout PPO and A2C too."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.functional import relu

from sat_env.seam.model import Interface


class DenseNetwork(nn.Module):
    """A multilayer perceptron with ReLU. It ends in tanh, or in argmax for a discrete action."""

    def __init__(self, interface: Interface, width: int, depth: int) -> None:
        super().__init__()
        self._discrete = isinstance(interface.action_space, spaces.Discrete)
        inputs, outputs = map(spaces.flatdim, (interface.observation_space, interface.action_space))
        sizes = [inputs, *[width] * depth, outputs]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))

    def copy_from(self, parts: Sequence[nn.Module]) -> None:
        """Take the weights of the linear layers in `parts`, in order."""
        found = [layer for part in parts for layer in part.modules() if type(layer) is nn.Linear]
        for own, theirs in zip(self.layers, found, strict=True):
            own.load_state_dict(theirs.state_dict())

    def absorb_standardising(self, centre: Tensor, spread: Tensor) -> None:
        """Let the first layer take the inputs x where it took (x - centre) / spread."""
        first: Any = self.layers[0]
        with torch.no_grad():
            first.weight /= spread
            first.bias -= first.weight @ centre

    def forward(self, observations: Tensor) -> Tensor:
        *hidden, last = self.layers
        observations = observations.flatten(1)
        for layer in hidden:
            observations = relu(layer(observations))
        out = last(observations)
        return out.argmax(1) if self._discrete else out.tanh()
