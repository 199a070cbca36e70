"""Recognise an observation function by what it does: its values on a few stored snapshots.

A digest of its code would change with a comment, with another function of the same file or with
the version of Python, and would miss a change in a data file that the function reads.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents import stored
from agents.stored import Arrays, ObservationRecord
from sat_env import Dynamics, Episode, Snapshot
from sat_env.seam.commands import snapshots_from_arrays, snapshots_to_arrays
from sat_env.seam.model import FunctionError, Interface, UserFunction, observed

# Training seeds start here, far above any that an evaluation uses.
FIRST_SEED = 2**62
# The reach of the actions that an agent tries at first.
GENTLE = 0.4

_PROBES, _USERS_IN_ALL = 8, 20_000
# As a share of a feature's largest value. It allows for another machine's rounding.
_TOLERANCE = 1e-5

Observation = Callable[[Snapshot], Any] | str


@dataclass(frozen=True, eq=False)
class ObservationCheck:
    """Snapshots of the training traffic, and the values that the function `name` gave for them."""

    name: str
    snapshots: list[Snapshot]
    values: np.ndarray

    @classmethod
    def draw(
        cls, interface: Interface, traffic: Any, dynamics: Dynamics | None
    ) -> "ObservationCheck":
        """Probe an interface's function. In episodes, half have an allocation in force."""
        assert interface.observation is not None
        random, snapshots = np.random.default_rng(0), []
        for index in range(min(max(_USERS_IN_ALL // interface.users, 2), _PROBES)):
            moving = dynamics if interface.dynamic else None
            episode = Episode(traffic, FIRST_SEED + index, interface.system, moving)
            if interface.dynamic and index % 2:
                action = random_actions(interface, 1, random)[0]
                episode.step(interface.decode(episode.snapshot, action))
            snapshots.append(episode.snapshot)
        values = np.array([interface.observe(snapshot) for snapshot in snapshots])
        return cls(interface.observation.name, snapshots, values)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "ObservationCheck":
        return cls(str(arrays["function"]), snapshots_from_arrays(arrays), arrays["values"])

    @classmethod
    def read(cls, folder: Path, record: ObservationRecord) -> "ObservationCheck":
        with stored.reading(path := folder / stored.PROBES):
            if not path.is_file():
                raise ValueError(f"it is missing; copy it with {stored.SPEC} and {stored.WEIGHTS}")
            probes = cls.from_arrays(stored.read_arrays(path))
            if probes.record != record:
                raise ValueError(f"it belongs to another agent; {stored.REMEDY}")
        return probes

    def to_arrays(self) -> Arrays:
        own = {"function": np.array(self.name), "values": self.values}
        return snapshots_to_arrays(self.snapshots) | own

    @property
    def record(self) -> ObservationRecord:
        fingerprint = hashlib.sha256(self.values.tobytes()).hexdigest()[:16]
        return ObservationRecord(self.name, self.values.shape[1:], fingerprint)

    def difference(self, function: UserFunction) -> str:
        """Return a phrase that says how a function's values differ, or "" if they are the same."""
        largest = np.abs(self.values, dtype=np.float64).max(axis=0)
        # The second term is for a feature that is zero but for rounding.
        allowed = _TOLERANCE * largest + 1e-14 * largest.max()
        for snapshot, expected in zip(self.snapshots, self.values, strict=True):
            found = observed(function, snapshot)
            if found.shape != expected.shape:
                return f"returns shape {found.shape}, not {expected.shape}"
            if (differs := np.abs(found.astype(np.float64) - expected) > allowed).any():
                at = tuple(np.argwhere(differs)[0].tolist())
                return f"returns {found[at]:.7g} at {list(at)}, not {expected[at]:.7g}"
        return ""

    def recognised(self, observation: Observation | None, agent: str) -> UserFunction:
        """Return the function that was handed over for an agent, if it is the one probed."""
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
    function = f"the observation function {name}" if name else "an observation function"
    return ValueError(
        f"{agent} was trained with {function}, and cannot act without it; hand it over with "
        f"--observation FILE.py:{name or 'FUNCTION'}, or in Python with observation="
    )


def random_actions(
    interface: Interface, count: int, random: np.random.Generator, reach: float = GENTLE
) -> np.ndarray:
    """Return random actions around the uniform allocation. A `reach` of 1 is their whole range."""
    space: Any = interface.action_space
    if interface.control == "plan":
        return random.integers(space.n, size=count)
    return random.uniform(-reach, reach, (count, *space.shape))
