"""The plain network that SAC, TD3 and DQN act with, and on a layout PPO and A2C too."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.nn.functional import relu

from sat_env.seam.model import EnvInterface


class DenseNetwork(nn.Module):
    """A multilayer perceptron with ReLU. It ends in tanh, or in argmax for a discrete action."""

    def __init__(self, interface: EnvInterface, width: int, depth: int) -> None:
        super().__init__()
        self._discrete = isinstance(interface.action_space, spaces.Discrete)
        inputs = spaces.flatdim(interface.observation_space)
        outputs = spaces.flatdim(interface.action_space)
        sizes = [inputs] + [width] * depth + [outputs]
        self.layers = nn.ModuleList(nn.Linear(before, after) for before, after in pairwise(sizes))

    def copy_from(self, parts: Sequence[nn.Module]) -> None:
        """Take the weights of the linear layers in `parts`, in order."""
        modules = [module for part in parts for module in part.modules()]
        sources = [module for module in modules if type(module) is nn.Linear]
        for layer, source in zip(self.layers, sources, strict=True):
            layer.load_state_dict(source.state_dict())

    def absorb_standardising(self, centre: Tensor, spread: Tensor) -> None:
        """Change the first layer so that it takes x where it took (x - centre) / spread."""
        first = cast(nn.Linear, self.layers[0])
        with torch.no_grad():
            first.weight.div_(spread)
            first.bias.sub_(first.weight @ centre)

    def forward(self, observations: Tensor) -> Tensor:
        *hidden_layers, last_layer = self.layers
        hidden = observations.flatten(1)
        for layer in hidden_layers:
            hidden = relu(layer(hidden))
        outputs = last_layer(hidden)
        return outputs.argmax(1) if self._discrete else outputs.tanh()
