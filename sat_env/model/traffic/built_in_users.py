"""The users of an episode of a profile or of terminals, which the kernels draw and move."""

import functools
from typing import Any

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.traffic.drawing import begin_episode, new_traffic_scratch
from sat_env.kernels.traffic.moving import advance_episode
from sat_env.model.calling import call
from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot, drawn_snapshot, snapshot_arrays, snapshot_of
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import BuiltInTraffic, traffic_arrays, user_count

# The attributes that change during an episode. Pickles store them under these names.
_STATE = ("_episode", "_users", "_in_force")

# The kernels only read a traffic's arrays, so the draws of one profile can share them.
_profile_arrays = functools.lru_cache(maxsize=64)(traffic_arrays)


class BuiltInUsers:
    """The `Users` of a `BuiltInTraffic`. Their episodes never end by themselves."""

    at_last_step = False

    def __init__(self, traffic: BuiltInTraffic, system: System, dynamics: Dynamics | None) -> None:
        self._system = system
        self._system_arrays = system_arrays(system)
        if isinstance(traffic, str):
            self._traffic = _profile_arrays(traffic, system)
        else:
            self._traffic = traffic_arrays(traffic, system)
        self._dynamics = dynamics_arrays(dynamics)
        self._episode = arrays.new_episode(system.beams)
        self._make_room(user_count(traffic, system))

    @property
    def next_seed(self) -> int:
        return int(self._episode.seeds[0])

    def begin(self, seed: int) -> Snapshot:
        self._episode.seeds[0] = seed
        call(
            begin_episode,
            self._system_arrays,
            self._traffic,
            self._dynamics,
            self._episode,
            self._users,
            self._in_force,
            self._scratch,
        )
        return drawn_snapshot(self._system, self._users)

    def load(self, snapshot: Snapshot) -> None:
        self._make_room(len(snapshot.cell))
        load_users(snapshot, self._users, self._in_force, self._episode.shares)

    def advance(self, outcome: Outcome) -> Snapshot:
        # The kernels take writeable arrays, and an outcome's are read-only.
        chosen = arrays.AllocationArrays(
            outcome.carriers.copy(), outcome.amplifier_power_w.copy(), outcome.serving_beam.copy()
        )
        call(
            advance_episode,
            self._system_arrays,
            self._traffic,
            self._dynamics,
            self._episode,
            self._users,
            chosen,
            self._in_force,
            self._scratch,
        )
        return snapshot_of(self._system, self._users, self._in_force, self._dynamics.costs)

    def saved(self) -> dict[str, Any]:
        return {name: arrays.copy_fields(getattr(self, name)) for name in _STATE}

    def restore(self, saved: dict[str, Any]) -> None:
        self._make_room(len(saved["_users"]["cell"]))
        for name in _STATE:
            arrays.fill_fields(getattr(self, name), saved[name])

    def _make_room(self, users: int) -> None:
        """Allocate the arrays whose size depends on the number of users."""
        beams = self._system.beams
        self._users = arrays.new_snapshot(self._system_arrays, users)
        self._in_force = arrays.new_allocation(users, beams, self._system.amplifiers)
        self._scratch = new_traffic_scratch(users, beams)


def load_users(
    snapshot: Snapshot,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    shares: arrays.FloatArray,
) -> None:
    """Write a snapshot into one episode's arrays, so that the kernels continue from it."""
    given_users, given_in_force, _ = snapshot_arrays(snapshot)
    for target, values in zip(users, given_users, strict=True):
        target[:] = values
    for target, values in zip(in_force, given_in_force, strict=True):
        target[:] = values
    shares[:] = np.bincount(snapshot.cell, minlength=len(shares)) / len(snapshot.cell)
