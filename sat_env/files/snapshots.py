"""Snapshots in a file, so that a test set can be published."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sat_env.files import json_text, npz
from sat_env.files.json_text import plain_fields
from sat_env.files.reading import reading_stored
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.constraints import allocation_arrays
from sat_env.model.snapshot import USER_FIELDS, InForce, Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.custom import of_one_system

FORMAT, VERSION = "sat-env snapshots", 1
MAX_SNAPSHOTS, MAX_BYTES = 1_000_000, 2_000_000_000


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
    if sum(array.nbytes + 1000 for array in arrays.values()) > MAX_BYTES:
        raise ValueError(f"the snapshots take more than {MAX_BYTES / 1e9:g} GB; save several files")
    npz.write(Path(path).expanduser(), VERSION, arrays)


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
    arrays |= {name: np.concatenate([getattr(s, name) for s in snapshots]) for name in USER_FIELDS}
    in_force = [_in_force_arrays(s, s.in_force) for s in snapshots if s.in_force is not None]
    for name in in_force[0] if in_force else ():
        arrays[name] = np.concatenate([each[name] for each in in_force])
    return arrays


def snapshots_from_arrays(arrays: Mapping[str, Any]) -> list[Snapshot]:
    if np.asarray(arrays["format"]).item() != FORMAT:
        raise ValueError("it does not hold snapshots")
    system = System(**json_text.parse(np.asarray(arrays["system"]).item()))
    checks.whole_number("the number of snapshots", len(arrays["users"]), 1, MAX_SNAPSHOTS)
    users, marked = (
        checks.integers("users", arrays["users"]),
        np.array(arrays["has_in_force"], bool),
    )
    checks.require("users", users, users > 0, "positive")
    in_force = _in_force_from(arrays, system, users[marked])
    fields = zip(marked, *(_pieces(arrays, name, users) for name in USER_FIELDS), strict=True)
    return [Snapshot(system, *parts, next(in_force) if has else None) for has, *parts in fields]  # type: ignore[call-arg]


def _in_force_arrays(snapshot: Snapshot, in_force: InForce) -> dict[str, np.ndarray]:
    costs = np.array([in_force.handover_cost, in_force.carrier_cost])
    allocation = allocation_arrays(snapshot, in_force.allocation)._asdict()
    return allocation | {"arrived": in_force.arrived, "costs": costs}


def _in_force_from(
    arrays: Mapping[str, Any], system: System, users: np.ndarray
) -> Iterator[InForce]:
    each = np.ones_like(users)
    lengths = {
        "carriers": each * system.beams,
        "amplifier_power_w": each * system.amplifiers,
        "serving_beam": users,
        "arrived": users,
        "costs": each * 2,
    }
    for *parts, arrived, costs in zip(*(_pieces(arrays, *p) for p in lengths.items()), strict=True):
        yield InForce(Allocation(*parts), arrived, *costs)


def _pieces(arrays: Mapping[str, Any], name: str, lengths: np.ndarray) -> list[np.ndarray]:
    if len(joined := np.asarray(arrays[name])) != lengths.sum():
        raise ValueError(f"{name} has {len(joined):,} entries, not {lengths.sum():,}")
    return np.split(joined, np.cumsum(lengths)[:-1])
