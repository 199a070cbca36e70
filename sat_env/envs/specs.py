"""Lets `env.spec.to_json()` write the keywords that JSON has no form for, such as terminals."""

import dataclasses
import enum
import os

import numpy as np
from gymnasium.envs.registration import EnvSpec

from sat_env.files.json_text import plain_fields
from sat_env.files.snapshots import snapshots_to_arrays
from sat_env.files.stored import series_to_plain, terminals_to_plain
from sat_env.model.system import System
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import Terminals, TerminalsSeries, checked_traffic


class WritableSpec(EnvSpec):
    """A spec that converts its keywords to plain values when it is written as JSON."""

    def to_json(self) -> str:
        keywords = {name: _plain(value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=keywords))


def writable_spec(spec: EnvSpec) -> EnvSpec:
    """Return the spec as a `WritableSpec` if one of its keywords needs that, or else as it is."""
    if not any(_needs_converting(value) for value in spec.kwargs.values()):
        return spec
    fields = {name: getattr(spec, name) for name in EnvSpec.__match_args__}
    return WritableSpec(**fields)


def _needs_converting(value: object) -> bool:
    # Lists of snapshots or terminals are recognised first, since converting them is slow.
    is_listed_traffic = isinstance(checked_traffic(value), SnapshotSet | TerminalsSeries)
    return is_listed_traffic or _plain(value) is not value


def _plain(value: object) -> object:
    """Return a keyword's value in a form that Gymnasium can write and the environment can read."""
    traffic = checked_traffic(value)
    if isinstance(traffic, SnapshotSet):
        arrays = snapshots_to_arrays(traffic.snapshots)
        return {name: array.tolist() for name, array in arrays.items()}
    if isinstance(traffic, TerminalsSeries):
        return {"series": series_to_plain(traffic)}
    if isinstance(value, Terminals):
        return terminals_to_plain(value)
    if isinstance(value, System):
        return plain_fields(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value
