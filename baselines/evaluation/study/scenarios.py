"""The scenario that the keywords of `compare` describe."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from baselines.evaluation.study.names import IN_A_DICT, by_name
from sat_env import Dynamics, Hopping, System, Terminals, draw
from sat_env.seam.commands import PROBLEMS, Scenario, opened_traffic
from sat_env.seam.model import (
    SnapshotSet,
    TerminalsSeries,
    UserFunction,
    checks,
    has_system,
    system_for,
)


def hopping_of(problem: str | None, hopping: Hopping | None, dynamics: object) -> Hopping | None:
    """Return the settings of beam hopping, or None for the allocation problem."""
    if problem not in (None, *PROBLEMS):
        raise checks.unknown("problem", problem, PROBLEMS)
    if hopping is None and problem != "hopping":
        return None
    if problem == "allocation" or dynamics is not None:
        raise ValueError(
            "hopping goes with problem='hopping' and dynamics with allocation; drop one"
        )
    return Hopping() if hopping is None else checks.instance("hopping", hopping, Hopping)


def checked_scenario(
    traffic: Any, system: System | str | None, dynamics: Dynamics | None, hopping: Hopping | None
) -> Scenario:
    if not isinstance(traffic, Mapping):
        opened = [opened_traffic(one) for one in _kinds_in(traffic)]
        traffic = by_name([(_label_of(one), one) for one in opened], "kinds of traffic", IN_A_DICT)
    if not traffic:
        raise ValueError("there is no traffic to evaluate on; name at least one, such as 'hs'")
    if not isinstance(dynamics, Dynamics | None):
        raise TypeError(f"dynamics must be a sat_env.Dynamics, not {type(dynamics).__name__}")
    traffic = {label: opened_traffic(one) for label, one in traffic.items()}
    own = [one.system for one in traffic.values() if has_system(one)]
    if system is None:
        system = own[0] if own else "hopping" if hopping else None
    for label, one in traffic.items():
        system = system_for(one, system)
        if not isinstance(one, UserFunction):  # The user's code is left to a supervised worker.
            draw(one, 0, system)  # Bad traffic is refused here and not in a worker.
            traffic[label] = one if isinstance(one, str) or has_system(one) else (*map(float, one),)
    assert isinstance(system, System)
    problem = PROBLEMS["allocation" if hopping is None else "hopping"]
    problem.check(system, hopping)
    return Scenario(system, traffic, dynamics or Dynamics(), problem=problem, settings=hopping)


def _kinds_in(traffic: Any) -> list[Any]:
    """Return the kinds of traffic in a list of them, or else the one traffic."""
    if not isinstance(traffic, list | tuple) or not all(map(_is_traffic, traffic)):
        return [traffic]
    is_series = len(traffic) > 1 and all(isinstance(one, Terminals) for one in traffic)
    return [traffic] if is_series else list(traffic)


def _is_traffic(value: object) -> bool:
    """Say whether an item of a list is a whole traffic, and not one alpha or one snapshot."""
    return callable(value) or isinstance(value, Iterable | Terminals | os.PathLike)


def _label_of(traffic: Any) -> str:
    if isinstance(traffic, str):
        return traffic
    if isinstance(traffic, UserFunction):
        return traffic.name
    if isinstance(traffic, SnapshotSet):
        return Path(traffic.reference or "snapshots").stem
    return "terminals" if isinstance(traffic, Terminals | TerminalsSeries) else "custom"
