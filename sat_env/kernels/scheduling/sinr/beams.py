"""Work out each beam's links on each of its carriers, and schedule its users again."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, FloatArray, IndexArray, IntArray
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.scheduling import scoring
from sat_env.kernels.scheduling.search import EXACT_USERS
from sat_env.kernels.scheduling.sinr import costs, dealing, exact, exchanges
from sat_env.kernels.scheduling.sinr.costs import BeamLinks, BeamSchedule

# Costs count as equal if they differ by less than this share of the beam's squared demand.
_ROUNDING = 1e-12


class SinrScratch(NamedTuple):
    """Working memory for one beam at a time."""

    slowness: FloatArray
    kept: FloatArray
    schedule: BeamSchedule
    dealing: dealing.DealingScratch
    exchanges: exchanges.ExchangeScratch
    exact: exact.ExactScratch


def new_sinr_scratch(users: int, carriers: int) -> SinrScratch:
    """Return the memory for beams of at most so many users and carriers."""
    return SinrScratch(
        slowness=np.empty((carriers, users)),
        kept=np.empty((carriers, users)),
        schedule=costs.new_schedule(max(users, EXACT_USERS), carriers),
        dealing=dealing.new_dealing_scratch(users),
        exchanges=exchanges.new_exchange_scratch(carriers),
        exact=exact.new_exact_scratch(carriers),
    )


@inlined
def _fill_links(
    system: arrays.SystemArrays,
    users: arrays.SnapshotArrays,
    carriers: IntArray,
    b: int,
    member: IndexArray,
    links: BeamLinks,
    scratch: scoring.SchedulingScratch,
) -> None:
    """Fill in the demand and the slowness of beam b's users, just as the scorer works them out."""
    beam = scoring.first_users(scratch.beam, len(member))
    snr = scratch.snr[: len(member)]
    scoring.gather_positions(system, users, member, scratch.interference)
    for carrier in range(links.carriers):
        scoring.gather_users(users, b, member, beam, snr)
        beam.carrier[:] = carrier
        scoring.count_interference(system, carriers, b, beam, snr, scratch)
        for i in range(len(member)):
            links.slowness[carrier, i] = beam.slowness[i]


@inlined
def _fill_kept(
    switching: arrays.SwitchingCosts,
    in_force: arrays.AllocationArrays,
    b: int,
    member: IndexArray,
    links: BeamLinks,
) -> None:
    """Fill in the share of its rate that each of beam b's users would keep on each carrier."""
    for carrier in range(links.carriers):
        is_new = in_force.carriers[b] != NONE and carrier >= in_force.carriers[b]
        for i, n in enumerate(member):
            handed = scoring.is_handover(in_force.serving_beam[n], b)
            links.kept[carrier, i] = scoring.kept_share(switching, handed, is_new)


@inlined
def _cost_as_scheduled(
    links: BeamLinks, member: IndexArray, carrier: IntArray, schedule: BeamSchedule
) -> float:
    """Return the cost of a beam's users on the carriers that they have now."""
    schedule.size[:] = 0
    unserved = 0.0
    for i, n in enumerate(member):
        if carrier[n] == NONE:
            unserved += links.demand_mbps[i] ** 2
        else:
            costs.add_user(schedule, i, carrier[n])
    return unserved + costs.total_cost(links, schedule)


@kernel
def _reschedule_beam(
    links: BeamLinks, member: IndexArray, carrier: IntArray, scratch: SinrScratch
) -> None:
    """Schedule one beam afresh, and put the result in `carrier` if it costs less.

    The search does not start from the native schedule. That ends in worse local optima, and would
    hand on the ties that the native scheduler breaks by the last digit.
    """
    schedule = scratch.schedule
    tolerance = 0.0
    for demand in links.demand_mbps:
        tolerance += _ROUNDING * demand * demand
    to_beat = _cost_as_scheduled(links, member, carrier, schedule) - tolerance
    if to_beat <= 0:
        return
    if len(member) <= EXACT_USERS:
        exact.schedule_exactly(links, tolerance, schedule, scratch.exact)
    else:
        dealing.deal(links, schedule, scratch.dealing)
        exchanges.improve(links, tolerance, schedule, scratch.exchanges)
    if costs.total_cost(links, schedule) < to_beat:
        for k in range(links.carriers):
            for i in schedule.member[k][: schedule.size[k]]:
                carrier[member[i]] = k


@kernel
def reschedule(
    system: arrays.SystemArrays,
    switching: arrays.SwitchingCosts,
    users: arrays.SnapshotArrays,
    allocation: arrays.AllocationArrays,
    in_force: arrays.AllocationArrays,
    carrier: IntArray,
    scored: scoring.SchedulingScratch,
    scratch: SinrScratch,
) -> None:
    """Improve the native scheduler's `carrier` of each user.

    `scored` is as the scorer left it, with each beam's users and power.
    """
    for b, carriers in enumerate(allocation.carriers):
        member = scored.member[scored.start[b] : scored.start[b + 1]]
        if carriers == 0:
            continue
        demand_mbps = scored.beam.demand_mbps[: len(member)]
        links = BeamLinks(carriers, demand_mbps, scratch.slowness, scratch.kept)
        _fill_links(system, users, allocation.carriers, b, member, links, scored)
        _fill_kept(switching, in_force, b, member, links)
        _reschedule_beam(links, member, carrier, scratch)
