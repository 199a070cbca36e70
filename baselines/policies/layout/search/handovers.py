"""Move single users between their two beams, judged by the scorer's own schedule.

A beam radiates the same whoever it serves, so a move changes the cost of two beams only.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import LinkTable, shared_links
from baselines.policies.layout.search.inputs import SearchInput
from sat_env.seam.kernels import (
    IndexArray,
    SchedulingScratch,
    SystemArrays,
    carrier_rates,
    first_users,
    inlined,
    interference_over_carrier,
    kernel,
    new_scheduling_scratch,
    serve_beam,
    waterfill,
)
from sat_env.seam.model import BoolArray, FloatArray, IntArray

_MOVES, _SWAPS = 0.3, 0.5
"""How many of each to try, for each user that has two links. Those nearest a tie go first."""

_ALWAYS_TRIED = 200
_SWAP_REACH = 6
_PASSES = 2


class FixedPlan(NamedTuple):
    """What carriers and powers leave to a mapping: the rates of L links."""

    carriers: IntArray
    gain: FloatArray
    blind_mbps: FloatArray  # (L,) without interference, as the scheduler packs users by
    rate_mbps: FloatArray  # (carriers, L) on each of the beam's carriers
    member: IndexArray  # working memory, like the next
    scratch: SchedulingScratch


def settle_users(
    system: SystemArrays,
    problem: SearchInput,
    carriers: IntArray,
    gain: FloatArray,
    weight: FloatArray,
    priced_cost: FloatArray | None,
) -> tuple[BoolArray, float]:
    """Give each user one link, and return which links are used and the cost.

    Users are moved only if the links' `priced_cost` is given, which says whom to try.
    """
    links, cost = problem.links, np.empty(len(carriers))
    used = _whole_users(links, weight)
    moves = np.empty((0, 2), np.int64) if priced_cost is None else _moves(links, priced_cost)
    _try_moves(problem, _fixed_plan(system, links, carriers, gain), moves, used, cost)
    return used, float(cost.sum())


def _by_boundary(links: LinkTable, key: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the shared links by boundary and then by a key, and a label for their boundaries."""
    shared = shared_links(links)
    boundary = links.beam[shared] * len(links.first) + links.beam[links.twin[shared]]
    order = np.lexsort((key[shared], boundary))
    return shared[order], boundary[order]


def _whole_users(links: LinkTable, weight: FloatArray) -> BoolArray:
    """Round the weights in turn, carrying what is left over, so that like users are split too."""
    shared, used = _by_boundary(links, weight)[0], np.ones(len(weight), np.bool_)
    used[shared] = np.diff(np.floor(weight[shared].cumsum() + 0.5), prepend=0) > 0
    used[links.twin[shared]] = ~used[shared]
    return used


def _moves(links: LinkTable, priced_cost: FloatArray) -> IntArray:
    lean = priced_cost - priced_cost[links.twin]
    shared, boundary = _by_boundary(links, lean)
    place = np.arange(len(shared))
    one, other = place.repeat(_SWAP_REACH), (place[:, None] + np.arange(_SWAP_REACH) + 1).ravel()
    alike = np.append(boundary, [-1] * _SWAP_REACH)[other] == boundary[one]
    chosen = []
    for pairs, share in (
        (np.column_stack([shared, shared]), _MOVES),
        (shared[np.column_stack([one, other])[alike]], _SWAPS),
    ):
        nearest = np.argsort(abs(lean[pairs]).sum(axis=1), kind="stable")
        chosen.append(pairs[nearest[: max(int(share * len(shared)), _ALWAYS_TRIED)]])
    return np.concatenate(chosen * _PASSES)


def _fixed_plan(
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
            around.x[i], around.y[i] = (
                links.x_km[start + i] * per_km,
                links.y_km[start + i] * per_km,
            )
        for k in range(plan.carriers[b]):
            carrier[:] = k
            around.leak[:] = 0.0
            if system.interference:
                interference_over_carrier(system, plan.carriers, plan.gain, b, carrier, around)
            for i in range(len(snr)):
                sinr[i] = snr[i] / (1 + gain * snr[i] * around.leak[i])
            carrier_rates(system.link, sinr, gain, plan.rate_mbps[k, start:end])


@kernel
def _scored_cost(problem: SearchInput, plan: FixedPlan, used: BoolArray, b: int) -> float:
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


@inlined
def _switch(links: LinkTable, used: BoolArray, n: int, m: int) -> None:
    used[n], used[m] = not used[n], not used[m]
    used[links.twin[n]], used[links.twin[m]] = not used[n], not used[m]


@kernel
def _try_moves(
    problem: SearchInput, plan: FixedPlan, moves: IntArray, used: BoolArray, cost: FloatArray
) -> None:
    """Make each move that pays, and fill in each beam's cost.

    A move is two links of one beam, whose users trade places, or the same link twice.
    """
    links = problem.links
    for b in range(len(cost)):
        cost[b] = _scored_cost(problem, plan, used, b)
    for move in range(len(moves)):
        n, m = moves[move, 0], moves[move, 1]
        if n != m and used[n] == used[m]:
            continue
        twin = links.twin[n]
        one, other = links.beam[n], links.beam[twin]
        _switch(links, used, n, m)
        first = _scored_cost(problem, plan, used, one)
        second = _scored_cost(problem, plan, used, other)
        if first + second < cost[one] + cost[other]:
            cost[one], cost[other] = first, second
        else:
            _switch(links, used, n, m)
