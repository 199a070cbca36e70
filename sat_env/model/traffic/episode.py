"""Snapshots from a seed: one with `draw`, or one after another with `Episode`."""

from typing import Any, Protocol

from sat_env import compat
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import Outcome, score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.built_in_users import BuiltInUsers
from sat_env.model.traffic.dynamics import DEFAULT_DYNAMICS, Dynamics
from sat_env.model.traffic.python_users import PythonUsers
from sat_env.model.traffic.sources import (
    CheckedTraffic,
    PythonTraffic,
    Traffic,
    checked_traffic,
    system_for,
)

_PICKLE_VERSION = 1


class Users(Protocol):
    """The users of one episode after another, as a snapshot at each step."""

    @property
    def next_seed(self) -> int:
        """After `begin`, the seed of the episode that follows in an environment."""

    @property
    def at_last_step(self) -> bool:
        """Whether the present snapshot is the last of a replay."""

    def begin(self, seed: int) -> Snapshot:
        """Begin the episode of a seed, and return its first users."""

    def load(self, snapshot: Snapshot) -> None:
        """Put other users in the place of the first. The object then serves this episode only."""

    def advance(self, outcome: Outcome) -> Snapshot:
        """Put an outcome's allocation in force, and return the users of the next step."""

    def saved(self) -> dict[str, Any]:
        """Return a copy of the episode's state, for a pickle."""

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a state that `saved` returned."""


def users_of(traffic: CheckedTraffic, system: System, dynamics: Dynamics | None) -> Users:
    """Return the users of a traffic. Without `dynamics`, each episode is a single draw."""
    if isinstance(traffic, PythonTraffic):
        return PythonUsers(traffic, system, dynamics)
    return BuiltInUsers(traffic, system, dynamics)


class Episode:
    """Moving traffic for a policy to face, without Gymnasium.

    It is the traffic of `BeamRowDynamic-v0` with the same seed. It never depends on the
    allocations. It never ends, unless it is a list of snapshots or `Terminals`, which is replayed.

    Args:
        traffic: As for `draw`.
        seed: A whole number from 0 to 2⁶⁴ - 1.
        system: As for `draw`.
        dynamics: How the users move and what switching costs. None gives the defaults.

    Attributes:
        snapshot: The users now, with the allocation in force after the first step.

    Example:
        >>> episode = Episode("hs", seed=0)
        >>> outcome = episode.step(Allocation(carriers=[4] * 6))
        >>> episode.snapshot.in_force.allocation.carriers.tolist()
        [4, 4, 4, 4, 4, 4]
    """

    snapshot: Snapshot

    def __init__(
        self,
        traffic: Traffic = "mixed",
        seed: int = 0,
        system: System | str | None = None,
        dynamics: Dynamics | None = None,
    ) -> None:
        if dynamics is None:
            dynamics = DEFAULT_DYNAMICS
        checks.instance("dynamics", dynamics, Dynamics)
        checked = checked_traffic(traffic)
        self._set_up(checked, system_for(checked, system), dynamics)
        self.snapshot = self._users.begin(checks.seed(seed))

    def step(self, allocation: Allocation, scheduler: str = "native") -> Outcome:
        """Score an allocation for the users now, put it in force, and move the users on.

        Args:
            allocation: A feasible allocation for `snapshot`.
            scheduler: As for `score`.
        """
        outcome = score(self.snapshot, allocation, scheduler)
        self.snapshot = self._users.advance(outcome)
        return outcome

    def _set_up(self, traffic: CheckedTraffic, system: System, dynamics: Dynamics) -> None:
        self._scenario = (traffic, system, dynamics)
        self._users = users_of(traffic, system, dynamics)

    def __getstate__(self) -> dict[str, Any]:
        state = {"version": _PICKLE_VERSION, "scenario": self._scenario, "snapshot": self.snapshot}
        return self._users.saved() | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "version" in state else compat.episode_state(state)
        checks.format_version(state["version"], _PICKLE_VERSION)
        traffic, system, dynamics = state["scenario"]
        self._set_up(traffic, system, dynamics)
        self.snapshot = state["snapshot"]
        self._users.restore(state)


def draw(traffic: Traffic = "mixed", seed: int = 0, system: System | str | None = None) -> Snapshot:
    """Draw the users of one instant. The result depends on the arguments alone.

    Args:
        traffic: `"ht"` (homogeneous), `"hs"` (a hot spot), `"whs"` (a wide hot spot), `"mixed"`
            (one of those three, equally likely), `"region"` (one hot region in the middle of any
            system), one Dirichlet alpha for each beam, or `Terminals`. Or your own: a function
            from a NumPy `Generator` and the system to a `Snapshot`, or a list of snapshots, of
            which seed i gives the i-th. A list of `Terminals` gives the first step of its episode.
        seed: A whole number from 0 to 2⁶⁴ - 1.
        system: The satellite, or a preset's name. None gives that of the terminals or the
            snapshots, or else the paper's.

    Example:
        >>> draw("hs", seed=0)
        <Snapshot of 272 users in 6 beams, asking for 6.8 Gbps>
    """
    checked = checked_traffic(traffic)
    users = users_of(checked, system_for(checked, system), dynamics=None)
    return users.begin(checks.seed(seed))
