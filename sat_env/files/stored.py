"""Store a scenario as JSON values, so that a saved run needs none of the files it came from.

The user's functions and snapshots are the exception. Only their names and fingerprints are stored,
under the key "own" for a traffic, and they come back as `Recorded`.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sat_env.files.config import checked_alphas, checked_profile
from sat_env.files.json_text import generation_of, plain_fields
from sat_env.files.references import Recorded
from sat_env.model.checks import format_version, unknown
from sat_env.model.problems import DEFAULT_PROBLEM, Scenario, stored_problem
from sat_env.model.rewards import REWARDS
from sat_env.model.system import System
from sat_env.model.traffic.custom import CustomTraffic
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import CheckedTraffic, Terminals, TerminalsSeries
from sat_env.model.user_code.user_function import UserFunction

VERSION = 4
_FUNCTIONS = ("reward", "observation")
_TERMINAL_ARRAYS = ("positions_km", "demand_mbps", "weight")
# The fields that `System` had in the first release.
_FIRST_FIELDS = (
    "beams",
    "radius_km",
    "carriers_per_colour",
    "bandwidth_mhz",
    "total_power_w",
    "max_amplifier_power_w",
    "peak_gain_dbi",
    "free_space_loss_db",
    "atmospheric_loss_db",
    "depointing_loss_db",
    "repeater_loss_db",
    "antenna_loss_db",
    "polarisation_loss_db",
    "terminal_gt_db_k",
    "neighbour_threshold_db",
    "users",
    "demand_mbps",
    "demand_shares",
    "rate_model",
    "roll_off",
    "margin_db",
    "interference",
)


def to_plain(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario, terminals included, as values that JSON stores without change."""
    # A list keeps the user's order even where the JSON is written with sorted keys.
    entries = [_traffic_to_plain(label, traffic) for label, traffic in scenario.traffic.items()]
    optional = {}
    for name in _FUNCTIONS:
        function = getattr(scenario, name)
        if function is not None:
            optional[name] = _function_to_plain(function)
    if scenario.problem != DEFAULT_PROBLEM:
        settings = scenario.settings
        optional[scenario.problem.name] = {} if settings is None else plain_fields(settings)
    return {
        "version": _version_needed(scenario, entries, optional),
        "system": plain_fields(scenario.system),
        "dynamics": plain_fields(scenario.dynamics),
        "traffic": entries,
        **optional,
    }


def _version_needed(
    scenario: Scenario, traffic: list[dict[str, Any]], optional: Mapping[str, object]
) -> int:
    """Return the oldest version that holds a scenario, so that older releases can open it."""
    if generation := generation_of(scenario.system, scenario.settings):
        return 2 + generation
    if any("series" in entry for entry in traffic):
        return 3
    # Releases that read only version 1 would overlook the user's functions, and the problem.
    if optional or any("own" in entry for entry in traffic):
        return 2
    return 1


def from_plain(plain: Mapping[str, Any]) -> Scenario:
    """Rebuild what `to_plain` stored."""
    try:
        format_version(plain["version"], VERSION)
        system = System(**plain["system"])
        # Until `reopened` is called, a `Recorded` takes the place of a function or of snapshots.
        traffic: dict[str, Any] = {
            entry["label"]: _traffic_from_plain(entry, system) for entry in plain["traffic"]
        }
        functions = {
            name: _function_from_plain(plain[name]) for name in _FUNCTIONS if name in plain
        }
        dynamics = Dynamics(**plain["dynamics"])
        problem = stored_problem(plain)
        settings = problem.settings_from(plain.get(problem.name, {}))
        return Scenario(system, traffic, dynamics, problem=problem, settings=settings, **functions)
    except KeyError as error:
        raise ValueError(f"the stored scenario is damaged: it lacks {error}") from None
    except TypeError as error:
        raise ValueError(f"the stored scenario is damaged: {error}") from None


def in_first_format(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a stored traffic without the newer fields of `System` that are at their defaults.

    A digest of the result then stays the same when a release adds a field. For the same reason,
    the user's traffic keeps only its fingerprint, and not the place of its file.
    """
    if "own" in entry:
        return {**entry, "own": entry["own"]["fingerprint"]}
    if "series" in entry:
        return {**entry, "series": [_in_first_fields(step) for step in entry["series"]]}
    if "terminals" in entry:
        return {**entry, "terminals": _in_first_fields(entry["terminals"])}
    return entry


def _in_first_fields(terminals: dict[str, Any]) -> dict[str, Any]:
    defaults = plain_fields(System())
    system = {
        name: value
        for name, value in terminals["system"].items()
        if name in _FIRST_FIELDS or value != defaults.get(name)
    }
    return terminals | {"system": system}


def _function_to_plain(function: str | UserFunction | Recorded) -> str | dict[str, Any]:
    """Return the name of a built-in reward, or the record of a user's function."""
    return function if isinstance(function, str) else plain_fields(Recorded.of(function))


def _function_from_plain(plain: str | Mapping[str, Any]) -> str | Recorded:
    if not isinstance(plain, str):
        return Recorded(**plain)
    if plain not in REWARDS:
        raise unknown("reward", plain, REWARDS)
    return plain


def _traffic_to_plain(label: str, traffic: CheckedTraffic | Recorded) -> dict[str, Any]:
    if isinstance(traffic, CustomTraffic | Recorded):
        return {"label": label, "own": plain_fields(Recorded.of(traffic))}
    if isinstance(traffic, str):
        return {"label": label, "profile": traffic}
    if isinstance(traffic, Terminals):
        return {"label": label, "terminals": terminals_to_plain(traffic)}
    if isinstance(traffic, TerminalsSeries):
        return {"label": label, "series": series_to_plain(traffic)}
    return {"label": label, "alphas": [float(alpha) for alpha in traffic]}


def terminals_to_plain(terminals: Terminals) -> dict[str, Any]:
    # tolist() turns an absent array back into None.
    arrays = {name: np.asarray(getattr(terminals, name)).tolist() for name in _TERMINAL_ARRAYS}
    return arrays | {"system": plain_fields(terminals.system), "left_out": int(terminals.left_out)}


def terminals_from_plain(plain: Mapping[str, Any]) -> Terminals:
    return Terminals(**{**plain, "system": System(**plain["system"])})


def series_to_plain(series: TerminalsSeries) -> list[dict[str, Any]]:
    return [terminals_to_plain(step) for step in series.terminals]


def series_from_plain(plain: Iterable[Mapping[str, Any]]) -> TerminalsSeries:
    return TerminalsSeries(tuple(terminals_from_plain(step) for step in plain))


def _traffic_from_plain(entry: Mapping[str, Any], system: System) -> CheckedTraffic | Recorded:
    if "own" in entry:
        return Recorded(**entry["own"])
    if "terminals" in entry:
        return terminals_from_plain(entry["terminals"])
    if "series" in entry:
        return series_from_plain(entry["series"])
    if "alphas" in entry:
        return checked_alphas(entry["label"], entry["alphas"], system)
    return checked_profile(entry["profile"])
