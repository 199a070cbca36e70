"""The search's last stage: give each user one beam, then move users wherever that lowers the cost.

Carriers and powers are fixed by now. The cost is the squared unmet demand under the scorer's own
schedule, with real interference. A beam radiates the same whoever it serves, so a move changes the
cost of two beams only, and every link's rates can be worked out once.

A *move* is a pair of links of one beam. If they differ, their users trade places across the
boundary. If they are the same link, its user crosses alone.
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

# How many moves of each sort to try, per shared user. Those nearest a tie go first.
_CROSSINGS = 0.3
_SWAPS = 0.5
_ALWAYS_TRIED = 200

_SWAP_REACH = 6
"""A user may swap with this many of the next users on its boundary, in order of preference."""

_PASSES = 2


class FixedPlan(NamedTuple):
    """Carriers and gains, and the rates that they give L links."""

    carriers: IntArray
    gain: FloatArray
    blind_mbps: FloatArray  # (L,) without interference, which is how the scheduler packs users
    rate_mbps: FloatArray  # (carriers, L) on each of the beam's carriers
    members: IndexArray  # working memory: the links that one beam uses
    scratch: SchedulingScratch


def settle_users(
    system: SystemArrays,
    inputs: SearchInput,
    carriers: IntArray,
    gain: FloatArray,
    weight: FloatArray,
    priced_cost: FloatArray | None,
) -> tuple[BoolArray, float]:
    """Give each user one link, and return which links are used and the cost.

    Users are moved only if the links' `priced_cost` is given, which says whom to try.
    """
    links = inputs.links
    used = _whole_users(links, weight)
    moves = np.empty((0, 2), np.int64) if priced_cost is None else _moves(links, priced_cost)
    beam_cost = np.empty(len(carriers))
    _try_moves(inputs, _fixed_plan(system, links, carriers, gain), moves, used, beam_cost)
    return used, float(beam_cost.sum())


def _by_boundary(links: LinkTable, key: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the shared links by boundary and then by a key, and a label for their boundaries."""
    shared = shared_links(links)
    beam = links.beam[shared]
    neighbour = links.beam[links.twin[shared]]
    boundary = beam * len(links.first) + neighbour  # Each pair of beams gets its own number.
    order = np.lexsort((key[shared], boundary))
    return shared[order], boundary[order]


def _whole_users(links: LinkTable, weight: FloatArray) -> BoolArray:
    """Return which links are used, by rounding their weights to 0 or 1.

    Each remainder is carried to the next link, so that users with equal weights are divided
    between the two beams instead of all going the same way.
    """
    shared, _ = _by_boundary(links, weight)
    users_so_far = np.floor(weight[shared].cumsum() + 0.5)
    used = np.ones(len(weight), np.bool_)
    used[shared] = np.diff(users_so_far, prepend=0) > 0
    used[links.twin[shared]] = ~used[shared]
    return used


def _moves(links: LinkTable, priced_cost: FloatArray) -> IntArray:
    """List the moves to try, one in each row."""
    preference = priced_cost - priced_cost[links.twin]
    shared, boundary = _by_boundary(links, preference)

    def nearest_a_tie(moves: IntArray, per_user: float) -> IntArray:
        count = max(int(per_user * len(shared)), _ALWAYS_TRIED)
        order = np.argsort(abs(preference[moves]).sum(axis=1), kind="stable")
        return moves[order[:count]]

    # Pair each place in `shared` with the next few, and keep the pairs on one boundary.
    places = np.arange(len(shared))
    place = places.repeat(_SWAP_REACH)
    partner = (places[:, None] + np.arange(_SWAP_REACH) + 1).ravel()
    padded_boundary = np.append(boundary, [-1] * _SWAP_REACH)
    same_boundary = padded_boundary[partner] == boundary[place]
    swaps = shared[np.column_stack([place, partner])[same_boundary]]
    crossings = np.column_stack([shared, shared])
    single_pass = [nearest_a_tie(crossings, _CROSSINGS), nearest_a_tie(swaps, _SWAPS)]
    return np.concatenate(single_pass * _PASSES)


def _fixed_plan(
    system: SystemArrays, links: LinkTable, carriers: IntArray, gain: FloatArray
) -> FixedPlan:
    most_in_a_beam = int(np.diff(links.first).max())
    plan = FixedPlan(
        carriers=carriers,
        gain=gain,
        blind_mbps=np.empty(len(links.snr)),
        rate_mbps=np.empty((carriers.max(), len(links.snr))),
        members=np.empty(most_in_a_beam, np.uint32),
        scratch=new_scheduling_scratch(most_in_a_beam, system.beams, system.carriers),
    )
    _set_rates(system, links, plan)
    return plan


@kernel
def _set_rates(system: SystemArrays, links: LinkTable, plan: FixedPlan) -> None:
    """Fill in each link's rate without interference, and on each of its beam's carriers."""
    around = plan.scratch.interference
    per_km = 1 / system.radius_km
    for b, gain in enumerate(plan.gain):
        start, end = links.first[b], links.first[b + 1]
        snr = links.snr[start:end]
        carrier_rates(system.link, snr, gain, plan.blind_mbps[start:end])
        for i in range(len(snr)):
            around.x[i] = links.x_km[start + i] * per_km
            around.y[i] = links.y_km[start + i] * per_km
        carrier = plan.scratch.beam.carrier[: end - start]
        sinr = plan.scratch.snr[: len(snr)]
        for k in range(plan.carriers[b]):
            carrier[:] = k
            around.leak[:] = 0.0
            if system.interference:
                interference_over_carrier(system, plan.carriers, plan.gain, b, carrier, around)
            for i in range(len(snr)):
                sinr[i] = snr[i] / (1 + gain * snr[i] * around.leak[i])
            carrier_rates(system.link, sinr, gain, plan.rate_mbps[k, start:end])


@kernel
def _scored_cost(inputs: SearchInput, plan: FixedPlan, used: BoolArray, b: int) -> float:
    """Return the squared unmet demand of one beam's users, as `score` would find it."""
    links = inputs.links
    switching = inputs.switching
    count = 0
    for n in range(links.first[b], links.first[b + 1]):
        plan.members[count] = n  # The next link overwrites one that is not used.
        count += used[n]
    members = plan.members[:count]

    # Like the scorer, put users on carriers without interference, and then share time with it.
    beam = first_users(plan.scratch.beam, count)
    for i, n in enumerate(members):
        beam.demand_mbps[i] = links.demand_mbps[n]
        beam.link_mbps[i] = plan.blind_mbps[n]
        beam.slowness[i] = waterfill.slowness_of(beam.link_mbps[i])
    serve_beam(beam, plan.carriers[b], assigned=False, scratch=plan.scratch)
    if plan.carriers[b] > 0:
        for i, n in enumerate(members):
            beam.link_mbps[i] = plan.rate_mbps[beam.carrier[i], n]
            beam.slowness[i] = waterfill.slowness_of(beam.link_mbps[i])
        waterfill.fill_carriers(beam, plan.scratch.per_carrier[: plan.carriers[b]])

    cost = 0.0
    for i, n in enumerate(members):
        on_new_carrier = beam.carrier[i] >= switching.carriers_in_force[b]
        kept = (1 - switching.handover_cost[n]) * (1 - switching.carrier_cost * on_new_carrier)
        cost += (beam.demand_mbps[i] - kept * beam.share[i] * beam.link_mbps[i]) ** 2
    return cost


@inlined
def _switch(links: LinkTable, used: BoolArray, n: int, m: int) -> None:
    """Send the users of links n and m to their other beams. A second call undoes that."""
    # Both are read before either is written, since n may be m.
    n_was_used = used[n]
    m_was_used = used[m]
    used[n] = not n_was_used
    used[m] = not m_was_used
    used[links.twin[n]] = not used[n]
    used[links.twin[m]] = not used[m]


@kernel
def _try_moves(
    inputs: SearchInput, plan: FixedPlan, moves: IntArray, used: BoolArray, cost: FloatArray
) -> None:
    """Make each move that pays, and fill in each beam's cost."""
    links = inputs.links
    for b in range(len(cost)):
        cost[b] = _scored_cost(inputs, plan, used, b)
    for move in range(len(moves)):
        n, m = moves[move, 0], moves[move, 1]
        if n != m and used[n] == used[m]:  # Two users on the same side have nothing to trade.
            continue
        beam = links.beam[n]
        neighbour = links.beam[links.twin[n]]
        _switch(links, used, n, m)
        beam_cost = _scored_cost(inputs, plan, used, beam)
        neighbour_cost = _scored_cost(inputs, plan, used, neighbour)
        if beam_cost + neighbour_cost < cost[beam] + cost[neighbour]:
            cost[beam] = beam_cost
            cost[neighbour] = neighbour_cost
        else:
            _switch(links, used, n, m)
