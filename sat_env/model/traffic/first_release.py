"""Recovers traffic and dynamics from the compiled forms that the first release's pickles hold."""

import math
from typing import Any

import numpy as np

from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import NAMES, Terminals, Traffic, alphas_of


def episode_state(old: dict[str, Any]) -> dict[str, Any]:
    system = old["_system"]
    scenario = traffic_of(old["_source"], system), system, dynamics_of(old["_motion"])
    state = {"_episode": old["_process"], "_users": old["_users"], "_in_force": old["_in_force"]}
    state = {name: arrays._asdict() for name, arrays in state.items()}
    return state | {"version": 1, "scenario": scenario, "snapshot": old["snapshot"]}


def traffic_of(source: Any, system: System) -> Traffic:
    if len(source.alphas):
        named = (n for n in NAMES if np.array_equal(alphas_of(n, system.beams), source.alphas))
        return next(named, source.alphas[0])
    weight = np.diff(source.site_cumulative, prepend=0) if len(source.site_cumulative) else None
    demand_mbps = source.site_mbps if len(source.site_mbps) else None
    return Terminals(source.sites_km, demand_mbps, weight, system)


def dynamics_of(motion: Any) -> Dynamics:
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
