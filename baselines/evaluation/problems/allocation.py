"""How the allocation problem is evaluated: its metrics, defaults, notes and figures.

To add a metric, add one `Metric` to `SCORECARD`. The stored records, the frame, the CSV and JSON
output, the tables and the figures all follow from that entry.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.evaluation.problems.allocation_scoresheet import AllocationSheet
from baselines.evaluation.report import replay_code as code
from baselines.evaluation.study.failures import Failure
from baselines.evaluation.study.metrics import Distribution, Metric, Scorecard
from baselines.evaluation.study.problem import Defaults, EnvironmentChoice, EvaluatedProblem
from baselines.evaluation.study.results import Results
from baselines.evaluation.study.study import SCHEDULERS, RunSettings, Selection, Study
from baselines.policies.reference import PAPER_METHODS
from sat_env import Queues, Snapshot, System, Terminals
from sat_env.seam.commands import RAIN_IS_IGNORED, Scenario
from sat_env.seam.model import (
    CheckedTraffic,
    SnapshotSet,
    TerminalsSeries,
    UserFunction,
    reach_note,
    user_count,
)

if TYPE_CHECKING:
    from baselines.evaluation.report.figures.style import Picture

# A layout has many more beams than the row, so a decision takes longer and a score varies less.
_LAYOUT_POLICIES = ("uniform", "pow", "bw", "map", "bw-map", "joint")
_LAYOUT_DRAWS = 100
_LAYOUT_EPISODES = 5

_PENALISE_SURPLUS = ("pow", "bw-pow")
_LIGHT_LOAD = 0.8

# The means over 500 draws that Ramírez, Mosquera and Alagha published (arXiv:2109.09385).
PUBLISHED_METRICS = ("nqu", "nu", "offered_gbps", "min_rate_mbps")
PUBLISHED: dict[tuple[str, str], tuple[float, float, float, float]] = {
    ("ht", "pow"): (0.162, 0.337, 4.511, 10.41),
    ("ht", "bw"): (0.134, 0.269, 4.979, 6.59),
    ("ht", "bw-pow"): (0.088, 0.218, 5.323, 9.41),
    ("ht", "map"): (0.113, 0.248, 5.116, 11.72),
    ("ht", "bw-map"): (0.084, 0.219, 5.312, 12.63),
    ("hs", "bw"): (0.253, 0.388, 4.164, 0.88),
    ("hs", "bw-pow"): (0.189, 0.321, 4.624, 2.47),
    ("hs", "bw-map"): (0.126, 0.284, 4.874, 10.72),
    ("whs", "bw"): (0.172, 0.336, 4.515, 9.5),
    ("whs", "bw-pow"): (0.11, 0.278, 4.913, 12.7),
    ("whs", "bw-map"): (0.112, 0.256, 5.059, 12.13),
}


def _demand_spread_mbps(snapshot: Snapshot, *_: object) -> float:
    """Return the standard deviation of the cells' demand."""
    beams = snapshot.system.beams
    demand_mbps = np.bincount(snapshot.cell, snapshot.demand_mbps, beams)
    # On so few values, `np.std` takes three times as long as its formula.
    deviations = demand_mbps - demand_mbps.sum() / beams
    return math.sqrt(np.square(deviations).sum() / beams)


_NQU_CDF = Distribution("nqu", "NQU", "normalised quadratic unmet demand; further left is better")
_OFFERED_CDF = Distribution("offered-rate", "Total offered rate (Gbps)", "the total offered rate")
_MIN_CDF = Distribution("minimum-rate", "Minimum user rate (Mbps)", "the worst-served user's rate")

NQU = Metric("nqu", "NQU", 4, distribution=_NQU_CDF, paper_decimals=3)
SCORECARD = Scorecard(
    metrics=(
        NQU,
        Metric("nu", "NU"),
        Metric("offered_gbps", "Offered Gbps", distribution=_OFFERED_CDF, lower_is_better=False),
        Metric("min_rate_mbps", "Min. Mbps", 2, distribution=_MIN_CDF, lower_is_better=False),
        Metric("scheduling_gap", "Scheduling gap", shown="frame"),
        Metric("demand_spread_mbps", "Spread", measure=_demand_spread_mbps, shown="frame"),
        Metric("power_w", "Power W", 1, shown="reward"),
        Metric("jain_index", "Jain's index", shown="reward", lower_is_better=False),
        Metric("handovers", "Handovers", 2, shown="switching"),
        Metric(
            "carrier_changes", "Carrier changes", 2, shown="switching", total_label="New carriers"
        ),
    ),
    objective=NQU,
    bounded=NQU,
    legend="NQU and NU are the normalised quadratic and plain unmet demand: lower is better.",
    labels=("freedom",),
)


def _defaults(scenario: Scenario, settings: RunSettings) -> Defaults:
    if scenario.system.layout is None:
        return Defaults(PAPER_METHODS, Selection.draws)
    if settings.steps is not None:
        draws = _LAYOUT_EPISODES
    else:
        draws = 1 if _draws_are_alike(scenario) else _LAYOUT_DRAWS
    reason = (
        "The paper's genetic algorithm, bw-pow, is slow on a layout and is left out; to run it, "
        "name it with --policy."
    )
    return Defaults(_LAYOUT_POLICIES, draws, left_out="bw-pow", why_left_out=reason)


def _lower_bound(payload: str) -> Callable[[Snapshot], float]:
    from baselines.policies.optimisers import lower_bound

    return functools.partial(lower_bound, payload=payload)


def _caveats(study: Study) -> Iterator[str]:
    scenario = study.scenario
    settings = study.settings
    yield from _about_light_load(study)
    if note := reach_note(scenario.system):
        yield note
    if settings.steps is None and scenario.dynamics.rain_median_db > 0:
        yield RAIN_IS_IGNORED.format(fix="add --steps")
    if study.selection.draws > 1 and settings.steps is None and _draws_are_alike(scenario):
        yield "Without --weight every draw has the same users, so --draws 1 is enough."
    if settings.scheduler == "scip":
        yield from _about_scip(study)
    if settings.scheduler == "sinr" and not scenario.system.interference:
        yield "The system counts no interference, so the scheduler sinr is the same as native."


def _about_light_load(study: Study) -> Iterator[str]:
    references = {source.reference for source in study.sources.values()}
    penalised = [name for name in _PENALISE_SURPLUS if name in references]
    if not penalised:
        return
    # The user's functions run in workers alone, so their load is not known here.
    loads = [
        _load(traffic, study.scenario.system)
        for traffic in study.scenario.traffic.values()
        if not isinstance(traffic, UserFunction)
    ]
    if loads and min(loads) < _LIGHT_LOAD:
        weighted = [f"{name}-weighted" for name in penalised]
        yield (
            f"Demand is only {min(loads):.0%} of the capacity. The paper's objective penalises a "
            f"surplus as it does a shortfall, so {' and '.join(penalised)} may score worse than "
            f"uniform; use {' and '.join(weighted)}, which does not."
        )


def _about_scip(study: Study) -> Iterator[str]:
    selection = study.selection
    policies = sum(len(selection.members(name)) for name in selection.policies)
    draws = len(study.scenario.traffic) * policies * selection.draws
    beams = draws * (study.settings.steps or 1) * study.scenario.system.beams
    minutes = beams * study.settings.scip_time_limit_s / 60
    if minutes > 2:
        yield f"SCIP has {beams:,} beams to schedule: up to {minutes:,.0f} minutes of one core."


def _draws_are_alike(scenario: Scenario) -> bool:
    """Say whether a traffic has the same users, with the same demands, in every draw."""
    has_fixed_users = any(
        isinstance(traffic, Terminals) and traffic.weight is None
        for traffic in scenario.traffic.values()
    )
    return has_fixed_users and np.size(scenario.system.demand_mbps) == 1


def _load(traffic: CheckedTraffic, system: System) -> float:
    """Return the mean demand as a share of what the uniform allocation offers typical users."""
    if isinstance(traffic, TerminalsSeries):
        return float(np.mean([_load(terminals, system) for terminals in traffic.terminals]))
    user_mbps = system.mean_demand_mbps
    if isinstance(traffic, Terminals) and traffic.demand_mbps is not None:
        user_mbps = float(np.average(traffic.demand_mbps, weights=traffic.weight))
    if isinstance(traffic, SnapshotSet):
        total_mbps = np.mean([snapshot.demand_mbps.sum() for snapshot in traffic])
        user_mbps = float(total_mbps) / user_count(traffic, system)
    # A typical user is at the median distance from its cell's centre.
    carrier_mbps = float(system.rate_mbps(system.snr(system.radius_km / 2**0.5)))
    capacity_mbps = system.beams * system.carriers_per_colour * carrier_mbps
    return user_count(traffic, system) * user_mbps / capacity_mbps if capacity_mbps else np.inf


def _check_agent(agent: Any, scenario: Scenario, snapshot: Snapshot) -> None:
    agent.check(snapshot.system, len(snapshot.cell))


def _environment(study: Study, grid: bool) -> EnvironmentChoice:
    scenario = study.scenario
    shape = "Grid" if grid or scenario.system.layout is not None else "Row"
    keywords = {"reward": scenario.reward or "nqu"}
    if study.settings.steps is None:
        return EnvironmentChoice(f"Beam{shape}-v0", keywords)
    return EnvironmentChoice(f"Beam{shape}Dynamic-v0", keywords | {"dynamics": scenario.dynamics})


def _explain_error(error: BaseException) -> Iterator[str]:
    asked_a_snapshot = isinstance(error, AttributeError) and isinstance(error.obj, Snapshot)
    if asked_a_snapshot and getattr(error, "name", "") in (*dir(Queues), *Queues.__match_args__):
        yield "a policy that takes Queues needs --problem hopping"


def _replay_code(study: Study, failure: Failure, policy: str) -> str:
    scenario = study.scenario
    steps = study.settings.steps
    traffic = scenario.traffic[failure.traffic]
    arguments = [code.traffic(traffic), f"seed={study.settings.seed_of(failure.draw)}"]
    arguments += code.system(scenario.system, traffic, default="paper")
    arguments += code.keyword("dynamics", scenario.dynamics)
    scheduler = ", scheduler='sinr'" if study.settings.scheduler == "sinr" else ""
    if steps is None:
        work = _with_functions(study, failure, "s", f"sat_env.score(s, {policy}(s){scheduler})")
        return f"s = sat_env.draw({', '.join(arguments)}); {work}"
    work = _with_functions(study, failure, "e.snapshot", f"e.step({policy}(e.snapshot){scheduler})")
    return f"e = sat_env.Episode({', '.join(arguments)}); [{work} for _ in range({steps})]"


def _with_functions(study: Study, failure: Failure, users: str, work: str) -> str:
    """Add the calls of the bound, the reward and the observation to the code of one step."""
    scenario = study.scenario
    if failure.policy == study.selection.bound_name:
        work = f"(baselines.lower_bound({users}, {study.selection.bound!r}), {work})"
    elif isinstance(scenario.reward, UserFunction):
        whole = "sat_env.Allocation(o.carriers, o.amplifier_power_w, o.serving_beam)"
        work = f"(lambda s, o: {code.function(scenario.reward)}(s, {whole}, o))({users}, {work})"
    if scenario.observation is not None:
        work = f"({code.function(scenario.observation)}({users}), {work})"
    return work


def _paper_columns(results: Results, traffic: str, policy: str) -> Iterator[tuple[str, object]]:
    """Yield the paper's means, which are None unless it ran this policy on the same scenario."""
    profile = results.scenario.traffic[traffic]
    is_papers_system = results.scenario.system == System() and results.settings.steps is None
    means = None
    if is_papers_system and isinstance(profile, str):
        means = PUBLISHED.get((profile, str(results.references.get(policy))))
    for place, name in enumerate(PUBLISHED_METRICS):
        yield f"paper_{name}", None if means is None else means[place]


def _figures(results: Results) -> Iterator["Picture"]:
    # A worker imports this module too, and should not wait for matplotlib.
    from baselines.evaluation.report.figures import distributions, layout, scenes

    yield distributions.user_rates(results)
    yield scenes.beam_rates(results)
    if results.scenario.system.layout is None:
        yield from scenes.users(results)
    else:
        yield from layout.layout_maps(results)
    yield distributions.demand_spread(results)


ALLOCATION = EvaluatedProblem(
    scorecard=SCORECARD,
    begin=AllocationSheet,
    defaults=_defaults,
    users_move=True,
    schedulers=SCHEDULERS,
    lower_bound=_lower_bound,
    caveats=_caveats,
    check_agent=_check_agent,
    environment=_environment,
    explain_error=_explain_error,
    replay_code=_replay_code,
    summary_columns=_paper_columns,
    figures=_figures,
)
