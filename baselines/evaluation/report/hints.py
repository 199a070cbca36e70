"""Python code that repeats a failure of `compare` in the caller's own process."""

import os
from collections.abc import Mapping
from typing import Any

from baselines.evaluation.plugins.registry import is_agent
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.study import Study
from baselines.evaluation.study.systems import preset_name
from sat_env import Dynamics, Hopping, System, Terminals
from sat_env.seam.model import SnapshotSet, TerminalsSeries, UserFunction, has_system


def replay_code(study: Study, named: Mapping[str, Any], failure: Failure) -> str:
    """Return one line of code. `named` holds each policy or seed as the caller gave it."""
    scenario, steps = study.scenario, study.settings.steps
    traffic, system = scenario.traffic[failure.traffic], scenario.system
    seed = f"seed={study.settings.seed_of(failure.draw)}"
    words = [_traffic(traffic), seed]
    words += _system(system, traffic, default="paper" if scenario.hopping is None else None)
    words += _keyword("dynamics", scenario.dynamics)

    # If the bound failed, any policy can take the steps.
    call = _policy(named.get(failure.policy, "uniform"), scenario.observation)
    if failure.environment:
        return _rollout_code(study, failure, call)
    if scenario.hopping is not None:
        keywords = ", ".join([words[0], *words[2:], *_keyword("hopping", scenario.hopping)])
        return (
            f"e = gymnasium.make('sat_env:BeamHopping-v0', traffic={keywords}).unwrapped; "
            f"e.reset({seed}); [e.step(e.encode({call}(e.queues))) for _ in range({steps})]"
        )
    users = "s" if steps is None else "e.snapshot"
    work = f"sat_env.score(s, {call}(s))" if steps is None else f"e.step({call}(e.snapshot))"
    if failure.policy == study.selection.bound_name:
        work = f"(baselines.lower_bound({users}, {study.selection.bound!r}), {work})"
    elif isinstance(scenario.reward, UserFunction):
        whole = "sat_env.Allocation(o.carriers, o.amplifier_power_w, o.serving_beam)"
        work = f"(lambda s, o: {_function(scenario.reward)}(s, {whole}, o))({users}, {work})"
    if scenario.observation is not None:
        work = f"({_function(scenario.observation)}({users}), {work})"
    if steps is None:
        return f"s = sat_env.draw({', '.join(words)}); {work}"
    return f"e = sat_env.Episode({', '.join(words)}); [{work} for _ in range({steps})]"


def _rollout_code(study: Study, failure: Failure, loop: str) -> str:
    """Return code that runs a loop on an environment whose every reset begins the failed draw."""
    scenario = study.scenario
    traffic = scenario.traffic[failure.traffic]
    words = [failure.environment, f"traffic={_traffic(traffic)}"]
    words += _system(scenario.system, traffic, default=None)
    if scenario.hopping is not None:
        words += _keyword("hopping", scenario.hopping)
    if study.settings.steps is not None:
        words += _keyword("dynamics", scenario.dynamics)
        words.append(f"max_episode_steps={study.settings.steps}")
    seed = study.settings.seed_of(failure.draw)
    return (
        f"e = gymnasium.make({', '.join(words)}); "
        f"e.reset = lambda reset=e.reset, **_: reset(seed={seed}); {loop}(e)"
    )


def _system(system: System, traffic: Any, default: str | None) -> list[str]:
    """Return the code that passes a system, unless it is the `default` preset or the traffic's."""
    if system.layout is not None and has_system(traffic) and traffic.system == system:
        return []
    name = preset_name(system)
    if name is None:
        return _keyword("system", system)
    return [] if name == default else [f"system={name!r}"]


def _policy(policy: Any, observation: UserFunction | None) -> str:
    if callable(policy):
        return _variable(policy, "policy")
    if observation is not None and is_agent(os.fspath(policy)):
        return f"agents.load({os.fspath(policy)!r}, observation={_function(observation)})"
    return f"baselines.policy({os.fspath(policy)!r})"


def _traffic(traffic: Any) -> str:
    if isinstance(traffic, UserFunction):
        return _function(traffic)
    if isinstance(traffic, SnapshotSet):
        return (
            f"sat_env.load_snapshots({traffic.reference!r})" if traffic.reference else "snapshots"
        )
    return "terminals" if isinstance(traffic, Terminals | TerminalsSeries) else repr(traffic)


def _function(function: UserFunction) -> str:
    if function.reference is None:
        return _variable(function.function, function.role)
    return f"baselines.policy({function.reference!r})"  # It loads a function of any kind.


def _variable(function: object, otherwise: str) -> str:
    """Return the name by which the caller probably knows a function."""
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else otherwise


def _keyword(keyword: str, value: System | Dynamics | Hopping) -> list[str]:
    """Return the code that passes a value, unless it is the default. A layout is only named."""
    kind = type(value)
    if value == kind():
        return []
    # A default of None follows other fields, as users follow beams, so it is always given.
    changed = {k: v for k, v in vars(value).items() if v != getattr(kind, k)}
    fields = ", ".join(f"{k}={'layout' if k == 'layout' else repr(v)}" for k, v in changed.items())
    return [f"{keyword}=sat_env.{kind.__name__}({fields})"]
