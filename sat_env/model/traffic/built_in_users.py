"""The users of an episode of a profile or of terminals, which the kernels draw and move."""

from typing import Any

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.traffic.drawing import begin_episode, new_traffic_scratch
from sat_env.kernels.traffic.moving import advance_episode
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot, drawn_snapshot, snapshot_arrays, snapshot_of
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import Traffic, traffic_arrays, user_count

_STATE = ("_episode", "_users", "_in_force")
_DEFAULT_DYNAMICS = Dynamics()


class BuiltInUsers:
    """Gives the snapshots of one episode after another. Without `dynamics`, each has only one.

    After `begin`, `next_seed` is the seed of the episode that follows in an environment.
    """

    at_last_step = False

    def __init__(self, traffic: Traffic, system: System, dynamics: Dynamics | None) -> None:
        moving = dynamics_arrays(dynamics or _DEFAULT_DYNAMICS)
        self._system = system
        self._rules = system_arrays(system), traffic_arrays(traffic, system), moving
        self._episode = arrays.new_episode(system.beams)
        self._make_room(user_count(traffic, system))

    @property
    def next_seed(self) -> int:
        return int(self._episode.seeds[0])

    def begin(self, seed: int) -> Snapshot:
        self._episode.seeds[0] = seed
        begin_episode(*self._rules, self._episode, self._users, self._in_force, self._scratch)
        return drawn_snapshot(self._system, self._users)

    def load(self, snapshot: Snapshot) -> None:
        """Put other users in the place of the first. The object then serves this episode only."""
        self._make_room(len(snapshot.cell))
        load_users(snapshot, self._users, self._in_force, self._episode.shares)

    def advance(self, outcome: Outcome) -> Snapshot:
        """Put an outcome's allocation in force, and move the users on."""
        parts = arrays.AllocationArrays._fields
        chosen = arrays.AllocationArrays._make(getattr(outcome, name).copy() for name in parts)
        advance_episode(
            *self._rules, self._episode, self._users, chosen, self._in_force, self._scratch
        )
        return snapshot_of(self._system, self._users, self._in_force, self._rules[-1].costs)

    def saved(self) -> dict[str, Any]:
        return {name: arrays.copy_fields(getattr(self, name)) for name in _STATE}

    def restore(self, saved: dict[str, Any]) -> None:
        self._make_room(len(saved["_users"]["cell"]))
        for name in _STATE:
            arrays.fill_fields(getattr(self, name), saved[name])

    def _make_room(self, users: int) -> None:
        beams, amplifiers = self._system.beams, self._system.amplifiers
        self._users = arrays.new_snapshot(self._rules[0], users)
        self._in_force = arrays.new_allocation(users, beams, amplifiers)
        self._scratch = new_traffic_scratch(users, beams)


def load_users(
    snapshot: Snapshot,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    shares: arrays.FloatArray,
) -> None:
    """Write a snapshot into one episode's arrays, so that the kernels carry on from it."""
    given, given_in_force, _ = snapshot_arrays(snapshot)
    for target, values in zip(users + in_force, given + given_in_force, strict=True):
        target[:] = values
    shares[:] = np.bincount(given.cell, minlength=len(shares)) / len(given.cell)
