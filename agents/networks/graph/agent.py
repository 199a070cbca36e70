"""`GraphAgent`: the graph network as an `Agent`, which acts on any system."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.agent import Agent
from agents.networks.graph.forward import act
from agents.networks.graph.weights import Weights, weight_shapes
from agents.stored import AgentSpec, Arrays, require_weights
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import Interface, checked_system, checks

# Below this SNR of a typical user, many users are under the lowest MODCOD, which the network
# cannot see.
_WEAK_LINK_DB = 2
_LEAST_SNR = 1e-30  # Keeps the logarithm finite.
_GIVE_SYSTEM = "use BeamGrid-v0, and load it with agents.load(..., system=env.unwrapped.system)"


class GraphActor:
    """Acts on a batch of observations, with a network's weights in NumPy."""

    def __init__(self, weights: Weights, interface: Interface) -> None:
        self._weights = weights
        self._interface = interface

    @classmethod
    def rebuild(cls, spec: AgentSpec, weights: Arrays) -> "GraphActor":
        """Return the actor of a stored agent, or refuse weights that do not fit its spec."""
        require_weights(weights, weight_shapes(spec.width, spec.depth))
        interface = checks.instance("interface", spec.interface, Interface)
        return cls(Weights.grouped(weights), interface)

    def __call__(self, observations: np.ndarray, interface: Interface | None = None) -> np.ndarray:
        return act(self._weights, interface or self._interface, observations)


@dataclass(frozen=True, eq=False, repr=False)
class GraphAgent(Agent):
    """An agent that refuses no system. Its own `system` is the one that `predict` is for.

    If it was trained on `many_systems`, it does not warn of another one either, and it has no
    system for `predict` unless it was given one.
    """

    act: GraphActor = field(repr=False)
    many_systems: bool = False
    has_system: bool = True

    @classmethod
    def of(
        cls, actor: GraphActor, system: System | str | None = None, many_systems: bool = False
    ) -> "GraphAgent":
        """Return the agent of an actor. `system` is the one whose observations `predict` takes."""
        interface = actor._interface
        return cls(
            act=actor,
            system=interface.system if system is None else checked_system(system),
            payload=interface.payload,
            control=interface.control,
            dynamic=interface.dynamic,
            grid=interface.grid,
            many_systems=many_systems,
            has_system=system is not None or not many_systems,
        )

    def __call__(self, snapshot: Snapshot) -> Allocation:
        interface = self._interface_for(snapshot)
        actions = self._act(interface.observe(snapshot)[None], interface)
        return interface.decode(snapshot, actions[0])

    def check(self, system: System, users: int | None = None) -> None:
        if not self.many_systems:
            super().check(system, users)
        # Half of a cell's area lies within this distance of its centre.
        typical_snr = float(system.snr(system.radius_km / 2**0.5))
        typical_db = 10 * np.log10(max(typical_snr, _LEAST_SNR))
        if system.rate_model != "shannon" and typical_db - system.margin_db < _WEAK_LINK_DB:
            warnings.warn(
                f"a typical user's SNR is {typical_db:.1f} dB, near the lowest MODCOD; the graph "
                "network does poorly there, and may do worse than uniform",
                stacklevel=2,
            )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        if not self.has_system:
            raise ValueError(f"an observation does not show the agent its system; {_GIVE_SYSTEM}")
        try:
            return super().predict(observation, state, episode_start, deterministic)
        except ValueError as error:
            raise ValueError(f"{error}. For another system, {_GIVE_SYSTEM}") from None

    def _predict(
        self, observations: np.ndarray, state: Any, episode_start: ArrayLike | None
    ) -> tuple[np.ndarray, None]:
        return self._act(observations, self._interface_on(self.system)), None

    def _act(self, observations: np.ndarray, interface: Interface) -> np.ndarray:
        if not isinstance(self.act, GraphActor):  # The user has replaced `act` with a function.
            return self.act(observations)
        return self.act(observations, interface)

    def _require_same_spaces(self, system: System, users: int) -> None:
        """The network fits the spaces of every system."""
