"""A graph network as an `Agent`, which takes any system."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.agent import Agent
from agents.networks.graph.network import GraphNetwork, act
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import Interface, checked_system


class GraphActor:
    """A copy of a network's weights in NumPy, which acts on a batch of observations."""

    def __init__(self, network: GraphNetwork) -> None:
        self._weights = network.weights(lambda tensor: tensor.numpy(force=True).copy())
        self._interface = network.interface

    def __call__(self, observations: np.ndarray, interface: Interface | None = None) -> np.ndarray:
        return act(self._weights, interface or self._interface, observations)


@dataclass(frozen=True, eq=False)
class GraphAgent(Agent):
    """An agent that refuses no system. Its own `system` is the one that `predict` is for.

    If it was trained on `many_systems`, it does not warn of another one either.
    """

    act: GraphActor = field(repr=False)
    many_systems: bool = False

    @classmethod
    def of(
        cls, network: GraphNetwork, system: System | str | None = None, many_systems: bool = False
    ) -> "GraphAgent":
        own = network.interface
        system = own.system if system is None else checked_system(system)
        kind = own.payload, own.control, own.dynamic, own.grid
        return cls(GraphActor(network), system, *kind, many_systems=many_systems)

    def __call__(self, snapshot: Snapshot) -> Allocation:
        interface = self._interface_for(snapshot)
        return interface.decode(
            snapshot, self._act(interface.observe(snapshot)[None], interface)[0]
        )

    def check(self, system: System, users: int | None = None) -> None:
        if not self.many_systems:
            super().check(system, users)

    def _predict(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        return self._act(observations, self._interface_on(self.system)), None

    def _act(self, observations: np.ndarray, interface: Interface) -> np.ndarray:
        if not isinstance(self.act, GraphActor):  # After `dataclasses.replace`.
            return self.act(observations)
        return self.act(observations, interface)

    def _require_same_spaces(self, system: System, users: int) -> None:
        """The network fits the spaces of every system."""
