"""A replayed episode: its snapshots, and which of their users were there a step before."""

import warnings
from collections import defaultdict, deque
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
        users = BuiltInUsers(self.series.terminals[step], self.system, dynamics=None)
        return users.begin(self.seed)


Replay = SnapshotSet | DrawnSeries


def earlier_indices(replay: Replay, before: Snapshot, now: Snapshot, warn: bool) -> IntArray:
    """Return the index that each user had a step before, or `NONE` for a user that is new.

    A user is known by its position. Where the replay keeps its indices, a user that has moved is
    known by its index instead. With `warn`, implausibly long moves give a warning.
    """
    earlier = _match_by_position(before, now)
    # The counts can differ all the same, if other users were loaded in the place of the first.
    if replay.keeps_indices and len(before.cell) == len(now.cell) and NONE in earlier:
        unmatched = np.flatnonzero(earlier == NONE)
        moved = unmatched[~np.isin(unmatched, earlier)]  # An index that a match took is not free.
        earlier[moved] = moved
        if warn:
            _warn_of_jumps(before, now, moved)
    return earlier


def _match_by_position(before: Snapshot, now: Snapshot) -> IntArray:
    """Match each user with one that was at its position. Those that share one match in order."""
    if np.array_equal(before.positions_km, now.positions_km):
        return np.arange(len(now.cell))
    users_at: dict[tuple[float, float], deque[int]] = defaultdict(deque)
    for index, (x, y) in enumerate(before.positions_km.tolist()):
        users_at[x, y].append(index)
    earlier = []
    for x, y in now.positions_km.tolist():
        candidates = users_at.get((x, y))
        earlier.append(candidates.popleft() if candidates else NONE)
    return np.array(earlier)


def _warn_of_jumps(before: Snapshot, now: Snapshot, moved: IntArray) -> None:
    """Warn if users that are known by their index move as far as unrelated users would."""
    distance_km = np.hypot(*(now.positions_km[moved] - before.positions_km[moved]).T)
    jumps = np.count_nonzero(distance_km > _DOUBTFUL_JUMP_RADII * now.system.radius_km)
    if 2 * jumps > len(moved):
        warnings.warn(_DOUBTFUL_JUMPS, stacklevel=1)
