"""Opens the pickles of environments that earlier releases wrote.

A pickle now holds only public values and arrays, and a version. Those of the first release
(version 0) hold the environment's internal objects, from which the same state is worked out here.
"""

import math
from typing import Any

import numpy as np

from sat_env.model import checks
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, Terminals, Traffic, alphas_of

PICKLE_VERSION = 1


def environment_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the pickled attributes of an environment in today's form."""
    state = dict(state)
    if "_version" in state:
        checks.format_version(state.pop("_version"), PICKLE_VERSION)
        return state
    old, interface = vars(state["_batch"]), state.pop("interface")
    system, rules = state.pop("system"), vars(old["problem"])["rules"]
    if "_observation" in state:  # The single environment.
        observation = state.pop("_observation")
        state["_observations"] = None if observation is None else observation[None]
    started = state["_observations"] is not None
    problem = {
        "dynamic": interface.dynamic,
        "traffic": _traffic(rules.source, system),
        "payload": interface.payload,
        "control": interface.control,
        "system": system,
        "dynamics": _dynamics(rules.motion) if interface.dynamic else None,
    }

    def batch(arrays: Any) -> dict[str, Any]:
        users, in_force = arrays.users._asdict(), arrays.in_force._asdict()
        members = np.full(old["slots"], started)
        cohort = {"problem": problem, "members": members, "users": users, "in_force": in_force}
        return {"threads": old["threads"], "process": arrays.process._asdict(), "cohorts": [cohort]}

    if "_decision" in state:
        before, action = state.pop("_decision") or (None, None)
        state |= {"_last_action": action, "_history": {}}
        if before is not None:
            state["_history"] = {
                "start": batch(before),
                "actions": [interface.normalise(action)[None]],
            }
    spec = state.pop("spec", None)
    return state | {"_batch": batch(old["state"]), "_seeded": started, "_spec": spec}


def _traffic(source: Any, system: Any) -> Traffic:
    if len(source.alphas):
        named = (n for n in NAMES if np.array_equal(alphas_of(n, system.beams), source.alphas))
        return next(named, source.alphas[0])
    weight = np.diff(source.site_cumulative, prepend=0) if len(source.site_cumulative) else None
    demand_mbps = source.site_mbps if len(source.site_mbps) else None
    return Terminals(source.sites_km, demand_mbps, weight, system)


def _dynamics(motion: Any) -> Dynamics:
    def steps(correlation: float) -> float:
        return min(-1 / math.log(correlation), 1e9) if correlation else 0.0

    return Dynamics(
        correlation_steps=steps(motion.share_correlation),
        leave_probability=motion.leave_probability,
        drift_beams_per_step=motion.drift_beams_per_step,
        handover_cost=motion.costs.handover,
        carrier_cost=motion.costs.carrier,
        rain_median_db=motion.rain_median_db,
        rain_sigma=motion.rain_sigma,
        rain_offset_db=motion.rain_offset_db,
        rain_correlation_steps=steps(motion.rain_correlation),
    )
