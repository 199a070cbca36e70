"""`baselines.compare`: the evaluation as a Python function."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.evaluation.report.formats import render
from baselines.evaluation.report.summary import summarise
from baselines.evaluation.request.builder import Policies, build_study
from baselines.evaluation.request.finding import Named, with_name
from baselines.evaluation.request.replay import replay_code
from baselines.evaluation.runner import run_study
from baselines.evaluation.study.failures import PolicyError, explain, replay_added
from baselines.evaluation.study.names import IN_A_DICT, by_name
from baselines.evaluation.study.study import RunSettings, Selection, Study
from sat_env import Dynamics, Hopping, Snapshot, System, Terminals, draw
from sat_env.seam.commands import DEFAULT_PROBLEM, Problem, Scenario, opened_traffic, problem_named
from sat_env.seam.model import (
    MIXED,
    Reward,
    SnapshotSet,
    TerminalsSeries,
    Traffic,
    UserFunction,
    checked_reward,
    checks,
    has_system,
    system_for,
)

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def compare(
    policies: Named | Sequence[Named] | Mapping[str, Named | Sequence[Named]],
    traffic: Traffic | Sequence[Traffic] | Mapping[str, Traffic] = MIXED,
    *,
    problem: str | None = None,
    hopping: Hopping | None = None,
    reward: Reward | None = None,
    observation: "Callable[[Snapshot], ArrayLike] | str | None" = None,
    draws: int | None = None,
    seed: int = RunSettings.seed,
    system: System | str | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    against: Named | None = None,
    bound: str | None = None,
    scheduler: str = RunSettings.scheduler,
    scip_time_limit_s: float = RunSettings.scip_time_limit_s,
    time_limit_s: float = Study.time_limit_s,
    jobs: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Score policies on the same draws of traffic, as `python -m baselines.evaluate` does.

    The policies run in worker processes. Apart from the times, the results depend only on the
    seed, and not on how the work is shared out.

    Args:
        policies: One policy, a list of them, or a dict that gives each a name. A policy is a
            function from a `Snapshot` to an `Allocation`, a `rollout`, or a name for `policy`.
            Several training seeds share one row of the table if they are given as a pattern, as
            in `"ppo=runs/ppo-*"`, or as a list in the dict, as in `{"ppo": [first, second]}`.
        traffic: One kind of traffic, a list of them, or a dict that gives each a name. A kind is
            a profile's name such as `"hs"`, one Dirichlet alpha for each beam, or `Terminals`.
            Or it is your own: a function from a NumPy `Generator` and the system to a `Snapshot`,
            `"FILE.py:FUNCTION"`, or a fixed set of snapshots, as a list or in `"FILE.npz"`.
            With `steps`, a list of `Terminals` is one kind, which is replayed like a measured day.
        problem: `"allocation"`, or `"hopping"`, whose policies take `Queues` and return the cells
            to light. None gives the first, unless `hopping` is given.
        hopping: The settings of beam hopping. None gives the defaults.
        reward: A built-in reward's name, a function of the snapshot, allocation and outcome, or
            `"FILE.py:FUNCTION"`. Adds the column `reward`, on which `against` then compares; higher
            is better. The scheduler, the reference policies and the bound still minimise NQU.
        observation: The function of a snapshot that agents were trained to see, or its
            `"FILE.py:FUNCTION"`. It is handed to the agents that are given by their paths.
        draws: How many snapshots, or episodes if `steps` is given, to draw of each traffic. The
            default is 500, or all of a fixed set, which with `steps` is one episode.
        seed: Chooses the draws, from 0 to 999,999. Draw `i` is `sat_env.draw` with the seed
            `(seed + 1) * 10**9 + i`.
        system: The satellite system, or a preset's name such as `"3gpp"`. By default it is that of
            the `Terminals` or snapshots, if any are given, or else the paper's or `"hopping"`.
        steps: The number of steps in an episode. By default a draw is a single snapshot, or in
            beam hopping an episode of 300 slots.
        dynamics: How traffic and rain change during an episode, and what switching costs. It
            needs `steps`.
        against: The policy, or the name of one, with which the others are compared draw by draw.
            It is added to `policies` if it is not among them.
        bound: A payload, such as `"bw-map"`. Adds the lower bound on that payload's NQU, and each
            policy's gap to it.
        scheduler: What puts users on carriers: `"native"`, or `"scip"` for the paper's much
            slower mixed-integer solver.
        scip_time_limit_s: How long SCIP may work on one beam, in seconds.
        time_limit_s: How long one decision may take, in seconds, before the policy counts as
            hung. Use `math.inf` for no limit.
        jobs: The number of worker processes. None or -1 gives one for each core.
        cluster: The address of a Dask scheduler whose workers do the work. It excludes `jobs`.
        out: A folder in which to save the results, the figures and `report.html`. If it holds a
            run with the same settings, only the missing draws are computed.
        progress: Whether to show the progress on standard error.

    Returns:
        A pandas frame with one row for each traffic, policy and draw. Its columns are `traffic`,
        `policy`, `draw` and `seed`, then the metrics, such as `nqu`, `offered_gbps` and
        `decision_ms`. In an episode, each metric is the mean over the steps. Beam hopping has
        `loss`, `delay_ms`, `throughput_gbps`, `jain_index` and more, of whole episodes. If a policy
        has several training seeds, each has its own rows, and a column `run` names it. The frame's
        `attrs["table"]` is the text that the command prints, and `attrs["summary"]` holds the
        rows of the command's CSV output as dicts.

    Raises:
        PolicyError: If a policy fails. The rest of the work is finished first, and the error's
            `results` holds it.
        ValueError: If an argument is out of range or unknown, a policy cannot be loaded or does
            not suit the system, or `out` holds a run with other settings. Also if a function for
            the traffic, reward or observation is faulty or not repeatable, which stops the run.
        TypeError: If an argument has the wrong type.
        OSError: If `out` cannot be written or the cluster cannot be reached.
        ImportError: If `cluster` is given and Dask is not installed.

    Example:
        >>> import baselines, sat_env
        >>> def lean(snapshot):
        ...     return sat_env.Allocation(carriers=[3] * snapshot.system.beams)
        >>> frame = baselines.compare([lean, "uniform"], "hs", draws=2, jobs=1, progress=False)
        >>> frame["policy"].tolist()
        ['lean', 'lean', 'uniform', 'uniform']
        >>> frame.groupby("policy")["nqu"].mean().idxmin()
        'uniform'
    """
    named = _named_policies(policies)
    posed, settings = _problem_and_settings(problem, dynamics, hopping=hopping)
    if dynamics is not None and steps is None:
        raise ValueError("dynamics apply to episodes only; give steps too, such as steps=100")
    if not isinstance(dynamics, Dynamics | None):
        raise TypeError(f"dynamics must be a sat_env.Dynamics, not {type(dynamics).__name__}")
    run_settings = RunSettings(seed, steps, scheduler, scip_time_limit_s)
    system, labelled = _system_and_traffic(system, traffic, posed)
    posed.check(system, settings)
    scenario = Scenario(
        system,
        labelled,
        dynamics or Dynamics(),
        reward=None if reward is None else checked_reward(reward),
        observation=None if observation is None else UserFunction.of("observation", observation),
        problem=posed,
        settings=settings,
    )
    study = build_study(
        scenario,
        run_settings,
        named,
        against=against,
        bound=bound,
        draws=draws,
        usual_draws=Selection.draws,
        time_limit_s=time_limit_s,
    )
    replay = partial(replay_code, study)
    with replay_added(replay):
        results = run_study(
            study,
            command="baselines.compare",
            jobs=jobs,
            cluster=cluster,
            out=out,
            progress=progress,
        )
    if out is not None:
        from baselines.evaluation.report.folder import write_report

        write_report(results, Path(out))
    frame = results.frame()
    summary = summarise(results)
    frame.attrs.update(table=render(summary, "table"), summary=summary.rows)
    if results.failures:
        error = PolicyError(explain(results.failures, study.settings.unit, replay))
        error.results = frame
        raise error
    return frame


def _named_policies(policies: Any) -> Policies:
    if isinstance(policies, Mapping):
        for policy in policies.values():
            seeds = policy if isinstance(policy, list | tuple) else [policy]
            for seed in seeds:
                with_name(seed)  # Refuses anything that is not a policy.
        return dict(policies)
    is_single = (
        isinstance(policies, str) or callable(policies) or not isinstance(policies, Iterable)
    )
    listed = [policies] if is_single else policies
    return by_name(map(with_name, listed), "policies", IN_A_DICT)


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


def _system_and_traffic(
    system: System | str | None, given: Any, problem: Problem
) -> tuple[System, dict[str, Any]]:
    """Return the system, and each kind of traffic by its label, checked against that system."""
    if isinstance(given, Mapping):
        labelled = {label: opened_traffic(traffic) for label, traffic in given.items()}
    else:
        opened = map(opened_traffic, _kinds_in(given))
        pairs = [(_label_of(traffic), traffic) for traffic in opened]
        labelled = by_name(pairs, "kinds of traffic", IN_A_DICT)
    if not labelled:
        raise ValueError("there is no traffic to evaluate on; name at least one, such as 'hs'")
    if system is None:
        brought = (traffic.system for traffic in labelled.values() if has_system(traffic))
        system = next(brought, problem.preset)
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
