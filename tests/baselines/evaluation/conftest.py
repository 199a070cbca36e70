import dataclasses
import functools
import sys
import textwrap

import pytest

from baselines.evaluation.measuring.measurer import Measurer
from baselines.evaluation.measuring.watchdog import Watchdog
from baselines.evaluation.problems.allocation import ALLOCATION, SCORECARD
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.runner import run_study
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import RunSettings, Selection, Study
from sat_env import System
from sat_env.model.problems import Scenario
from sat_env.model.user_code.source import FunctionSource

HEADER = """\
import os, time
import numpy as np
import sat_env
EVEN = sat_env.Allocation(carriers=[4] * 6)

def is_draw(snapshot, number, traffic="hs"):
    wanted = sat_env.draw(traffic, seed=10**9 + number)
    return np.array_equal(snapshot.positions_km, wanted.positions_km)

"""


@pytest.fixture
def own_imports(monkeypatch):
    """Afterwards, restore the import path and forget the modules called `trial_*`."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.startswith("trial_")]:
        del sys.modules[name]


@pytest.fixture
def write_policy(tmp_path, monkeypatch):
    """Work in an empty folder, and write files of policies there."""
    monkeypatch.chdir(tmp_path)

    def write(name, code):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(HEADER + textwrap.dedent(code))
        return path

    return write


@pytest.fixture(scope="session")
def study():
    """Run the flags of a command through real workers, without the time that figures take."""

    def run(*words):
        args = build_parser().parse_args([str(word) for word in words])
        options = {"jobs": args.jobs, "cluster": args.cluster, "out": args.out}
        return run_study(study_from(args), command="test", progress=False, **options)

    return run


@pytest.fixture(scope="session")
def measured():
    """Fill in results in this process, from a dict of functions."""

    def measure(
        policies,
        traffic=None,
        *,
        system=None,
        settings=None,
        references=None,
        scorecard=SCORECARD,
        reward=None,
        **selection,
    ):
        scenario = Scenario(system or System(), traffic or {"hs": "hs"}, reward=reward)
        sources = {
            name: FunctionSource(lambda p=policy: p, name, reference=(references or {}).get(name))
            for name, policy in policies.items()
        }
        chosen = Selection(tuple(policies), **{"draws": 4} | selection)
        if chosen.bound is not None:
            load = functools.partial(ALLOCATION.lower_bound, chosen.bound)
            sources[chosen.bound_name] = FunctionSource(load, "bound")
        problem = dataclasses.replace(ALLOCATION, scorecard=scorecard)
        study = Study(scenario, problem, settings or RunSettings(), chosen, sources, float("inf"))
        results = Results.of(study, "test")
        for (label, name), series in results.series.items():
            measurer = Measurer(study, name, Watchdog(2))
            for draw in range(chosen.draws):
                series.add(measurer.measure(label, draw))
        return results

    return measure


@pytest.fixture(scope="session")
def numbers():
    """Return all of a run's per-draw results but the times, in a form that compares exactly."""

    def of(results):
        details = [
            {name: values.tolist() for name, values in detail.items()}
            for key in results.series
            for detail in results.details(*key)
        ]
        return results.frame().drop(columns="decision_ms").to_dict("list"), details

    return of
