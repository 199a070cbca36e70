"""A scenario as plain JSON values, so that a saved run needs none of the files it came from."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from sat_env.files.config import Config, check_version, checked_alphas
from sat_env.model.checks import unknown
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, Terminals, Traffic

VERSION = 1
_ARRAYS = ("positions_km", "demand_mbps", "weight")


def to_plain(config: Config) -> dict[str, Any]:
    """Return the whole scenario, terminals included; a trip through JSON leaves it equal."""
    return {
        "version": VERSION,
        "system": _plain_fields(config.system),
        "dynamics": _plain_fields(config.dynamics),
        # A list keeps the user's order even where the JSON is written with sorted keys.
        "traffic": [
            {"label": label, **_plain_traffic(traffic)} for label, traffic in config.traffic.items()
        ],
    }


def from_plain(plain: Mapping[str, Any]) -> Config:
    """Rebuild what `to_plain` stored."""
    try:
        check_version(plain["version"], VERSION)
        system = System(**plain["system"])
        traffic = {entry["label"]: _traffic(entry, system) for entry in plain["traffic"]}
        return Config(system, traffic, Dynamics(**plain["dynamics"]))
    except KeyError as error:
        raise ValueError(f"the stored scenario is damaged: it lacks {error}") from None
    except TypeError as error:
        raise ValueError(f"the stored scenario is damaged: {error}") from None


def _plain_fields(values: System | Dynamics) -> dict[str, Any]:
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in dataclasses.asdict(values).items()
    }


def _plain_traffic(traffic: Traffic) -> dict[str, Any]:
    if isinstance(traffic, str):
        return {"profile": traffic}
    if not isinstance(traffic, Terminals):
        return {"alphas": [float(alpha) for alpha in traffic]}
    # tolist() turns an absent array back into None.
    arrays = {name: np.asarray(getattr(traffic, name)).tolist() for name in _ARRAYS}
    rest = {"system": _plain_fields(traffic.system), "left_out": int(traffic.left_out)}
    return {"terminals": arrays | rest}


def _traffic(entry: Mapping[str, Any], system: System) -> Traffic:
    if "terminals" in entry:
        stored = entry["terminals"]
        return Terminals(**{**stored, "system": System(**stored["system"])})
    if "alphas" in entry:
        return checked_alphas(entry["label"], entry["alphas"], system)
    if entry["profile"] not in NAMES:
        raise unknown("traffic profile", str(entry["profile"]), NAMES)
    return str(entry["profile"])
