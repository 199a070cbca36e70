"""Functions and snapshots that are named by a file, and what a saved run records of them."""

import contextlib
import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sat_env.files.snapshots import load_snapshots
from sat_env.model.problems import Scenario
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import CheckedTraffic, checked_traffic
from sat_env.model.user_code.user_function import UserFunction, is_reference


def holds_snapshots(name: object) -> bool:
    """Say whether a traffic is the name of a file of snapshots, `FILE.npz`."""
    return isinstance(name, str) and name.lower().endswith(".npz")


def names_a_file(name: object) -> bool:
    """Say whether a traffic is given as `FILE.npz` or as `FILE.py:FUNCTION`."""
    return holds_snapshots(name) or is_reference(name)


def opened_traffic(traffic: object) -> CheckedTraffic:
    """Return traffic as `checked_traffic` does, but also take a file's name."""
    if isinstance(traffic, os.PathLike):
        return _opened_file(os.fspath(traffic))
    if isinstance(traffic, str) and names_a_file(traffic):
        return _opened_file(traffic)
    return checked_traffic(traffic)


def _opened_file(name: str) -> UserFunction | SnapshotSet:
    if is_reference(name) and not holds_snapshots(name):
        return UserFunction("traffic", name)
    return SnapshotSet(tuple(load_snapshots(name)), name)


@dataclass(frozen=True)
class Recorded:
    """Stands in for a function or a set in a stored scenario, so that opening one runs no code.

    Attributes:
        role: That of a `UserFunction`, or "snapshots".
        name: What messages call it.
        fingerprint: A digest that changes with its code or its content.
        reference: The text that named its file, if there was one.
        folder: The working folder at that time.
    """

    role: str
    name: str
    fingerprint: str
    reference: str | None = None
    folder: str | None = None

    @classmethod
    def of(cls, part: "UserFunction | SnapshotSet | Recorded") -> "Recorded":
        """Return the record of a function or of a set of snapshots."""
        if isinstance(part, Recorded):
            return part
        folder = None if part.reference is None else str(Path.cwd())
        if isinstance(part, UserFunction):
            return cls(part.role, part.name, part.fingerprint, part.reference, folder)
        return cls("snapshots", f"{len(part)} snapshots", part.fingerprint, part.reference, folder)

    def reopened(self) -> UserFunction | SnapshotSet:
        """Open its file, in the recorded folder or else in the working one. Refuse a change."""
        what = "snapshots" if self.role == "snapshots" else f"{self.role} function"
        if self.reference is None:
            raise ValueError(f"the run's {what} came from no file, so it cannot be opened again")
        part = None
        with contextlib.suppress(OSError, ValueError):
            part = self._open(str(Path(self.folder or "", self.reference)))
        if part is None or part.fingerprint != self.fingerprint:
            part = self._open(self.reference)
        if part.fingerprint != self.fingerprint:
            raise ValueError(
                f"{self.reference}, the run's {what}, has changed since the run began; "
                "put the file back as it was, or start a new run"
            )
        return part

    def _open(self, reference: str) -> UserFunction | SnapshotSet:
        if self.role == "snapshots":
            return _opened_file(str(Path(reference)))
        return UserFunction(self.role, reference)


def reopened(scenario: Scenario) -> Scenario:
    """Return a stored scenario with its functions and snapshots, which may run the user's code."""

    def opened(part: Any) -> Any:
        return part.reopened() if isinstance(part, Recorded) else part

    return dataclasses.replace(
        scenario,
        traffic={label: opened(traffic) for label, traffic in scenario.traffic.items()},
        reward=opened(scenario.reward),
        observation=opened(scenario.observation),
    )
