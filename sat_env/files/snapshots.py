"""Save and load snapshots, so that a test set can be published."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sat_env.files import json_text, npz
from sat_env.files.json_text import generation_of, plain_fields
from sat_env.files.reading import reading_stored
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.constraints import allocation_arrays
from sat_env.model.snapshot import USER_FIELDS, InForce, Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.custom import of_one_system

FORMAT = "sat-env snapshots"
VERSION = 3
MAX_SNAPSHOTS = 1_000_000
MAX_BYTES = 2_000_000_000

_HEADER_BYTES = 1000  # This is more than an array's header takes in the archive.


def save_snapshots(path: str | os.PathLike[str], snapshots: Iterable[Snapshot]) -> None:
    """Write snapshots of one system to a NumPy archive, exactly and without pickle.

    Args:
        path: The file, which is replaced if it exists. For `--traffic`, end its name in `.npz`.
        snapshots: At most a million, and 2 GB in all. Their numbers of users may differ.

    Example:
        >>> import sat_env
        >>> save_snapshots("test-set.npz", [sat_env.draw("hs", seed) for seed in range(3)])
        >>> load_snapshots("test-set.npz")[2]
        <Snapshot of 272 users in 6 beams, asking for 6.8 Gbps>
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("save_snapshots takes the path first, and then the snapshots")
    listed = [snapshots] if isinstance(snapshots, Snapshot) else list(snapshots)
    checks.whole_number("the number of snapshots", len(listed), 1, MAX_SNAPSHOTS)
    arrays = snapshots_to_arrays(of_one_system(listed))
    if sum(array.nbytes + _HEADER_BYTES for array in arrays.values()) > MAX_BYTES:
        raise ValueError(f"the snapshots take more than {MAX_BYTES / 1e9:g} GB; save several files")
    # This is the oldest version that holds the system, so that earlier releases can open the file.
    version = 1 + generation_of(listed[0].system)
    npz.write(Path(path).expanduser(), version, arrays)


def load_snapshots(path: str | os.PathLike[str]) -> list[Snapshot]:
    """Return the snapshots that `save_snapshots` wrote. Reading them runs no code.

    Args:
        path: The file.

    Raises:
        ValueError: If the file is damaged, holds something else, or has a newer format.
    """
    with reading_stored(path, "it must be a file that sat_env.save_snapshots wrote"):
        return snapshots_from_arrays(npz.read(Path(path).expanduser(), VERSION, MAX_BYTES))


def snapshots_to_arrays(snapshots: Sequence[Snapshot]) -> dict[str, np.ndarray]:
    """Join the snapshots' arrays end to end. `users` says how many entries each one has."""
    arrays = {
        "format": np.array(FORMAT),
        "system": np.array(json.dumps(plain_fields(snapshots[0].system))),
        "users": np.array([len(snapshot.cell) for snapshot in snapshots]),
        "has_in_force": np.array([snapshot.in_force is not None for snapshot in snapshots]),
    }
    for name in USER_FIELDS:
        arrays[name] = np.concatenate([getattr(snapshot, name) for snapshot in snapshots])
    in_force = [
        _in_force_arrays(snapshot, snapshot.in_force)
        for snapshot in snapshots
        if snapshot.in_force is not None
    ]
    if in_force:
        for name in in_force[0]:
            arrays[name] = np.concatenate([fields[name] for fields in in_force])
    return arrays


def snapshots_from_arrays(arrays: Mapping[str, Any]) -> list[Snapshot]:
    """Rebuild the snapshots that `snapshots_to_arrays` joined."""
    if np.asarray(arrays["format"]).item() != FORMAT:
        raise ValueError("it does not hold snapshots")
    system = System(**json_text.parse(np.asarray(arrays["system"]).item()))
    checks.whole_number("the number of snapshots", len(arrays["users"]), 1, MAX_SNAPSHOTS)
    users = checks.integers("users", arrays["users"])
    has_in_force = np.array(arrays["has_in_force"], bool)
    checks.require("users", users, users > 0, "positive")

    stored_in_force = _in_force_from(arrays, system, users[has_in_force])
    pieces = {name: _pieces(arrays, name, users) for name in USER_FIELDS}
    snapshots = []
    for index in range(len(users)):
        user_fields = {name: pieces[name][index] for name in USER_FIELDS}
        in_force = next(stored_in_force) if has_in_force[index] else None
        snapshots.append(Snapshot(system, in_force=in_force, **user_fields))
    return snapshots


def _in_force_arrays(snapshot: Snapshot, in_force: InForce) -> dict[str, np.ndarray]:
    costs = np.array([in_force.handover_cost, in_force.carrier_cost])
    allocation = allocation_arrays(snapshot, in_force.allocation)._asdict()
    return allocation | {"arrived": in_force.arrived, "costs": costs}


def _in_force_from(
    arrays: Mapping[str, Any], system: System, users: np.ndarray
) -> Iterator[InForce]:
    """Yield what is in force in the snapshots that have it, given their numbers of users."""
    carriers = _pieces(arrays, "carriers", np.full_like(users, system.beams))
    power_w = _pieces(arrays, "amplifier_power_w", np.full_like(users, system.amplifiers))
    serving_beam = _pieces(arrays, "serving_beam", users)
    arrived = _pieces(arrays, "arrived", users)
    costs = _pieces(arrays, "costs", np.full_like(users, 2))  # Of a handover, and of a carrier.
    for index in range(len(users)):
        allocation = Allocation(carriers[index], power_w[index], serving_beam[index])
        handover_cost, carrier_cost = costs[index]
        yield InForce(allocation, arrived[index], handover_cost, carrier_cost)


def _pieces(arrays: Mapping[str, Any], name: str, lengths: np.ndarray) -> list[np.ndarray]:
    """Split a joined array into pieces of these lengths."""
    joined = np.asarray(arrays[name])
    if len(joined) != lengths.sum():
        raise ValueError(f"{name} has {len(joined):,} entries, not {lengths.sum():,}")
    ends = np.cumsum(lengths)
    return np.split(joined, ends[:-1])
