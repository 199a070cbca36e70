"""`GraphNetwork`: the graph network as a torch module, which is the form in which it learns."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from agents.networks.graph.forward import act
from agents.networks.graph.weights import (
    STAGES,
    Weights,
    WeightSpec,
    embedding_spec,
    round_specs,
    stage_specs,
)
from sat_env.seam.model import Interface


class GraphNetwork(nn.Module):
    """Holds the weights of three stages of `depth` rounds each, and acts through an interface."""

    def __init__(self, interface: Interface, width: int, depth: int) -> None:
        super().__init__()
        self.interface = interface
        self.embed = _new_parameter(embedding_spec(width))
        self.stages = nn.ModuleList(_new_parameters(stage_specs(width)) for _ in range(STAGES))
        self.rounds = nn.ModuleList(
            _new_parameters(round_specs(width)) for _ in range(STAGES * depth)
        )

    def weights(self) -> Weights:
        """Return the parameters themselves, so that gradients reach them."""
        return Weights.grouped(dict(self.named_parameters()))

    def numpy_weights(self) -> Weights:
        """Return a copy of the present weights in NumPy."""
        parameters = self.named_parameters()
        return Weights.grouped({name: value.numpy(force=True).copy() for name, value in parameters})

    def forward(self, observations: Tensor) -> Tensor:
        return act(self.weights(), self.interface, observations)


def _new_parameters(specs: Mapping[str, WeightSpec]) -> nn.ParameterDict:
    return nn.ParameterDict({name: _new_parameter(spec) for name, spec in specs.items()})


def _new_parameter(spec: WeightSpec) -> nn.Parameter:
    """Return a random matrix, or a bias of zeros."""
    if len(spec.shape) == 1:
        return nn.Parameter(torch.zeros(spec.shape))
    inputs, outputs = spec.shape
    matrix = torch.empty(inputs, outputs).uniform_(-1, 1) * spec.scale * inputs**-0.5
    matrix[inputs - spec.in_force_inputs :] = 0
    return nn.Parameter(matrix)
