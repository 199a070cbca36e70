"""Pieces of the Python code that repeats a failure of `compare` in the caller's own process."""

import math

from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.names import preset_name
from baselines.evaluation.study.study import Study
from sat_env import System, Terminals
from sat_env.seam.commands import Scenario
from sat_env.seam.model import SnapshotSet, TerminalsSeries, UserFunction, has_system


def rollout(study: Study, failure: Failure, loop: str) -> str:
    """Return code that runs a loop on an environment whose every reset begins the failed draw."""
    arguments = [failure.environment, *environment_keywords(study.scenario, failure.traffic)]
    if study.settings.steps is not None:
        arguments += keyword("dynamics", study.scenario.dynamics)
        arguments.append(f"max_episode_steps={study.settings.steps}")
    seed = study.settings.seed_of(failure.draw)
    return (
        f"e = gymnasium.make({', '.join(arguments)}); "
        f"e.reset = lambda reset=e.reset, **_: reset(seed={seed}); {loop}(e)"
    )


def environment_keywords(scenario: Scenario, label: str) -> list[str]:
    """Return the keywords that give an environment a traffic, the system and the settings."""
    keywords = [f"traffic={traffic(scenario.traffic[label])}"]
    keywords += system(scenario.system, scenario.traffic[label], default=None)
    if scenario.settings is not None:
        keywords += keyword(scenario.problem.name, scenario.settings)
    return keywords


def system(value: System, its_traffic: object, default: str | None) -> list[str]:
    """Return the code that passes a system, unless it is the `default` preset or the traffic's."""
    comes_with_traffic = has_system(its_traffic) and its_traffic.system == value
    if value.layout is not None and comes_with_traffic:
        return []
    name = preset_name(value)
    if name is None:
        return keyword("system", value)
    return [] if name == default else [f"system={name!r}"]


def traffic(value: object) -> str:
    """Return the code for a traffic, or a variable's name if the caller must supply it."""
    if isinstance(value, UserFunction):
        return function(value)
    if isinstance(value, SnapshotSet):
        return f"sat_env.load_snapshots({value.reference!r})" if value.reference else "snapshots"
    if isinstance(value, Terminals | TerminalsSeries):
        return "terminals"
    return repr(value)


def function(value: UserFunction) -> str:
    if value.reference is None:
        return variable(value.function, otherwise=value.role)
    return f"baselines.policy({value.reference!r})"  # It loads a function of any role.


def variable(value: object, otherwise: str) -> str:
    """Return the name by which the caller probably knows a function."""
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else otherwise


def keyword(name: str, settings: object) -> list[str]:
    """Return the code that passes a dataclass of settings, unless they are the defaults."""
    settings_class = type(settings)
    if settings == settings_class():
        return []
    fields = []
    for field, value in vars(settings).items():
        # A field whose default is None gets its value from other fields, as the number of users
        # does from the beams. That value differs from the default, so it is always written out.
        if value != getattr(settings_class, field):
            text = "float('inf')" if value == math.inf else repr(value)
            fields.append("layout=layout" if field == "layout" else f"{field}={text}")
    return [f"{name}=sat_env.{settings_class.__name__}({', '.join(fields)})"]
