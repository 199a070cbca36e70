"""A replayed episode: its snapshots, and which of their users were there a step before."""

import collections
import warnings
from dataclasses import dataclass

import numpy as np

from sat_env.kernels.arrays import NONE, IntArray
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.built_in_users import BuiltInUsers
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import TerminalsSeries

# Two users drawn apart in one beam are typically 0.9 radii from each other.
_DOUBTFUL_JUMP_RADII = 0.5
_DOUBTFUL_JUMPS = (
    "every snapshot of this replay has equally many users, so a user that is in a new place is "
    "known by its index, and many of them jump across much of a beam in one step. If they are "
    "really other users, their handovers are not real; Dynamics(handover_cost=0) charges for none"
)


@dataclass(frozen=True)
class DrawnSeries:
    """The snapshots that a seed draws from a series of terminals, each made when it is needed.

    Every step has the same seed, so that its users change only as the terminals do.
    """

    series: TerminalsSeries
    system: System
    seed: int

    @property
    def keeps_indices(self) -> bool:
        return self.series.keeps_indices

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, step: int) -> Snapshot:
        return BuiltInUsers(self.series.terminals[step], self.system, None).begin(self.seed)


Replay = SnapshotSet | DrawnSeries


def indices_by_position(before: Snapshot, now: Snapshot) -> IntArray:
    """Return the index that the user at each position had a step before, or `NONE`."""
    if np.array_equal(before.positions_km, now.positions_km):
        return np.arange(len(now.cell))
    at_place: dict[tuple[float, float], collections.deque[int]] = {}
    for index, (x, y) in enumerate(before.positions_km.tolist()):
        at_place.setdefault((x, y), collections.deque()).append(index)
    waiting = (at_place.get((x, y)) for x, y in now.positions_km.tolist())
    return np.array([users.popleft() if users else NONE for users in waiting])


def movers(earlier: IntArray) -> IntArray:
    """Return the users that no position identifies, and whose index is not that of one it does."""
    unknown = np.flatnonzero(earlier == NONE)
    return unknown[~np.isin(unknown, earlier)]


def warn_of_jumps(before: Snapshot, now: Snapshot, moved: IntArray) -> None:
    """Warn if users that are known by their index move as far as unrelated users would."""
    distance_km = np.hypot(*(now.positions_km[moved] - before.positions_km[moved]).T)
    jumps = np.count_nonzero(distance_km > _DOUBTFUL_JUMP_RADII * now.system.radius_km)
    if 2 * jumps > len(moved):
        warnings.warn(_DOUBTFUL_JUMPS, stacklevel=1)
