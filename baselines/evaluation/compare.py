"""A comparison from Python."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.evaluation.plugins.functions import from_callable
from baselines.evaluation.plugins.registry import resolve
from baselines.evaluation.report.formats import render
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.runner import run_study
from baselines.evaluation.study.failures import Failure, PolicyError, explain
from baselines.evaluation.study.study import (
    DEFAULT_TRAFFIC,
    TIME_LIMIT_S,
    RunSettings,
    Selection,
    Study,
)
from baselines.policies.reference import Policy
from sat_env import Dynamics, System, Terminals, draw
from sat_env.seam.commands import Scenario
from sat_env.seam.model import Traffic

if TYPE_CHECKING:
    import pandas as pd

Named = str | os.PathLike[str] | Policy


def compare(
    policies: Named | Sequence[Named] | Mapping[str, Named],
    traffic: Traffic | Sequence[Traffic] | Mapping[str, Traffic] = DEFAULT_TRAFFIC,
    *,
    draws: int = Selection.draws,
    seed: int = RunSettings.seed,
    system: System | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    against: Named | None = None,
    bound: str | None = None,
    scheduler: str = RunSettings.scheduler,
    scip_time_limit_s: float = RunSettings.scip_time_limit_s,
    time_limit_s: float = TIME_LIMIT_S,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Score policies on the same draws, and return one row for each traffic, policy and draw.

    A policy is a callable or anything that `baselines.policy` takes. Pass a dict of policies, or
    of traffic, to choose the names. The keywords are the flags of `python -m baselines.evaluate`.
    The frame's `attrs["table"]` is that command's table, and `attrs["summary"]` its CSV's rows.

    Raises `PolicyError`, after finishing the rest of the work, if a policy fails.
    """
    named = _by_name(policies)
    if against is not None:
        names = [name for name, policy in named.items() if against in (name, policy)]
        if not names:
            named = _unique([*named.items(), (_name_of(against), against)], "policies")
        against = names[0] if names else _name_of(against)
    if dynamics is not None and steps is None:
        raise ValueError("dynamics apply to episodes only; give steps too, such as steps=100")
    settings = RunSettings(seed, steps, scheduler, scip_time_limit_s)
    selection = Selection(tuple(named), draws, against, bound)
    scenario = _scenario(traffic, system, dynamics)
    sources = {
        name: from_callable(policy) if callable(policy) else resolve(os.fspath(policy))
        for name, policy in named.items()
    }
    study = Study.of(scenario, settings, selection, sources, time_limit_s)
    results = run_study(
        study, command="baselines.compare", jobs=jobs, cluster=cluster, out=out, progress=progress
    )
    if out is not None:
        from baselines.evaluation.report.folder import write_report

        write_report(results, Path(out))
    frame, summary = results.frame(), summarise(results)
    frame.attrs.update(table=render(summary, "table"), summary=summary.rows)
    if results.failures:
        error = PolicyError(
            explain(results.failures, settings.unit, lambda f: _replay(study, named[f.policy], f))
        )
        error.results = frame
        raise error
    return frame


def _by_name(policies: Any) -> dict[str, Named]:
    if isinstance(policies, Mapping):
        for policy in policies.values():
            _name_of(policy)
        return dict(policies)
    single = isinstance(policies, str) or callable(policies) or not isinstance(policies, Iterable)
    return _unique([(_name_of(p), p) for p in ([policies] if single else policies)], "policies")


def _name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    if not callable(policy):
        raise TypeError(f"a policy is a name or a function of a Snapshot, not {policy!r}")
    return getattr(policy, "__name__", type(policy).__name__)


def _unique(pairs: Iterable[tuple[str, Any]], kind: str) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise ValueError(f"two {kind} are called {name!r}; name them in a dict")
        named[name] = value
    return named


def _scenario(traffic: Any, system: System | None, dynamics: Dynamics | None) -> Scenario:
    if not isinstance(traffic, Mapping):
        several = isinstance(traffic, list | tuple) and all(
            isinstance(one, Iterable | Terminals) for one in traffic
        )
        listed = traffic if several else [traffic]
        traffic = _unique([(_label_of(one), one) for one in listed], "kinds of traffic")
    if not traffic:
        raise ValueError("there is no traffic to evaluate on; name at least one, such as 'hs'")
    if not isinstance(dynamics, Dynamics | None):
        raise TypeError(f"dynamics must be a sat_env.Dynamics, not {type(dynamics).__name__}")
    own = [one.system for one in traffic.values() if isinstance(one, Terminals)]
    system = own[0] if system is None and own else system
    for one in traffic.values():  # Bad traffic is refused here and not in a worker.
        system = draw(one, 0, system).system
    assert system is not None
    plain: dict[str, Traffic] = {
        label: one if isinstance(one, str | Terminals) else tuple(map(float, one))
        for label, one in traffic.items()
    }
    return Scenario(system, plain, dynamics or Dynamics())


def _label_of(traffic: Traffic) -> str:
    if isinstance(traffic, str):
        return traffic
    return "terminals" if isinstance(traffic, Terminals) else "custom"


def _replay(study: Study, policy: Named, failure: Failure) -> str:
    """Return Python that shows the policy the same snapshots, in the caller's own process."""
    call = _name_of(policy) if callable(policy) else f"baselines.policy({os.fspath(policy)!r})"
    if callable(policy) and not (hasattr(policy, "__name__") and call.isidentifier()):
        call = "policy"
    traffic = study.scenario.traffic[failure.traffic]
    words = ["terminals" if isinstance(traffic, Terminals) else repr(traffic)]
    words.append(f"seed={study.settings.seed_of(failure.draw)}")
    for keyword, value in (
        ("system", study.scenario.system),
        ("dynamics", study.scenario.dynamics),
    ):
        default = dataclasses.asdict(type(value)())
        if value != type(value)():
            # Users and power follow the number of beams unless they are given.
            changed = {
                key: setting
                for key, setting in dataclasses.asdict(value).items()
                if setting != default[key] or getattr(type(value), key, 0) is None
            }
            fields = ", ".join(f"{key}={setting!r}" for key, setting in changed.items())
            words.append(f"{keyword}=sat_env.{type(value).__name__}({fields})")
    if study.settings.steps is None:
        return f"s = sat_env.draw({', '.join(words)}); sat_env.score(s, {call}(s))"
    loop = f"[e.step({call}(e.snapshot)) for _ in range({study.settings.steps})]"
    return f"e = sat_env.Episode({', '.join(words)}); {loop}"
