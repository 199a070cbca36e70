"""The keywords that the single and the batched environments share."""

import os
from dataclasses import dataclass
from typing import Any

from sat_env.envs.interface import Interface
from sat_env.kernels.batch import Rules
from sat_env.model import checks
from sat_env.model.link import physics_of
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics, motion_of
from sat_env.model.traffic.sources import PROFILES, Traffic, source_of, system_for, user_count

RENDER_MODES = ["human", "rgb_array", "ansi"]


@dataclass(frozen=True)
class Problem:
    interface: Interface
    rules: Rules
    render_mode: str | None


def pose(dynamic: bool, keywords: dict[str, Any]) -> Problem:
    """Check an environment's keywords. Those given override the configuration file's."""
    known = ["traffic", "payload", "control", "system", "config", "render_mode"]
    known += ["dynamics"] * dynamic
    for name in keywords:
        if name == "dynamics" and not dynamic:
            raise TypeError("the keyword 'dynamics' belongs to BeamRowDynamic-v0")
        if name not in known:
            raise TypeError(str(checks.unknown("keyword", name, known)))
    return _pose(dynamic, **keywords)


def _pose(
    dynamic: bool,
    traffic: Traffic | None = None,
    payload: str = "joint",
    control: str = "beam",
    system: System | None = None,
    dynamics: Dynamics | None = None,
    config: str | os.PathLike[str] | None = None,
    render_mode: str | None = None,
) -> Problem:
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise checks.unknown("render_mode", render_mode, RENDER_MODES)
    if config is not None:
        from sat_env.files.config import read_config

        settings = read_config(config)
        system = settings.system if system is None else system
        dynamics = settings.dynamics if dynamics is None else dynamics
        traffic = _traffic_from(settings.traffic, traffic)
    traffic = "mixed" if traffic is None else traffic
    if not dynamic or dynamics is None:
        dynamics = Dynamics()
    system = system_for(traffic, system)
    interface = Interface(system, payload, control, dynamic, user_count(traffic, system))
    motion = motion_of(checks.instance("dynamics", dynamics, Dynamics))
    source = source_of(traffic, system)
    rules = Rules(physics_of(system), source, motion, interface.layout, interface.view)
    return Problem(interface, rules, render_mode)


def _traffic_from(labelled: dict[str, Traffic], chosen: Traffic | None) -> Traffic | None:
    """Return the traffic chosen, perhaps by its label, or else the only one that a file names."""
    if isinstance(chosen, str):
        return labelled.get(chosen, chosen)
    if chosen is not None or not labelled:
        return chosen
    if len(labelled) == 1:
        return next(iter(labelled.values()))
    if labelled.keys() == PROFILES.keys() and all(isinstance(t, str) for t in labelled.values()):
        return "mixed"
    raise ValueError(f"the configuration names {', '.join(labelled)}; choose one with traffic=")
