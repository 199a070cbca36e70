"""Snapshots from a seed: one with `draw`, or one after another with `Episode`."""

from typing import Any

from sat_env import compat
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import Outcome, score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.built_in_users import BuiltInUsers
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.python_users import PythonUsers
from sat_env.model.traffic.sources import PythonTraffic, Traffic, checked_traffic, system_for

Users = BuiltInUsers | PythonUsers

_DEFAULT_DYNAMICS = Dynamics()


def users_of(traffic: Any, system: System, dynamics: Dynamics | None) -> Users:
    """Return what gives a checked traffic's snapshots. Without `dynamics`, each is one draw."""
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
        dynamics = _DEFAULT_DYNAMICS if dynamics is None else dynamics
        checks.instance("dynamics", dynamics, Dynamics)
        traffic = checked_traffic(traffic)
        self._scenario = traffic, system_for(traffic, system), dynamics
        self._users = users_of(*self._scenario)
        self.snapshot = self._users.begin(checks.seed(seed))

    def step(self, allocation: Allocation) -> Outcome:
        """Score an allocation for the users now, put it in force, and move the users on.

        Args:
            allocation: A feasible allocation for `snapshot`.
        """
        outcome = score(self.snapshot, allocation)
        self.snapshot = self._users.advance(outcome)
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        state = {"version": 1, "scenario": self._scenario, "snapshot": self.snapshot}
        return self._users.saved() | state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "version" in state else compat.episode_state(state)
        checks.format_version(state["version"], 1)
        self._scenario, self.snapshot = state["scenario"], state["snapshot"]
        self._users = users_of(*self._scenario)
        self._users.restore(state)


def draw(traffic: Traffic = "mixed", seed: int = 0, system: System | str | None = None) -> Snapshot:
    """Draw the users of one instant. The result depends on the arguments alone.

    Args:
        traffic: `"ht"` (homogeneous), `"hs"` (a hot spot), `"whs"` (a wide hot spot), `"mixed"`
            (one of those three, equally likely), one Dirichlet alpha for each beam, or `Terminals`.
            Or your own: a function from a NumPy `Generator` and the system to a `Snapshot`, or a
            list of snapshots, of which seed i gives the i-th. A list of `Terminals` gives the first
            step of its episode.
        seed: A whole number from 0 to 2⁶⁴ - 1.
        system: The satellite, or a preset's name. None gives that of the terminals or the
            snapshots, or else the paper's.

    Example:
        >>> draw("hs", seed=0)
        <Snapshot of 272 users in 6 beams, asking for 6.8 Gbps>
    """
    traffic = checked_traffic(traffic)
    return users_of(traffic, system_for(traffic, system), None).begin(checks.seed(seed))
