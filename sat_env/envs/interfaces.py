"""What the interface of every problem offers, and the checks that the interfaces share.

An interface translates between an agent's arrays and the model's values. It holds no episode.
"""

from typing import Any, Protocol, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sat_env.kernels.arrays import FloatArray, SingleArray
from sat_env.model import checks
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, differences

State_contra = TypeVar("State_contra", contravariant=True)
Decision = TypeVar("Decision")


class EnvInterface(Protocol[State_contra, Decision]):
    """The spaces of an environment, and what their members mean.

    The *state* is what a policy is shown, such as a `Snapshot` or `Queues`. The *decision* is what
    it answers, such as an `Allocation` or the lit cells.

    Attributes:
        system: The satellite.
        control: How the actions are laid out.
        dynamic: Whether an episode has more than one step.
        observation_space: The observations of one environment.
        action_space: Its actions.
    """

    system: System
    control: str
    dynamic: bool
    observation_space: "spaces.Box[Any]"
    action_space: spaces.Space[Any]

    def check(self, snapshot: Snapshot) -> None:
        """Refuse users that these spaces do not describe."""

    def observe(self, state: State_contra, /) -> SingleArray:
        """Return the observation of a state."""

    def normalise(self, action: ArrayLike, *batch: int) -> FloatArray:
        """Check an action, or a batch of them, and return it in the form that a stepper takes."""

    def decode(self, state: State_contra, action: ArrayLike, /) -> Decision:
        """Return the decision that an action means in a state."""

    def encode(self, state: State_contra, decision: Decision, /) -> Any:
        """Return the member of the action space that stands for a decision."""


class Team(Protocol[State_contra]):
    """How several agents with the same spaces share the decisions of an environment.

    `actions` has a row for each agent, which is a member of `action_space`.
    """

    @property
    def agents(self) -> int:
        """The number of agents."""

    @property
    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one agent."""

    @property
    def action_space(self) -> spaces.Space[Any]:
        """Its actions."""

    @property
    def action_meaning(self) -> str:
        """What one action is, in words that explain an error."""

    def observe(self, state: State_contra, /) -> SingleArray:
        """Return a row for each agent: what it sees of a state."""

    def join(self, actions: FloatArray) -> FloatArray:
        """Return the environment's action."""

    def own_rewards(self, state: State_contra, actions: FloatArray, /) -> FloatArray:
        """Return what each agent earns for itself in a state."""


def require_system(snapshot: Snapshot, system: System) -> None:
    """Refuse anything but a snapshot of this system."""
    checks.instance("snapshot", snapshot, Snapshot)
    if changes := differences(snapshot.system, system):
        raise ValueError(f"the snapshot is of another system: {changes}")


def checked_action(
    action: ArrayLike, interface: EnvInterface, batch: tuple[int, ...]
) -> FloatArray:
    """Return an action, or a batch of them, as finite numbers of the action space's shape."""
    try:
        values = np.asarray(action, np.float64)
    except (TypeError, ValueError):
        raise TypeError(
            f"an action must be numbers, not {type(action).__name__}; "
            "env.unwrapped.encode turns a policy's answer into an action"
        ) from None
    shape = batch + (interface.action_space.shape or ())
    if values.shape != shape:
        raise ValueError(f"the action must have shape {shape} for {interface}, not {values.shape}")
    checks.require("action", values, np.isfinite(values), "finite, without NaN")
    return values
