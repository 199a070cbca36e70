"""Snapshots from a seed: one with `draw`, or one after another with `Episode`."""

from sat_env.kernels.records import new_plan, new_process, new_scratch, new_users
from sat_env.kernels.traffic.drawing import begin_episode
from sat_env.kernels.traffic.moving import advance_episode
from sat_env.model import checks
from sat_env.model.allocation import Allocation, feasible_plan
from sat_env.model.link import physics_of
from sat_env.model.scoring import Outcome, score
from sat_env.model.snapshot import Snapshot, snapshot_of
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics, motion_of
from sat_env.model.traffic.sources import Traffic, source_of, system_for, user_count

_DEFAULT_DYNAMICS = Dynamics()


class Episode:
    """Moving traffic for a policy to face: that of `BeamRowDynamic-v0` with the same seed.

    Attributes:
        snapshot: The users now. The traffic never depends on the allocations, and never ends.
    """

    def __init__(
        self,
        traffic: Traffic = "mixed",
        seed: int = 0,
        system: System | None = None,
        dynamics: Dynamics | None = None,
    ) -> None:
        self._system = system = system_for(traffic, system)
        dynamics = _DEFAULT_DYNAMICS if dynamics is None else dynamics
        self._motion = motion_of(checks.instance("dynamics", dynamics, Dynamics))
        self._source = source_of(traffic, system)
        users = user_count(traffic, system)
        self._process = new_process(system.beams)
        self._process.seeds[0] = checks.seed(seed)
        self._users, self._in_force = new_users(users), new_plan(users, system.beams)
        self._scratch = new_scratch(users, system.beams, system.carriers)
        rules = physics_of(system), self._source, self._motion
        begin_episode(*rules, self._process, self._users, self._in_force, self._scratch)
        self.snapshot = snapshot_of(system, self._users)

    def step(self, allocation: Allocation) -> Outcome:
        """Score an allocation for the users now, put it in force, and move the users on."""
        outcome = score(self.snapshot, allocation)
        plan = feasible_plan(self.snapshot, allocation)
        rules = physics_of(self._system), self._source, self._motion
        advance_episode(*rules, self._process, self._users, plan, self._in_force, self._scratch)
        self.snapshot = snapshot_of(self._system, self._users, self._in_force, self._motion.costs)
        return outcome


def draw(traffic: Traffic = "mixed", seed: int = 0, system: System | None = None) -> Snapshot:
    """Draw users. The result depends on the arguments alone.

    `traffic` is "ht", "hs", "whs", "mixed" (one of those three, equally likely), one Dirichlet
    alpha for each beam, or `Terminals`.
    """
    return Episode(traffic, seed, system).snapshot
