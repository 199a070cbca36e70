"""The scenario that the keywords of `compare` describe."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.evaluation.study.names import IN_A_DICT, by_name
from sat_env import Dynamics, System, Terminals, draw
from sat_env.seam.commands import (
    DEFAULT_PROBLEM,
    ConfigFile,
    Problem,
    Scenario,
    opened_traffic,
    problem_named,
    table_to_override,
)
from sat_env.seam.model import (
    MIXED,
    SnapshotSet,
    TerminalsSeries,
    UserFunction,
    checked_reward,
    checks,
    has_system,
    system_for,
)


@dataclass(frozen=True)
class ScenarioKeywords:
    """Those keywords of `compare`, unchecked. Each is None unless it was given."""

    traffic: Any
    problem: str | None
    hopping: Any
    system: System | str | None
    steps: int | None
    dynamics: Dynamics | None
    reward: Any

    def scenario(self, swept: Mapping[str, Any]) -> Scenario:
        """Check the keywords. `swept` may give one value to the key of a sweep."""
        problem, settings = _problem_and_settings(self.problem, self.dynamics, hopping=self.hopping)
        dynamics = self._checked_dynamics()
        traffic = _labelled(MIXED if self.traffic is None else self.traffic)
        system = self.system
        if system is None:
            brought = (each.system for each in traffic.values() if has_system(each))
            system = next(brought, problem.preset)

        for key, value in swept.items():
            table = table_to_override(key, problem)
            if table == "system":
                system = self._swept_system(system, problem, key, value)
            elif table == problem.name:
                settings = dataclasses.replace(settings, **swept)
            elif self.steps is None:
                raise ValueError(f"{key} has an effect only in episodes; give steps too")
            else:
                dynamics = dataclasses.replace(dynamics, **swept)

        system, traffic = _checked_together(system, traffic)
        problem.check(system, settings)
        reward = None if self.reward is None else checked_reward(self.reward)
        return Scenario(system, traffic, dynamics, reward, problem=problem, settings=settings)

    def _checked_dynamics(self) -> Dynamics:
        if self.dynamics is None:
            return Dynamics()
        if self.steps is None:
            raise ValueError("dynamics apply to episodes only; give steps too, such as steps=100")
        if not isinstance(self.dynamics, Dynamics):
            found = type(self.dynamics).__name__
            raise TypeError(f"dynamics must be a sat_env.Dynamics, not {found}")
        return self.dynamics

    def _swept_system(self, system: System | str, problem: Problem, key: str, value: Any) -> System:
        """Change a key of a preset as `--set` does, or else replace that field of a `System`."""
        if key == "preset" and self.system is not None:
            raise ValueError("system and a sweep of preset both choose the system; give only one")
        if not isinstance(system, System):
            file = ConfigFile(problem=problem).overridden({key: value}, "sweep")
            return file.system(preset=self.system)
        if key not in {field.name for field in dataclasses.fields(System)}:
            raise ValueError(f"a sweep of {key} needs a preset's name as the system, not a System")
        return dataclasses.replace(system, **{key: value})


def _problem_and_settings(
    name: str | None, dynamics: Dynamics | None, **settings_by_problem: object
) -> tuple[Problem, Any]:
    """Return the problem and its settings. Giving a problem's settings also chooses it."""
    given = {key: value for key, value in settings_by_problem.items() if value is not None}
    problem = problem_named(next(iter(given), None) if name is None else name)
    has_foreign_dynamics = dynamics is not None and "dynamics" not in problem.parts
    if given.keys() - {problem.name} or has_foreign_dynamics:
        other = next(iter(given), problem.name)
        raise ValueError(
            f"{other} goes with problem={other!r} and dynamics with {DEFAULT_PROBLEM.name}; "
            "drop one"
        )
    if problem.settings_class is None or not given:
        return problem, problem.settings_from({})
    return problem, checks.instance(problem.name, given[problem.name], problem.settings_class)


def _labelled(given: Any) -> dict[str, Any]:
    """Return each kind of traffic by its label."""
    if isinstance(given, Mapping):
        labelled = {label: opened_traffic(traffic) for label, traffic in given.items()}
    else:
        opened = map(opened_traffic, _kinds_in(given))
        pairs = [(_label_of(traffic), traffic) for traffic in opened]
        labelled = by_name(pairs, "kinds of traffic", IN_A_DICT)
    if not labelled:
        raise ValueError("there is no traffic to evaluate on; name at least one, such as 'hs'")
    return labelled


def _checked_together(
    system: System | str, labelled: dict[str, Any]
) -> tuple[System, dict[str, Any]]:
    """Return the system, and the traffic once it is known to suit that system."""
    for label, traffic in labelled.items():
        system = system_for(traffic, system)
        if isinstance(traffic, UserFunction):
            continue  # The user's code is left to a supervised worker.
        draw(traffic, 0, system)  # Bad traffic is refused here and not in a worker.
        if not isinstance(traffic, str | Terminals | TerminalsSeries | SnapshotSet):
            # What remains is one alpha for each beam.
            labelled[label] = tuple(map(float, traffic))
    assert isinstance(system, System)
    return system, labelled


def _kinds_in(traffic: Any) -> list[Any]:
    """Return the kinds of traffic in a list of them, or else the one traffic."""
    if not isinstance(traffic, list | tuple) or not all(map(_is_traffic, traffic)):
        return [traffic]
    is_series = len(traffic) > 1 and all(isinstance(item, Terminals) for item in traffic)
    return [traffic] if is_series else list(traffic)


def _is_traffic(value: object) -> bool:
    """Say whether an item of a list is a whole traffic, and not one alpha or one snapshot."""
    return callable(value) or isinstance(value, Iterable | Terminals | os.PathLike)


def _label_of(traffic: object) -> str:
    if isinstance(traffic, str):
        return traffic
    if isinstance(traffic, UserFunction):
        return traffic.name
    if isinstance(traffic, SnapshotSet):
        return Path(traffic.reference or "snapshots").stem
    return "terminals" if isinstance(traffic, Terminals | TerminalsSeries) else "custom"
