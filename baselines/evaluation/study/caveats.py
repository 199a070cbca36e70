"""Notes, given before a run, on settings that make its results misleading or needlessly slow."""

from collections.abc import Iterator, Sequence

import numpy as np

from baselines.evaluation.study.draws import moving_steps, set_sizes
from baselines.evaluation.study.study import Study
from sat_env import System, Terminals
from sat_env.seam.commands import RAIN_IS_IGNORED, Scenario
from sat_env.seam.hopping import short_episode_note
from sat_env.seam.model import (
    CheckedTraffic,
    SnapshotSet,
    TerminalsSeries,
    UserFunction,
    user_count,
)

_PENALISE_SURPLUS = ("pow", "bw-pow")
_LIGHT_LOAD = 0.8
_ENOUGH_SEEDS = 3


def caveats(study: Study, dependent: Sequence[str] = ()) -> Iterator[str]:
    settings, draws, scenario = study.settings, study.selection.draws, study.scenario
    traffic = scenario.traffic.values()
    references = {source.reference for source in study.sources.values()}
    penalised = [name for name in _PENALISE_SURPLUS if name in references]
    # The user's functions run in workers alone, so their load is not known here.
    loads = (_load(one, scenario.system) for one in traffic if not isinstance(one, UserFunction))
    if penalised and (load := min(loads, default=np.inf)) < _LIGHT_LOAD:
        yield (
            f"Demand is only {load:.0%} of the capacity. The paper's objective penalises a surplus "
            f"as it does a shortfall, so {' and '.join(penalised)} may score worse than uniform; "
            f"use {' and '.join(f'{name}-weighted' for name in penalised)}, which does not."
        )
    if settings.steps is None and scenario.dynamics.rain_median_db > 0:
        yield RAIN_IS_IGNORED.format(fix="add --steps")
    if scenario.hopping is not None and not scenario.system.interference:
        yield "This system has interference=False, so lit cells do not interfere with each other."
    if scenario.hopping and (note := short_episode_note(scenario.hopping, settings.steps or 0)):
        yield note
    if draws > 1 and settings.steps is None and draws_are_alike(scenario):
        yield "Without --weight every draw has the same users, so --draws 1 is enough."
    policies = sum(len(study.selection.members(name)) for name in study.selection.policies)
    decisions = len(traffic) * policies * draws * (settings.steps or 1)
    beams = decisions * scenario.system.beams
    if settings.scheduler == "scip" and (minutes := beams * settings.scip_time_limit_s / 60) > 2:
        yield f"SCIP has {beams:,} beams to schedule: up to {minutes:,.0f} minutes of one core."
    for label, size in set_sizes(scenario).items():
        if (used := moving_steps(scenario, settings.steps) or draws) < size:
            yield f"Only the first {used:,} of the {size:,} snapshots of {label} are used."
        if scenario.hopping is not None and draws > size:
            yield (
                f"Episodes reuse the users of {label} with new arrivals, so the intervals hold for "
                "those users alone."
            )
    for label in dependent:
        yield (
            f"The snapshots of {label} resemble their neighbours, as consecutive steps do. They "
            "are not independent draws, so the means get no interval over them. For an interval, "
            "take each snapshot from another episode or day."
        )
    for policy in study.selection.seeds:
        yield from _about_seeds(study, policy)


def _about_seeds(study: Study, policy: str) -> Iterator[str]:
    """Say what a pattern matched, and where its interval may mislead."""
    labels, members = study.selection.seeds[policy], study.selection.members(policy)
    if len(labels) == 1:
        yield f"{policy} has one seed, {labels[0]}, so its interval is over the draws alone."
        return
    yield f"{policy} has {len(labels)} seeds: {', '.join(labels)}."
    if len(labels) < _ENOUGH_SEEDS:
        yield f"So few seeds give a very wide interval; train at least {_ENOUGH_SEEDS}."
    curves = [study.curves[name] for name in members if name in study.curves]
    lengths = {curve.columns["timesteps"][-1] for curve in curves}
    if len(lengths) > 1:
        yield (
            f"The seeds of {policy} were trained for {min(lengths):,.0f} to {max(lengths):,.0f} "
            "timesteps; check that they have all finished."
        )


def draws_are_alike(scenario: Scenario) -> bool:
    """Say whether a traffic has the same users, with the same demands, in every draw."""
    traffic = scenario.traffic.values()
    fixed = any(isinstance(one, Terminals) and one.weight is None for one in traffic)
    return fixed and np.size(scenario.system.demand_mbps) == 1


def _load(traffic: CheckedTraffic, system: System) -> float:
    """Return the mean demand as a share of what the uniform allocation offers typical users."""
    if isinstance(traffic, TerminalsSeries):
        return float(np.mean([_load(each, system) for each in traffic.terminals]))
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
