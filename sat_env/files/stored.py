"""A scenario as plain JSON values, so that a saved run needs none of the files it came from."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from sat_env.files.config import Scenario, checked_alphas, checked_profile
from sat_env.model.checks import format_version
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Terminals, Traffic

VERSION = 1
_ARRAYS = ("positions_km", "demand_mbps", "weight")
_FIRST_FIELDS = (
    *("beams", "radius_km", "carriers_per_colour", "bandwidth_mhz", "total_power_w"),
    *("max_amplifier_power_w", "peak_gain_dbi", "free_space_loss_db", "atmospheric_loss_db"),
    *("depointing_loss_db", "repeater_loss_db", "antenna_loss_db", "polarisation_loss_db"),
    *("terminal_gt_db_k", "neighbour_threshold_db", "users", "demand_mbps", "demand_shares"),
    *("rate_model", "roll_off", "margin_db", "interference"),
)


def to_plain(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario, terminals included, as values that JSON stores without change."""
    return {
        "version": VERSION,
        "system": plain_fields(scenario.system),
        "dynamics": plain_fields(scenario.dynamics),
        # A list keeps the user's order even where the JSON is written with sorted keys.
        "traffic": [_plain_traffic(label, each) for label, each in scenario.traffic.items()],
    }


def from_plain(plain: Mapping[str, Any]) -> Scenario:
    """Rebuild what `to_plain` stored."""
    try:
        format_version(plain["version"], VERSION)
        system = System(**plain["system"])
        traffic = {entry["label"]: _traffic(entry, system) for entry in plain["traffic"]}
        return Scenario(system, traffic, Dynamics(**plain["dynamics"]))
    except KeyError as error:
        raise ValueError(f"the stored scenario is damaged: it lacks {error}") from None
    except TypeError as error:
        raise ValueError(f"the stored scenario is damaged: {error}") from None


def in_first_format(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a stored traffic without the newer fields of `System` that are at their defaults.

    A digest of the result then stays the same when a release adds a field.
    """
    if "terminals" not in entry:
        return entry
    defaults = plain_fields(System())
    system = {
        name: value
        for name, value in entry["terminals"]["system"].items()
        if name in _FIRST_FIELDS or value != defaults[name]
    }
    return {**entry, "terminals": entry["terminals"] | {"system": system}}


def plain_fields(values: Any) -> dict[str, Any]:
    """Return the fields of a dataclass, and of those within it, as values that JSON can hold."""

    def plain(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return plain_fields(value)
        if isinstance(value, np.ndarray):
            return value.tolist()
        return list(value) if isinstance(value, tuple) else value

    return {field.name: plain(getattr(values, field.name)) for field in dataclasses.fields(values)}


def _plain_traffic(label: str, traffic: Traffic) -> dict[str, Any]:
    if isinstance(traffic, str):
        return {"label": label, "profile": traffic}
    if isinstance(traffic, Terminals):
        return {"label": label, "terminals": terminals_to_plain(traffic)}
    return {"label": label, "alphas": [float(alpha) for alpha in traffic]}


def terminals_to_plain(terminals: Terminals) -> dict[str, Any]:
    # tolist() turns an absent array back into None.
    arrays = {name: np.asarray(getattr(terminals, name)).tolist() for name in _ARRAYS}
    return arrays | {"system": plain_fields(terminals.system), "left_out": int(terminals.left_out)}


def terminals_from_plain(plain: Mapping[str, Any]) -> Terminals:
    return Terminals(**{**plain, "system": System(**plain["system"])})


def _traffic(entry: Mapping[str, Any], system: System) -> Traffic:
    if "terminals" in entry:
        return terminals_from_plain(entry["terminals"])
    if "alphas" in entry:
        return checked_alphas(entry["label"], entry["alphas"], system)
    return checked_profile(entry["profile"])
