"""Build a study from what the user asked for. The command and `compare` both come here."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

from baselines.evaluation.problems import EVALUATED_PROBLEMS
from baselines.evaluation.request.finding import Named, resolve, with_name
from baselines.evaluation.request.training_seeds import check_seeds, expand, learning_curves
from baselines.evaluation.study.names import by_name, check_name
from baselines.evaluation.study.problem import EvaluatedProblem
from baselines.evaluation.study.study import (
    MAX_DRAWS,
    RunSettings,
    Selection,
    Study,
    checked_seconds,
    list_sizes,
    moving_steps,
)
from baselines.tasks.definitions import SEED, BenchmarkTask
from baselines.tasks.leaderboard import RECORD, Leaderboard, path_of
from sat_env.seam.commands import DEFAULT_PROBLEM, Scenario, note
from sat_env.seam.model import TerminalsSeries, UserFunction, checks, refuse_series
from sat_env.seam.packages import FunctionSource, from_callable

Policies = Mapping[str, Named | Sequence[Named]]


def build_study(
    scenario: Scenario,
    settings: RunSettings,
    policies: Policies | None,
    *,
    against: Named | None = None,
    bound: str | None = None,
    draws: int | None = None,
    usual_draws: int | None = None,
    time_limit_s: float = Study.time_limit_s,
    leaderboard: Leaderboard | None = None,
) -> Study:
    """Check a request, find its policies, and return the study. None of the user's code is run.

    Args:
        scenario: The problem, the system and the traffic.
        settings: The seed, the length of an episode and the scheduler.
        policies: Each policy, pattern or list of seeds by its name. None gives the problem's own.
        against: The policy to compare with, or its name. It is added if it is not among them.
        bound: The payload whose lower bound to add.
        draws: None gives all of a fixed set, or else `usual_draws`.
        usual_draws: None gives the problem's own number.
        time_limit_s: How long one decision may take.
        leaderboard: The recorded scores, if the scenario and the settings are those of a task.
    """
    problem = EVALUATED_PROBLEMS[scenario.problem.name]
    _refuse_foreign_options(scenario, problem, settings, bound)
    settings = dataclasses.replace(settings, steps=settings.steps or problem.steps)
    defaults = problem.defaults(scenario, settings)
    uses_defaults = policies is None
    if policies is None:
        policies = {name: name for name in defaults.policies}
        against = against or defaults.against
    against_name: str | None = RECORD
    if leaderboard is None or against not in (None, RECORD):
        policies, against_name = _with_rival(policies, against)
    if draws is None:
        draws = most_draws(scenario, problem, settings) or usual_draws or defaults.draws

    singles, seeds = expand(policies)
    task = None if leaderboard is None else leaderboard.task
    selection = Selection(tuple(policies), draws, against_name, bound, seeds, task)
    sources = {name: _source_of(policy, scenario) for name, policy in singles.items()}
    check_seeds(seeds, singles, sources)
    # A folder may have the name of a built-in policy, which has learnt nothing.
    learners = {name: policy for name, policy in singles.items() if not sources[name].reference}
    if selection.bound_name is not None and problem.lower_bound is not None:
        load_bound = functools.partial(problem.lower_bound, str(bound))
        sources[selection.bound_name] = FunctionSource(load_bound, f"bound {bound}")

    study = Study(
        scenario,
        problem,
        settings,
        selection,
        sources,
        time_limit_s=checked_seconds("the time limit", time_limit_s),
        curves=learning_curves(learners),
        as_given=dict(singles),
        leaderboard=leaderboard,
    )
    _check(study)
    if uses_defaults and defaults.left_out and defaults.left_out not in policies.values():
        note(defaults.why_left_out)
    return study


def build_task_study(
    task: BenchmarkTask,
    policies: Policies,
    *,
    observation: UserFunction | None = None,
    draws: int | None = None,
    **options: Any,
) -> Study:
    """Return the study of some policies on a task. The `options` are those of `build_study`."""
    if draws is not None and checks.whole_number("draws", draws, 1, MAX_DRAWS) > task.draws:
        raise ValueError(
            f"the task {task.id} has {task.draws:,} draws of each traffic, and {draws:,} would "
            "change it; leave out the number of draws, or give fewer for a partial result"
        )
    scenario = dataclasses.replace(task.scenario(), observation=observation)
    leaderboard = Leaderboard.read(path_of(task))
    draws = task.draws if draws is None else draws
    return build_study(
        scenario, settings_of(task), policies, draws=draws, leaderboard=leaderboard, **options
    )


def settings_of(task: BenchmarkTask) -> RunSettings:
    return RunSettings(SEED, task.steps, task.scheduler)


def most_draws(scenario: Scenario, problem: EvaluatedProblem, settings: RunSettings) -> int | None:
    """Return how many draws or episodes the fixed sets fill, or None if there is no such set."""
    sizes = [size for label, size in list_sizes(scenario).items() if _is_fixed(scenario, label)]
    if not sizes:
        return None
    return min(sizes) if moving_steps(problem, settings) is None else 1


def reuses_snapshots(study: Study) -> bool:
    """Say whether two episodes may share their users, since something else in them is random."""
    return study.settings.steps is not None and not study.problem.users_move


def _refuse_foreign_options(
    scenario: Scenario, problem: EvaluatedProblem, settings: RunSettings, bound: str | None
) -> None:
    parts = scenario.problem.parts
    is_foreign = {
        "a lower bound": bound is not None and problem.lower_bound is None,
        f"the scheduler {settings.scheduler}": settings.scheduler not in problem.schedulers,
        "a reward": scenario.reward is not None and "reward" not in parts,
        "an observation function": scenario.observation is not None and "observation" not in parts,
    }
    for option, refused in is_foreign.items():
        if refused:
            raise ValueError(
                f"{option} belongs to {DEFAULT_PROBLEM.title}; leave it out for "
                f"{scenario.problem.name}"
            )


def _with_rival(policies: Policies, against: Named | None) -> tuple[Policies, str | None]:
    """Return the policies, including the one to compare against, and the name of that one."""
    if against is None:
        return policies, None
    if isinstance(against, str) and against in policies:
        return policies, against
    for name, policy in policies.items():
        if policy == against:
            return policies, name
    name, rival = with_name(against)
    if policies.get(name) == rival:
        return policies, name
    return by_name([*policies.items(), (name, rival)], "policies", "give one another name"), name


def _source_of(policy: Named, scenario: Scenario) -> FunctionSource:
    return from_callable(policy) if callable(policy) else resolve(os.fspath(policy), scenario)


def _check(study: Study) -> None:
    for label in study.scenario.traffic:
        check_name("traffic", label)
    study.problem.check(study)
    if moving_steps(study.problem, study.settings) is None:
        _refuse_lists_of_terminals(study)
    if not reuses_snapshots(study):
        for label, size in list_sizes(study.scenario).items():
            _refuse_reuse(study, label, size)


def _refuse_lists_of_terminals(study: Study) -> None:
    remedy = "give steps, or name each item in a dict to compare them as kinds of traffic"
    if not study.problem.users_move:
        problem = study.scenario.problem.name
        remedy = f"a {problem} episode keeps its users, so name each item in a dict"
    for traffic in study.scenario.traffic.values():
        refuse_series(traffic, remedy)


def _refuse_reuse(study: Study, label: str, size: int) -> None:
    """Refuse to use a snapshot twice, which would narrow the intervals for no reason."""
    steps = study.settings.steps
    draws = study.selection.draws
    if isinstance(study.scenario.traffic[label], TerminalsSeries):
        described = f"a list of {size:,} Terminals"
    else:
        described = f"a fixed set of {size:,} snapshot{'s' if size > 1 else ''}"
    if (steps or draws) > size:
        asked = f"{draws:,} draws" if steps is None else f"{steps:,} steps"
        raise ValueError(f"{label} is {described}, too few for {asked}; ask for at most {size:,}")
    if steps is not None and draws > 1 and _is_fixed(study.scenario, label):
        raise ValueError(
            f"{label} is {described}, which replays as one episode, not {draws:,}; leave out the "
            "number of draws"
        )


def _is_fixed(scenario: Scenario, label: str) -> bool:
    """Say whether a list has the same users whatever the seed."""
    traffic = scenario.traffic[label]
    return not (isinstance(traffic, TerminalsSeries) and traffic.depends_on_seed(scenario.system))
