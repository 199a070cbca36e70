"""Rebuilds a stored network, and makes it a function from NumPy observations to actions."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import nn

from agents.networks.cells import CellNetwork
from agents.networks.dense import DenseNetwork
from agents.networks.graph.network import GraphNetwork
from agents.networks.row import RowNetwork
from agents.stored import AgentSpec, Arrays, require_weights
from agents.weight_budget import WeightBudget

_NETWORKS: dict[str, Callable[..., nn.Module]] = {
    "row": RowNetwork,
    "graph": GraphNetwork,
    "cells": CellNetwork,
    "dense": DenseNetwork,
}


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread.

    The networks are too small to gain from more, and rounding would depend on their number.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Actor:
    """Acts on a batch of observations, without exploration."""

    def __init__(self, network: nn.Module) -> None:
        self.network = network

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        with one_thread(), torch.inference_mode():
            return self.network(torch.tensor(observations)).numpy()

    def weights(self) -> Arrays:
        """Return a copy of the network's weights, in the form in which they are stored."""
        return {name: value.numpy().copy() for name, value in self.network.state_dict().items()}


def rebuild(spec: AgentSpec, weights: Arrays) -> Actor:
    """Return the actor with these weights. Torch's global generator is left as it was."""
    with torch.random.fork_rng(devices=[]), WeightBudget(weights.values()):
        network_class = _NETWORKS[spec.network]
        network = network_class(spec.interface, spec.width, spec.depth)
    shapes = {name: tuple(value.shape) for name, value in network.state_dict().items()}
    require_weights(weights, shapes)
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    return Actor(network)
