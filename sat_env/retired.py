"""The modules that pickles of the first release name, and that no longer exist."""

import collections
import pkgutil
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

# The fields of those of their named tuples that are still read. Any other is dropped.
_TUPLES = {
    "sat_env.kernels.records": {
        "Source": "alphas class_mbps class_cumulative sites_km site_mbps site_cumulative",
        "Costs": "handover carrier",
        "Motion": "share_correlation leave_probability drift_beams_per_step rain_median_db "
        "rain_sigma rain_offset_db rain_correlation costs",
        "Users": "x_km y_km demand_mbps cell neighbour snr neighbour_snr link_mbps "
        "neighbour_link_mbps",
        "Plan": "carriers amplifier_power_w serving_beam",
        "Process": "seeds traffic_random rain_random step profile shares rain",
    },
    "sat_env.kernels.batch": {
        "Rules": "physics source motion layout view",
        "State": "process users in_force",
    },
    "sat_env.kernels.agent.observations": {},
}


def retire(name: str, find: Callable[[str], Any]) -> None:
    """Let a module that is gone be imported, and look its names up with `find`."""

    def attribute(wanted: str) -> Any:
        if wanted.startswith("__") or (found := find(wanted)) is None:
            raise AttributeError(f"module {name!r} has no attribute {wanted!r}")
        return found

    sys.modules[name] = module = ModuleType(name)
    vars(module)["__getattr__"] = attribute


def moved(old: str, new: str, renamed: Mapping[str, str] = {}) -> None:
    """Send the names of a module that is gone to the one that took its place."""
    retire(old, lambda name: getattr(pkgutil.resolve_name(new), renamed.get(name, name), None))


def retire_kernels() -> None:
    moved("sat_env.kernels.agent.actions", "sat_env.kernels.actions", {"Layout": "ActionSizes"})
    moved("sat_env.model.traffic.own", "sat_env.model.traffic.custom")
    for module, fields in _TUPLES.items():
        retire(module, lambda name, fields=fields: _old_tuple(name, fields.get(name)))  # type: ignore[misc]


def _old_tuple(name: str, fields: str | None) -> type:
    if fields is not None:
        return collections.namedtuple(name, fields)
    return type(name, (), {"__new__": lambda cls, *_: object.__new__(cls)})
