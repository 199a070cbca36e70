"""Opens users' old pickles. Nothing else needs this file.

A pickle names the module of each class in it, so a module that has moved is redirected here. The
first release also pickled internal objects, and today's state is worked out from those.
"""

import collections
import functools
import math
import pkgutil
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import FIRST_NAMES, Terminals, Traffic, alphas_of

# The modules that are gone, each with the fields of its named tuples that are still read.
# Any other class in them opens as an empty object.
_RETIRED_MODULES = {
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
    "sat_env.envs.screen": {},
}


def redirect_old_modules() -> None:
    """Let pickles import the modules of `sat_env` that no longer exist."""
    moved("sat_env.envs.base", "sat_env.envs.specs")
    moved("sat_env.envs.interface", "sat_env.envs.allocation.interface")
    moved(
        "sat_env.envs.problem", "sat_env.envs.allocation.config", {"Problem": "AllocationEnvConfig"}
    )
    moved(
        "sat_env.envs.hopping.problem",
        "sat_env.envs.hopping.config",
        {"HoppingProblem": "HoppingEnvConfig"},
    )
    moved("sat_env.kernels.agent.actions", "sat_env.kernels.actions", {"Layout": "ActionSizes"})
    moved("sat_env.model.traffic.own", "sat_env.model.traffic.custom")
    for name in ("bundle", "modules", "source", "user_function"):
        moved(f"sat_env.model.plugins.{name}", f"sat_env.model.user_code.{name}")
    for module, tuples in _RETIRED_MODULES.items():
        _add_module(module, functools.partial(_retired_class, tuples))


def moved(old: str, new: str, renamed: Mapping[str, str] = {}) -> None:
    """Send the names of a module that is gone to the one that took its place."""

    def find(name: str) -> object:
        return getattr(pkgutil.resolve_name(new), renamed.get(name, name), None)

    _add_module(old, find)


def _add_module(module_name: str, find: Callable[[str], object]) -> None:
    """Let a module that is gone be imported. `find` looks up a name in it, or returns None."""

    def attribute(name: str) -> object:
        found = None if name.startswith("__") else find(name)
        if found is None:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        return found

    module = ModuleType(module_name)
    vars(module)["__getattr__"] = attribute
    sys.modules[module_name] = module


def _retired_class(tuples: Mapping[str, str], name: str) -> type:
    if name in tuples:
        return collections.namedtuple(name, tuples[name])
    return type(name, (), {"__new__": lambda cls, *_: object.__new__(cls)})


def episode_state(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the state of an `Episode` that the first release pickled."""
    system = old["_system"]
    return {
        "version": 1,
        "scenario": (_traffic_of(old["_source"], system), system, _dynamics_of(old["_motion"])),
        "snapshot": old["snapshot"],
        "_episode": old["_process"]._asdict(),
        "_users": old["_users"]._asdict(),
        "_in_force": old["_in_force"]._asdict(),
    }


def environment_state(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the state of a single or vector environment that the first release pickled."""
    state = dict(old)
    old_batch = vars(state["_batch"])
    interface = state.pop("interface")
    system = state.pop("system")
    rules = vars(old_batch["problem"])["rules"]
    if "_observation" in state:  # Only a single environment has it.
        observation = state.pop("_observation")
        state["_observations"] = None if observation is None else observation[None]
    has_begun = state["_observations"] is not None
    config = {
        "dynamic": interface.dynamic,
        "payload": interface.payload,
        "control": interface.control,
        "traffic": _traffic_of(rules.source, system),
        "system": system,
        "dynamics": _dynamics_of(rules.motion) if interface.dynamic else None,
    }

    def saved_batch(arrays: Any) -> dict[str, Any]:
        cohort = {
            "problem": config,
            "members": np.full(old_batch["slots"], has_begun),
            "users": arrays.users._asdict(),
            "in_force": arrays.in_force._asdict(),
        }
        return {
            "threads": old_batch["threads"],
            "episode": arrays.process._asdict(),
            "cohorts": [cohort],
        }

    if "_decision" in state:
        arrays_before, action = state.pop("_decision") or (None, None)
        state["_last_action"] = action
        state["_history"] = {}
        if arrays_before is not None:
            actions = [interface.normalise(action)[None]]
            state["_history"] = {"start": saved_batch(arrays_before), "actions": actions}
    state["_spec"] = state.pop("spec", None)
    state["_seeded"] = has_begun
    state["_batch"] = saved_batch(old_batch["state"])
    state["_version"] = 1
    return state


def _traffic_of(source: Any, system: System) -> Traffic:
    """Recover a traffic from the arrays that the first release compiled it to."""
    if len(source.alphas):
        for name in FIRST_NAMES:
            if np.array_equal(alphas_of(name, system), source.alphas):
                return name
        return source.alphas[0]
    weight = np.diff(source.site_cumulative, prepend=0) if len(source.site_cumulative) else None
    demand_mbps = source.site_mbps if len(source.site_mbps) else None
    return Terminals(source.sites_km, demand_mbps, weight, system)


def _dynamics_of(motion: Any) -> Dynamics:
    """Recover the dynamics from the numbers that the first release compiled them to."""
    return Dynamics(
        correlation_steps=_correlation_steps(motion.share_correlation),
        leave_probability=motion.leave_probability,
        drift_beams_per_step=motion.drift_beams_per_step,
        handover_cost=motion.costs.handover,
        carrier_cost=motion.costs.carrier,
        rain_median_db=motion.rain_median_db,
        rain_sigma=motion.rain_sigma,
        rain_offset_db=motion.rain_offset_db,
        rain_correlation_steps=_correlation_steps(motion.rain_correlation),
    )


def _correlation_steps(correlation: float) -> float:
    return min(-1 / math.log(correlation), 1e9) if correlation else 0.0
