"""`Agent`: a trained network as a policy, which turns a snapshot into an allocation."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents import compat
from sat_env import Allocation, Snapshot, System
from sat_env.seam.model import Interface, UserFunction, checks, printing

_SAME_PLACE_KM = 1e-6

_cached_interface = functools.lru_cache(maxsize=16)(Interface)

_predict = compat.predict_of_first_release  # Old pickles look for it in this module.


@dataclass(frozen=True, eq=False)
class Agent:
    """A policy that observes a snapshot, evaluates its network once and decodes the action.

    Get one from `agents.load` or `agents.as_policy`. Its observations are ratios, so it can act on
    any system with the same beams and the same number of carriers (and of users, under
    `control="user"`). The arguments are also its attributes.

    An agent for beam hopping, whose `payload` is `"hopping"`, is called with `Queues` and returns
    the cells to light. Its `check` takes a `Hopping` in place of the users.

    Args:
        act: The network, as a function from a batch of observations to a batch of actions.
        system: The system that it was trained on.
        payload: The `payload` of the environment that it was trained on.
        control: That environment's `control`.
        dynamic: Whether that environment was `BeamRowDynamic-v0` or `BeamGridDynamic-v0`.
        grid: Whether it was `BeamGrid-v0` or `BeamGridDynamic-v0`.
        observation: That environment's observation function, if it had one.
        observation_shape: The shape of that function's values.

    Example:
        >>> import agents, sat_env
        >>> snapshot = sat_env.draw("hs", seed=0)
        >>> agents.load("ppo-joint")(snapshot).carriers.shape
        (6,)
    """

    act: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    system: System
    payload: str
    control: str
    dynamic: bool
    grid: bool = False
    observation: Callable[[Snapshot], ArrayLike] | None = None
    observation_shape: tuple[int, ...] = ()

    _REMEDY = "train one for it: python -m agents.train takes the same scenario flags"

    def __repr__(self) -> str:
        return printing.as_summary(self)

    def __post_init__(self) -> None:
        if self.observation is not None:
            checks.set_fields(self, observation=UserFunction.of("observation", self.observation))

    def __call__(self, snapshot: Snapshot) -> Allocation:
        """Return the agent's allocation, without exploration.

        Args:
            snapshot: The users to serve.
        """
        return self._interface_for(snapshot).decide(snapshot, self.act)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Act as a Stable-Baselines3 model does, so that `evaluate_policy` takes the agent.

        Args:
            observation: One observation of the environment itself, without wrappers, or a batch.
            state: What the last call returned. Only an agent that remembers uses it.
            episode_start: For each observation, whether it is the first of an episode.
            deterministic: Has no effect, as an agent never explores.

        Returns:
            The action, or a batch of them, and the state for the next call.
        """
        observations = np.asarray(observation, np.float32)
        shape = self._interface_on(self.system).observation_space.shape
        is_single = observations.shape == shape
        is_batch = observations.shape[1:] == shape
        if not (is_single or is_batch):
            raise ValueError(
                f"the agent takes observations of shape {shape}, or a batch of them, not "
                f"{observations.shape}; make the environment with payload={self.payload!r} and "
                f"control={self.control!r}, and without wrappers"
            )
        batch = observations.reshape(-1, *shape)
        actions, state = self._predict(batch, state, episode_start)
        if is_single:
            return actions[0], state
        return actions, state

    def check(self, system: System, users: int | None = None) -> None:
        """Raise ValueError if the agent cannot act on a system; warn if it was trained on another.

        Args:
            system: The system to act on.
            users: How many users a snapshot has, if that is not `system.users`.
        """
        self._require_same_spaces(system, system.users if users is None else users)
        if differing := checks.differing_fields(self.system, system):
            message = (
                f"the agent was trained on a system with other {', '.join(differing)}; it may do "
                "poorly on a system or traffic that it has not seen, so train one for yours"
            )
            warnings.warn(message, stacklevel=2)

    def _interface_for(self, snapshot: Snapshot) -> Interface:
        """Return the interface on a snapshot's system, or refuse a snapshot that does not fit."""
        if not isinstance(snapshot, Snapshot):
            raise TypeError(
                f"this agent is for allocation: it takes a Snapshot, not {type(snapshot).__name__}"
            )
        self._require_same_spaces(snapshot.system, len(snapshot.cell))
        return self._interface_on(snapshot.system)

    def _interface_on(self, system: System) -> Interface:
        return _cached_interface(
            system,
            payload=self.payload,
            control=self.control,
            dynamic=self.dynamic,
            users=self.system.users,  # Only control="user" looks at it.
            grid=self.grid,
            observation=self.observation,
            shape=self.observation_shape,
        )

    def _predict(
        self, observations: np.ndarray, state: Any, episode_start: ArrayLike | None
    ) -> tuple[np.ndarray, Any]:
        """Do the work of `predict` on a checked batch. An agent with a memory overrides this."""
        return self.act(observations), None

    def _require_same_spaces(self, system: System, users: int) -> None:
        self._require_same_layout(system)
        # Each size as it was in training, and as it is now.
        sizes = {
            "beams": (self.system.beams, system.beams),
            "carriers a colour": (self.system.carriers_per_colour, system.carriers_per_colour),
        }
        if self.control == "user":
            sizes["users"] = (self.system.users, users)
        for name, (trained, given) in sizes.items():
            if trained != given:
                raise ValueError(
                    f"the agent was trained for {trained} {name}, but this scenario has {given}; "
                    f"{self._REMEDY}"
                )

    def _require_same_layout(self, system: System) -> None:
        if not same_layout(self.system, system):
            raise ValueError(
                f"the agent was trained for {beams_of(self.system)}, but this scenario has other "
                f"beams: {beams_of(system)}; {self._REMEDY}"
            )


def same_layout(ours: System, theirs: System) -> bool:
    """Say whether two systems are both rows, or have the same beams in the same order."""
    if ours.layout is None or theirs.layout is None:
        return ours.layout is theirs.layout
    tables = ["boundaries"]
    if ours.layout.colour is not None and theirs.layout.colour is not None:
        tables += ["beam_colour", "beam_amplifier"]
    if not all(np.array_equal(getattr(ours, name), getattr(theirs, name)) for name in tables):
        return False
    # Beams laid over the same map on another machine may differ in their last digits.
    return np.allclose(ours.beam_centres_km, theirs.beam_centres_km, rtol=0, atol=_SAME_PLACE_KM)


def beams_of(system: System) -> str:
    """Describe a system's beams, for a message."""
    if system.layout is None:
        return f"a row of {system.beams} beams"
    return f"{system.layout!r} with radius_km={system.radius_km:g}"
