"""Snapshots from a seed: one with `draw`, or one after another with `Episode`."""

from typing import Any

from sat_env.kernels import arrays
from sat_env.kernels.traffic.drawing import begin_episode, new_traffic_scratch
from sat_env.kernels.traffic.moving import advance_episode
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.scoring import Outcome, score
from sat_env.model.snapshot import Snapshot, snapshot_of
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic import first_release
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import Traffic, system_for, traffic_arrays, user_count

_DEFAULT_DYNAMICS = Dynamics()
_STATE = ("_episode", "_users", "_in_force")


class Episode:
    """Moving traffic for a policy to face, without Gymnasium.

    It is the traffic of `BeamRowDynamic-v0` with the same seed. It never depends on the
    allocations, and never ends.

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
        self._prepare(traffic, system_for(traffic, system), dynamics)
        self._episode.seeds[0] = checks.seed(seed)
        begin_episode(*self._rules, self._episode, self._users, self._in_force, self._scratch)
        self.snapshot = snapshot_of(self._system, self._users)

    def step(self, allocation: Allocation) -> Outcome:
        """Score an allocation for the users now, put it in force, and move the users on.

        Args:
            allocation: A feasible allocation for `snapshot`.
        """
        outcome = score(self.snapshot, allocation)
        parts = arrays.AllocationArrays._fields
        chosen = arrays.AllocationArrays._make(getattr(outcome, name).copy() for name in parts)
        advance_episode(
            *self._rules, self._episode, self._users, chosen, self._in_force, self._scratch
        )
        costs = self._rules[-1].costs
        self.snapshot = snapshot_of(self._system, self._users, self._in_force, costs)
        return outcome

    def _prepare(self, traffic: Traffic, system: System, dynamics: Dynamics) -> None:
        self._traffic, self._system, self._dynamics = traffic, system, dynamics
        moving = dynamics_arrays(checks.instance("dynamics", dynamics, Dynamics))
        self._rules = system_arrays(system), traffic_arrays(traffic, system), moving
        users = user_count(traffic, system)
        self._episode = arrays.new_episode(system.beams)
        self._users = arrays.new_snapshot(self._rules[0], users)
        self._in_force = arrays.new_allocation(users, system.beams, system.amplifiers)
        self._scratch = new_traffic_scratch(users, system.beams)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: arrays.copy_fields(getattr(self, name)) for name in _STATE}
        scenario = self._traffic, self._system, self._dynamics
        return state | {"version": 1, "scenario": scenario, "snapshot": self.snapshot}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state if "version" in state else first_release.episode_state(state)
        checks.format_version(state["version"], 1)
        self._prepare(*state["scenario"])
        self.snapshot = state["snapshot"]
        for name in _STATE:
            arrays.fill_fields(getattr(self, name), state[name])


def draw(traffic: Traffic = "mixed", seed: int = 0, system: System | str | None = None) -> Snapshot:
    """Draw the users of one instant. The result depends on the arguments alone.

    Args:
        traffic: `"ht"` (homogeneous), `"hs"` (a hot spot), `"whs"` (a wide hot spot), `"mixed"`
            (one of those three, equally likely), one Dirichlet alpha for each beam, or `Terminals`.
        seed: A whole number from 0 to 2⁶⁴ - 1.
        system: The satellite, or a preset's name. None gives the terminals' own, or else the
            paper's.

    Example:
        >>> draw("hs", seed=0)
        <Snapshot of 272 users in 6 beams, asking for 6.8 Gbps>
    """
    return Episode(traffic, seed, system).snapshot
