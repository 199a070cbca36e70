"""The problems that sat-env poses, and the scenario in which one is posed.

Shared code never asks which problem it has. It reads the problem's record, or calls it.
`baselines` and `agents` each have a table with the same names, for what they add to a problem.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from sat_env.model import checks
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.presets import HOPPING_PRESET, LAYOUT_PRESET
from sat_env.model.system import System, require_colours
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import CheckedTraffic

OPTIONAL_PARTS = ("dynamics", "reward", "observation")
"""The parts of a scenario that only some problems take."""


@dataclass(frozen=True)
class Problem:
    """What configuration files, stored scenarios and the commands know of a problem.

    Attributes:
        name: What `--problem` takes. The problem's settings go by this name too: as a table of a
            configuration file, in a stored scenario and as a keyword.
        title: What a message calls it, such as "beam hopping".
        summary: What a policy does in it, for `--help`.
        settings_class: The frozen dataclass of its settings, or None if it has none.
        preset: Its default system.
        layout_preset: Its default system where the beams must be a layout.
        parts: Those of `OPTIONAL_PARTS` that it takes.
        check: Raises `ValueError` unless the problem can be posed on a system with some settings.
    """

    name: str
    title: str
    summary: str
    settings_class: type | None
    preset: str
    layout_preset: str
    parts: tuple[str, ...]
    check: Callable[[System, Any], object]

    def settings_from(self, fields: Mapping[str, Any]) -> Any:
        """Return the problem's settings with these fields, or None if it has no settings."""
        return None if self.settings_class is None else self.settings_class(**fields)


@dataclass(frozen=True)
class Scenario:
    """A problem, posed on a system under some traffic.

    Attributes:
        system: The satellite.
        traffic: Each kind of traffic by its label, in the user's order.
        dynamics: How the traffic moves in an episode.
        reward: The name of a built-in reward or the user's function, if one was chosen.
        observation: The user's observation function, if there is one.
        problem: What a policy decides.
        settings: An instance of the problem's `settings_class`, or None if it has none.

    In a scenario that was read from a saved run, the user's functions and snapshots are `Recorded`.
    """

    system: System = field(default_factory=System)
    traffic: dict[str, CheckedTraffic] = field(default_factory=dict)
    dynamics: Dynamics = field(default_factory=Dynamics)
    reward: Any = None
    observation: Any = None
    problem: Problem = field(default_factory=lambda: ALLOCATION)
    settings: Any = None


def _check_allocation(system: System, settings: None) -> None:
    require_colours(system)


def _check_hopping(system: System, settings: Hopping) -> None:
    hopping_arrays(settings, system)


ALLOCATION: Problem = Problem(
    name="allocation",
    title="the allocation problem",
    summary="give carriers, power and users to the beams",
    settings_class=None,
    preset="paper",
    layout_preset=LAYOUT_PRESET,
    parts=OPTIONAL_PARTS,
    check=_check_allocation,
)
HOPPING = Problem(
    name="hopping",
    title="beam hopping",
    summary="light a few cells at a time, under deadlines",
    settings_class=Hopping,
    preset=HOPPING_PRESET,
    layout_preset=HOPPING_PRESET,
    parts=(),
    check=_check_hopping,
)

PROBLEMS = {problem.name: problem for problem in (ALLOCATION, HOPPING)}
DEFAULT_PROBLEM = ALLOCATION


def problem_named(name: str | None) -> Problem:
    """Return the problem with this name, or the default problem for None."""
    if name is None:
        return DEFAULT_PROBLEM
    if not isinstance(name, str) or name not in PROBLEMS:
        raise checks.unknown("problem", name, PROBLEMS)
    return PROBLEMS[name]


def stored_problem(stored: Mapping[str, Any]) -> Problem:
    """Return the problem whose settings are among some stored fields. The default stores none."""
    for name, problem in PROBLEMS.items():
        if name in stored:
            return problem
    return DEFAULT_PROBLEM
