"""`baselines.compare`: the evaluation as a Python function."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.evaluation.report.formats import render
from baselines.evaluation.report.printout import Run, per_draw, points_of, printout
from baselines.evaluation.request.builder import Policies, build_study, build_task_study
from baselines.evaluation.request.finding import Named, with_name
from baselines.evaluation.request.keywords import ScenarioKeywords
from baselines.evaluation.request.replay import replay_code
from baselines.evaluation.runner import run_study, run_sweep
from baselines.evaluation.study.failures import PolicyError, explain, replay_added
from baselines.evaluation.study.names import IN_A_DICT, by_name
from baselines.evaluation.study.results import Results, frame_of
from baselines.evaluation.study.study import RunSettings, Selection, Study
from baselines.evaluation.study.sweep import ShownValue, Sweep, checked_values
from baselines.tasks.definitions import task_named
from sat_env import Dynamics, Hopping, Snapshot, System
from sat_env.seam.model import Reward, Traffic, UserFunction

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def compare(
    policies: Named | Sequence[Named] | Mapping[str, Named | Sequence[Named]],
    traffic: Traffic | Sequence[Traffic] | Mapping[str, Traffic] | None = None,
    *,
    task: str | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    problem: str | None = None,
    hopping: Hopping | None = None,
    reward: Reward | None = None,
    observation: "Callable[[Snapshot], ArrayLike] | str | None" = None,
    draws: int | None = None,
    seed: int | None = None,
    system: System | str | None = None,
    steps: int | None = None,
    dynamics: Dynamics | None = None,
    against: Named | None = None,
    bound: str | None = None,
    scheduler: str | None = None,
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
            None gives `"ht"`, `"hs"` and `"whs"`.
        task: The name of a task of the benchmark, such as `"3gpp"`. It fixes the scenario, the
            draws and the scheduler, so keywords that would change those are refused; fewer `draws`
            give a partial result. The frame gains the recorded rows of the policy `"record"`, and
            the differences are from those.
        sweep: One key of the system, the dynamics or `Hopping`, with a list of its values, as in
            `{"users": [136, 272, 408]}`. The comparison is repeated at each value, and the frame
            gains a column of that name. A preset changes as under `--set`, and a `System` as under
            `dataclasses.replace`.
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
        seed: Chooses the draws, from 0 to 999,999, and is 0 by default. Draw `i` is `sat_env.draw`
            with the seed `(seed + 1) * 10**9 + i`.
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
        scheduler: What puts users on carriers: `"native"`; `"sinr"`, which counts each
            carrier's interference; or `"scip"`, the paper's much slower mixed-integer solver.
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
        has several training seeds, each has its own rows, and a column `run` names it. The last
        column, `score`, repeats the metric on which policies are compared: `nqu` or `loss`, where
        lower is better, or `reward` if one is given. The frame's `attrs["table"]` is the text that
        the command prints, and `attrs["summary"]` holds the rows of its CSV output as dicts.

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
    keywords = ScenarioKeywords(traffic, problem, hopping, system, steps, dynamics, reward)
    function = None if observation is None else UserFunction.of("observation", observation)
    options: dict[str, Any] = {
        "against": against,
        "bound": bound,
        "draws": draws,
        "time_limit_s": time_limit_s,
    }
    explanations = []

    def build(swept: Mapping[str, Any]) -> Study:
        if task is not None:
            benchmark_task = task_named(task)
            others = {"sweep": sweep, "seed": seed, "scheduler": scheduler}
            benchmark_task.refuse_changes(others | vars(keywords), as_flags=False)
            return build_task_study(benchmark_task, named, observation=function, **options)
        scenario = dataclasses.replace(keywords.scenario(swept), observation=function)
        settings = RunSettings.given(
            seed=seed, steps=steps, scheduler=scheduler, scip_time_limit_s=scip_time_limit_s
        )
        return build_study(scenario, settings, named, usual_draws=Selection.draws, **options)

    def run_one(study: Study, folder: str | os.PathLike[str] | None, point: str = "") -> Results:
        replay = partial(replay_code, study)
        with replay_added(replay):
            results = run_study(
                study,
                command="baselines.compare",
                jobs=jobs,
                cluster=cluster,
                out=folder,
                progress=progress,
            )
        if results.failures:
            explanations.append(explain(results.failures, study.settings.unit, replay, point))
        return results

    run: Run
    if sweep is None:
        run = run_one(build({}), out)
    else:
        key, values = _checked_sweep(sweep)
        studies = Sweep(key, {shown: build({key: value}) for shown, value in values.items()})

        def run_point(value: ShownValue, folder: Path | None) -> Results:
            return run_one(studies.points[value], folder, studies.assignment(value))

        run = run_sweep(studies, run_point, out, progress)
    frame = _frame_and_report(run, out)
    if explanations:
        error = PolicyError("\n".join(explanations))
        error.results = frame
        raise error
    return frame


def _frame_and_report(run: Run, out: str | os.PathLike[str] | None) -> "pd.DataFrame":
    if out is not None:
        from baselines.evaluation.report.folder import write_report

        write_report(run, Path(out))
    frame = frame_of(per_draw(run))
    # pandas prints only the first and last columns of a wide frame. Users' programs may rely on
    # the columns' order, so the score is repeated at the end, and not moved.
    frame["score"] = frame[points_of(run)[0].scorecard.objective.name]
    printed = printout(run)
    frame.attrs.update(table=render(printed, "table"), summary=printed.rows)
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


def _checked_sweep(sweep: object) -> tuple[str, dict[ShownValue, Any]]:
    """Return the key of a sweep, and its values."""
    example = 'as in sweep={"users": [136, 272, 408]}'
    if not isinstance(sweep, Mapping):
        raise TypeError(f"sweep must be a dict, {example}, not {type(sweep).__name__}")
    if len(sweep) != 1:
        raise ValueError(f"a sweep has one key, {example}; this has {len(sweep)}")
    ((key, values),) = sweep.items()
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not isinstance(key, str) or not is_list:
        raise TypeError(f"a sweep maps the name of a key to a list of values, {example}")
    return key, checked_values(key, values)
