"""Recognise an observation function by what it does: its values on a few stored snapshots.

A digest of its code would change with a comment, with another function of the same file or with
the version of Python, and would miss a change in a data file that the function reads.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from agents import stored
from agents.stored import Arrays, ObservationRecord
from sat_env import Dynamics, Episode, Snapshot
from sat_env.seam.commands import snapshots_from_arrays, snapshots_to_arrays
from sat_env.seam.model import (
    EnvInterface,
    FunctionError,
    Interface,
    Traffic,
    UserFunction,
    first_change,
    observed,
)

# Training seeds start here, far above any that an evaluation uses.
FIRST_SEED = 2**62
# An agent's first actions differ from zero by about this much, on a scale of 1.
GENTLE_REACH = 0.4

# A check has as many snapshots as hold this many users, within the limits that follow.
_USERS_IN_ALL = 20_000
_FEWEST_SNAPSHOTS = 2
_MOST_SNAPSHOTS = 8
# A feature that is zero but for rounding is judged by this share of the largest feature.
_SCALE_OF_ZERO = 1e-9
_FINGERPRINT_DIGITS = 16

Observation = Callable[[Snapshot], ArrayLike] | str


@dataclass(frozen=True, eq=False)
class ObservationCheck:
    """Snapshots of the training traffic, and the values that the function `name` gave for them."""

    name: str
    snapshots: list[Snapshot]
    values: np.ndarray

    @classmethod
    def draw(
        cls, interface: Interface, traffic: Traffic, dynamics: Dynamics | None
    ) -> "ObservationCheck":
        """Sample an interface's function. In episodes, half the snapshots follow a step."""
        assert interface.observation is not None
        affordable = _USERS_IN_ALL // interface.users
        count = min(max(affordable, _FEWEST_SNAPSHOTS), _MOST_SNAPSHOTS)
        dynamics = dynamics if interface.dynamic else None
        random = np.random.default_rng(0)
        snapshots = []
        for index in range(count):
            episode = Episode(traffic, FIRST_SEED + index, interface.system, dynamics)
            if interface.dynamic and index % 2 == 1:
                (action,) = random_actions(interface, 1, random)
                episode.step(interface.decode(episode.snapshot, action))
            snapshots.append(episode.snapshot)
        values = np.array([interface.observe(snapshot) for snapshot in snapshots])
        return cls(interface.observation.name, snapshots, values)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "ObservationCheck":
        return cls(str(arrays["function"]), snapshots_from_arrays(arrays), arrays["values"])

    @classmethod
    def read(cls, folder: Path, record: ObservationRecord) -> "ObservationCheck":
        """Read the check in an agent's folder. It must be the one that the spec records."""
        path = folder / stored.OBSERVATION_CHECK
        with stored.reading(path):
            if not path.is_file():
                raise ValueError(f"it is missing; copy it with {stored.SPEC} and {stored.WEIGHTS}")
            check = cls.from_arrays(stored.read_arrays(path))
            if check.record != record:
                raise ValueError(f"it belongs to another agent; {stored.REMEDY}")
        return check

    def to_arrays(self) -> Arrays:
        function_arrays = {"function": np.array(self.name), "values": self.values}
        return snapshots_to_arrays(self.snapshots) | function_arrays

    @property
    def record(self) -> ObservationRecord:
        fingerprint = hashlib.sha256(self.values.tobytes()).hexdigest()[:_FINGERPRINT_DIGITS]
        return ObservationRecord(self.name, self.values.shape[1:], fingerprint)

    def difference(self, function: UserFunction) -> str:
        """Return a phrase that says how a function's values differ, or "" if they are the same."""
        largest = np.abs(self.values, dtype=np.float64).max(axis=0)
        scale = largest + _SCALE_OF_ZERO * largest.max()
        for snapshot, expected in zip(self.snapshots, self.values, strict=True):
            found = observed(function, snapshot)
            if found.shape != expected.shape:
                return f"returns shape {found.shape}, not {expected.shape}"
            at = first_change(expected, found, scale)
            if at is not None:
                return f"returns {found[at]:.7g} at {list(at)}, not {expected[at]:.7g}"
        return ""

    def recognised(self, observation: Observation | None, agent: str) -> UserFunction:
        """Return the function that was handed over for an agent, if it gives these values."""
        if observation is None:
            raise not_handed_over(agent, self.name)
        function = UserFunction.of("observation", observation)
        trained = f"{agent} was trained with the observation function {self.name}"
        try:
            difference = self.difference(function)
        except FunctionError as error:
            raise FunctionError(f"{trained}, but {error}") from error
        if difference:
            cause = function.fault(f"{difference}, for a snapshot of that training")
            raise ValueError(f"{trained}, but {cause}; hand over the original, or train again")
        return function


def not_handed_over(agent: str, name: str = "") -> ValueError:
    """Return the error for an agent that was loaded without its observation function."""
    function = f"the observation function {name}" if name else "an observation function"
    return ValueError(
        f"{agent} was trained with {function}, and cannot act without it; hand it over with "
        f"--observation FILE.py:{name or 'FUNCTION'}, or in Python with observation="
    )


def random_actions(
    interface: EnvInterface, count: int, random: np.random.Generator, reach: float = GENTLE_REACH
) -> np.ndarray:
    """Return random actions around the uniform allocation. A `reach` of 1 is their whole range."""
    space = interface.action_space
    if isinstance(space, spaces.Discrete):
        return random.integers(space.n, size=count)
    return random.uniform(-reach, reach, (count, spaces.flatdim(space)))
