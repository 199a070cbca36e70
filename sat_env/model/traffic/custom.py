"""Custom traffic: a researcher's function that draws snapshots, or a fixed set of them."""

import dataclasses
import functools
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from sat_env.model import checks
from sat_env.model.snapshot import USER_FIELDS, Snapshot
from sat_env.model.system import System, differences
from sat_env.model.user_code.bundle import digest
from sat_env.model.user_code.user_function import UserFunction

# An evaluation's draw i has a seed that ends in i, so that it is a fixed set's i-th snapshot.
_SEEDS_OF_A_STUDY = 10**9
_SEED_STRIDE = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio, whose multiples spread evenly


@dataclass(frozen=True, eq=False, repr=False)
class SnapshotSet(Sequence[Snapshot]):
    """A fixed set of snapshots of one system. `reference` is the file that held it, if one did."""

    snapshots: tuple[Snapshot, ...]
    reference: str | None = None

    def __post_init__(self) -> None:
        checks.set_fields(self, snapshots=of_one_system(self.snapshots))

    @property
    def system(self) -> System:
        return self.snapshots[0].system

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the users. It leaves out the system, which is always stored beside it."""
        user_counts = [len(snapshot.cell) for snapshot in self.snapshots]
        contents = (
            getattr(snapshot, name).tobytes() for snapshot in self.snapshots for name in USER_FIELDS
        )
        return digest(json.dumps(user_counts), *contents)

    @functools.cached_property
    def keeps_indices(self) -> bool:
        """Whether an index can mean one user throughout a replay: not if users come and go."""
        user_counts = {len(snapshot.cell) for snapshot in self.snapshots}
        return len(user_counts) == 1

    def at_seed(self, seed: int) -> Snapshot:
        """Return the snapshot that the seed's last digits count to. The count wraps round."""
        return self.snapshots[seed % _SEEDS_OF_A_STUDY % len(self)]

    def __len__(self) -> int:
        return len(self.snapshots)

    def __iter__(self) -> Iterator[Snapshot]:
        return iter(self.snapshots)

    @overload
    def __getitem__(self, index: int) -> Snapshot: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Snapshot, ...]: ...

    def __getitem__(self, index: int | slice) -> Snapshot | tuple[Snapshot, ...]:
        return self.snapshots[index]

    def __repr__(self) -> str:
        return f"<{len(self):,} snapshots in {self.system.beams} beams>"


CustomTraffic = UserFunction | SnapshotSet


def seed_after(traffic: object, seed: int) -> int:
    """Return the seed of an environment's next episode.

    It is far from the seeds of a batch's other environments, which are `seed + 1` and so on, or
    they would share their rain and arrivals. For a fixed set, its last digits go up by one, so
    that the next episode has the next snapshot.
    """
    if not isinstance(traffic, SnapshotSet):
        return (seed + _SEED_STRIDE) % 2**64
    leading, index = divmod(seed, _SEEDS_OF_A_STUDY)
    leading_stride = _SEED_STRIDE // _SEEDS_OF_A_STUDY
    leading_limit = 2**64 // _SEEDS_OF_A_STUDY
    next_leading = (leading + leading_stride) % leading_limit
    next_index = (index + 1) % _SEEDS_OF_A_STUDY
    return next_leading * _SEEDS_OF_A_STUDY + next_index


def of_one_system(snapshots: Sequence[Snapshot]) -> tuple[Snapshot, ...]:
    """Refuse anything but one or more snapshots that have the same system."""
    if not snapshots:
        raise ValueError("there must be at least one snapshot")
    for index, snapshot in enumerate(snapshots):
        checks.instance(f"item {index} of the snapshots", snapshot, Snapshot)
        if changes := differences(snapshot.system, snapshots[0].system):
            raise ValueError(f"snapshot {index} is of another system than the first: {changes}")
    return tuple(snapshots)


def drawn(
    function: UserFunction, random: np.random.Generator, system: System
) -> Snapshot | SnapshotSet:
    """Call a traffic function. Return its `Snapshot`, or the `SnapshotSet` of a whole episode."""
    value = function(random, system)
    if isinstance(value, list | tuple) and value and isinstance(value[0], Snapshot):
        try:
            value = SnapshotSet(tuple(value))
        except (TypeError, ValueError) as error:
            raise function.fault(f"returned a list that cannot be replayed: {error}") from None
    elif not isinstance(value, Snapshot):
        raise function.wrong_type(value, "a sat_env.Snapshot")
    if changes := differences(value.system, system):
        raise function.fault(
            f"returned a snapshot of another system: {changes}; pass the system that it is given "
            "on to Snapshot.from_users"
        )
    return value


def draw_custom(traffic: CustomTraffic, seed: int, system: System) -> Snapshot:
    """Return the users of one instant, with nothing in force."""
    if isinstance(traffic, SnapshotSet):
        return without_in_force(traffic.at_seed(seed))
    value = drawn(traffic, np.random.default_rng(seed), system)
    return without_in_force(value if isinstance(value, Snapshot) else value[0])


def without_in_force(snapshot: Snapshot) -> Snapshot:
    if snapshot.in_force is None:
        return snapshot
    return dataclasses.replace(snapshot, in_force=None)
