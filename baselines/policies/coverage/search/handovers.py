"""Move single users between their two beams, judged by the scorer's own schedule.

A beam radiates the same whoever it serves, so a move changes the cost of two beams only.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.coverage.links import LinkTable
from baselines.policies.coverage.search.problem import CoverageProblem
from sat_env.seam.kernels import (
    IndexArray,
    SchedulingScratch,
    SystemArrays,
    first_users,
    interference_over_carrier,
    kernel,
    new_scheduling_scratch,
    serve_beam,
    carrier_rates,
    waterfill,
)
from sat_env.seam.model import BoolArray, FloatArray, IntArray


class FixedPlan(NamedTuple):
    """What carriers and powers leave to a mapping: the rates of L links."""

    carriers: IntArray
    gain: FloatArray
    blind_mbps: FloatArray  # (L,) without interference, as the scheduler packs users by
    rate_mbps: FloatArray  # (carriers, L) on each of the beam's carriers
    member: IndexArray  # working memory, like the next
    scratch: SchedulingScratch


def fixed_plan(
    system: SystemArrays, links: LinkTable, carriers: IntArray, gain: FloatArray
) -> FixedPlan:
    count, most = len(links.snr), int(np.diff(links.first).max())
    plan = FixedPlan(
        carriers,
        gain,
        np.empty(count),
        np.empty((carriers.max(), count)),
        np.empty(most, np.uint32),
        new_scheduling_scratch(most, system.beams, system.carriers),
    )
    _set_rates(system, links, plan)
    return plan


@kernel
def _set_rates(system: SystemArrays, links: LinkTable, plan: FixedPlan) -> None:
    around, per_km = plan.scratch.interference, 1 / system.radius_km
    for b, gain in enumerate(plan.gain):
        start, end = links.first[b], links.first[b + 1]
        snr, carrier = links.snr[start:end], plan.scratch.beam.carrier[: end - start]
        carrier_rates(system.link, snr, gain, plan.blind_mbps[start:end])
        sinr = plan.scratch.snr[: len(snr)]
        for i in range(len(snr)):
            around.x[i], around.y[i] = links.x_km[start + i] * per_km, links.y_km[start + i] * per_km
        for k in range(plan.carriers[b]):
            carrier[:] = k
            around.leak[:] = 0.0
            if system.interference:
                interference_over_carrier(system, plan.carriers, plan.gain, b, carrier, around)
            for i in range(len(snr)):
                sinr[i] = snr[i] / (1 + gain * snr[i] * around.leak[i])
            carrier_rates(system.link, sinr, gain, plan.rate_mbps[k, start:end])


@kernel
def _scored_cost(problem: CoverageProblem, plan: FixedPlan, used: BoolArray, b: int) -> float:
    """Return the squared unmet demand of one beam's users, as `score` would find it."""
    links, switching, count = problem.links, problem.switching, 0
    for n in range(links.first[b], links.first[b + 1]):
        plan.member[count] = n
        count += used[n]
    beam, member = first_users(plan.scratch.beam, count), plan.member[:count]
    for i, n in enumerate(member):
        beam.demand_mbps[i], beam.link_mbps[i] = links.demand_mbps[n], plan.blind_mbps[n]
        beam.slowness[i] = waterfill.slowness_of(beam.link_mbps[i])
    serve_beam(beam, plan.carriers[b], False, plan.scratch)
    if plan.carriers[b] > 0:
        for i, n in enumerate(member):
            beam.link_mbps[i] = plan.rate_mbps[beam.carrier[i], n]
            beam.slowness[i] = waterfill.slowness_of(beam.link_mbps[i])
        waterfill.fill_carriers(beam, plan.scratch.per_carrier[: plan.carriers[b]])
    cost = 0.0
    for i, n in enumerate(member):
        is_new = beam.carrier[i] >= switching.carriers_in_force[b]
        kept = (1 - switching.handover_cost[n]) * (1 - switching.carrier_cost * is_new)
        cost += (beam.demand_mbps[i] - kept * beam.share[i] * beam.link_mbps[i]) ** 2
    return cost


@kernel
def try_moves(
    problem: CoverageProblem, plan: FixedPlan, moves: IntArray, used: BoolArray, cost: FloatArray
) -> None:
    """Switch each user in `moves` to its other link where that pays. Fill in each beam's cost."""
    links = problem.links
    for b in range(len(cost)):
        cost[b] = _scored_cost(problem, plan, used, b)
    for n in moves:
        twin = links.twin[n]
        one, other = np.int64(links.beam[n]), np.int64(links.beam[twin])
        used[n], used[twin] = used[twin], used[n]
        first, second = _scored_cost(problem, plan, used, one), _scored_cost(problem, plan, used, other)
        if first + second < cost[one] + cost[other]:
            cost[one], cost[other] = first, second
        else:
            used[n], used[twin] = used[twin], used[n]
