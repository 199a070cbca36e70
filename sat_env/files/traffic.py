"""Traffic that is named by a file: `FILE.py:FUNCTION`, or snapshots in `FILE.npz`."""

import os
from typing import Any

from sat_env.files.snapshots import load_snapshots
from sat_env.model.plugins.user_function import UserFunction, is_reference
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import checked_traffic


def holds_snapshots(name: object) -> bool:
    return isinstance(name, str) and name.lower().endswith(".npz")


def names_a_file(name: object) -> bool:
    return holds_snapshots(name) or is_reference(name)


def opened_traffic(traffic: Any) -> Any:
    """Return traffic as `checked_traffic` does, but also take a file's name."""
    name = os.fspath(traffic) if isinstance(traffic, os.PathLike) else traffic
    if not names_a_file(name) and name is traffic:
        return checked_traffic(traffic)
    if is_reference(name) and not holds_snapshots(name):
        return UserFunction("traffic", name)
    return SnapshotSet(tuple(load_snapshots(name)), name)
