"""Schedule every beam, and measure what the users get."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays, interference
from sat_env.kernels.arrays import NONE, FloatArray, IndexArray, IntArray, RecordArray
from sat_env.kernels.intrinsics import either
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.layout.interference import near_interference
from sat_env.kernels.link import carrier_rates
from sat_env.kernels.scheduling import packing, search, waterfill
from sat_env.kernels.scheduling.waterfill import BeamUsers, fill_carriers
from sat_env.kernels.sorting import group_by

# A beam gets a search if its cost is above the pooled bound by this share of its squared demand.
_EXACT_GAP = 1e-12  # for a beam that is small enough for the exact search
_SEARCH_GAP = 1e-3


class SchedulingScratch(NamedTuple):
    """Working memory for scoring. The users of beam b are `member[start[b]:start[b + 1]]`."""

    gain: FloatArray
    start: IndexArray
    member: IndexArray
    snr: FloatArray
    beam: BeamUsers
    per_carrier: RecordArray
    packing: packing.PackingScratch
    search: search.SearchScratch
    interference: interference.InterferenceScratch


def new_scheduling_scratch(users: int, beams: int, carriers: int) -> SchedulingScratch:
    snr, demand_mbps, link_mbps, slowness, share = np.empty((5, users))
    return SchedulingScratch(
        gain=np.empty(beams),
        start=np.empty(beams + 1, np.uint32),
        member=np.empty(users, np.uint32),
        snr=snr,
        beam=BeamUsers(demand_mbps, link_mbps, slowness, share, np.empty(users, np.int64)),
        per_carrier=np.empty(carriers, waterfill.CARRIER_TYPE),
        packing=packing.new_packing_scratch(users, carriers),
        search=search.new_search_scratch(users, carriers),
        interference=interference.new_interference_scratch(users),
    )


@inlined
def serve_beam(beam: BeamUsers, carriers: int, assigned: bool, scratch: SchedulingScratch) -> float:
    """Choose carriers, unless they are `assigned`, and shares. Return the cost above the bound."""
    users = len(beam.share)
    per_carrier = scratch.per_carrier[:carriers]
    if carriers == 0 or users == 0:
        beam.share[:] = 0.0
        beam.carrier[:] = NONE
        return 0.0
    price = waterfill.pooled_price(beam.demand_mbps, beam.slowness, carriers)
    bound = 0.0
    squared_demand = 0.0
    for n in range(users):
        beam.share[n] = waterfill.share_at(price, beam.demand_mbps[n], beam.slowness[n])
        bound += (beam.demand_mbps[n] - beam.share[n] * beam.link_mbps[n]) ** 2
        squared_demand += beam.demand_mbps[n] ** 2
    choosing = not assigned and 1 < carriers < users
    few = users <= search.EXACT_USERS
    if choosing:
        packing.deal(beam.share, carriers, beam.carrier, scratch.packing)
        packing.level(beam.share, carriers, beam.carrier, scratch.packing)
    elif not assigned:
        for n in range(users):
            beam.carrier[n] = n % carriers
    gap = fill_carriers(beam, per_carrier) - bound
    tolerance = _EXACT_GAP if few else _SEARCH_GAP
    if choosing and gap > squared_demand * tolerance:
        if few:
            search.assign_exactly(beam, carriers, scratch.search)
        else:
            search.improve_locally(beam, carriers, scratch.search)
        gap = fill_carriers(beam, per_carrier) - bound
    return max(gap, 0.0)


@inlined
def set_beam_links(
    system: arrays.SystemArrays, snr: FloatArray, gain: float, beam: BeamUsers
) -> None:
    """Fill in the users' rates on a whole carrier, at `gain` times each SNR."""
    carrier_rates(system.link, snr, gain, beam.link_mbps)
    for n in range(len(snr)):
        beam.slowness[n] = waterfill.slowness_of(beam.link_mbps[n])


@inlined
def power_gains(
    system: arrays.SystemArrays, allocation: arrays.AllocationArrays, gain: FloatArray
) -> None:
    """Fill in each beam's carrier power over the uniform one.

    An amplifier's power is split evenly over the carriers of its beams.
    """
    geometry = system.geometry
    carriers = allocation.carriers
    for b in range(system.beams):
        partner = geometry.partner[b]
        fed = carriers[b] + (carriers[partner] if partner != b else 0)
        power_w = allocation.amplifier_power_w[geometry.amplifier[b]]
        gain[b] = power_w / (fed * system.carrier_power_w) if fed else 0.0


@inlined
def first_users(beam: BeamUsers, users: int) -> BeamUsers:
    """Return views of the first so many users."""
    demand_mbps, link_mbps, slowness, share, carrier = beam
    return BeamUsers(
        demand_mbps[:users], link_mbps[:users], slowness[:users], share[:users], carrier[:users]
    )


@inlined
def _interfere(
    system: arrays.SystemArrays,
    layout: arrays.LayoutArrays | None,
    carriers: IntArray,
    gain: FloatArray,
    beam: int,
    carrier: IntArray,
    scratch: interference.InterferenceScratch,
) -> None:
    """Fill in `scratch.leak` with I/C for one beam's users, in the quickest way that applies.

    `layout` is `system.layout`. It is an argument so that a row compiles only one of the ways.
    """
    if layout is None or not near_interference(
        system, layout, carriers, gain, beam, carrier, scratch
    ):
        interference.interference_over_carrier(system, carriers, gain, beam, carrier, scratch)


@inlined
def gather_users(
    users: arrays.SnapshotArrays, b: int, member: IndexArray, beam: BeamUsers, snr: FloatArray
) -> None:
    """Copy the demands of beam b's users into `beam`, and their SNRs from it into `snr`."""
    for i, n in enumerate(member):
        beam.demand_mbps[i] = users.demand_mbps[n]
        snr[i] = either(users.cell[n] == b, users.snr[n], users.neighbour_snr[n])


@inlined
def gather_positions(
    system: arrays.SystemArrays,
    users: arrays.SnapshotArrays,
    member: IndexArray,
    scratch: interference.InterferenceScratch,
) -> None:
    """Copy the positions of one beam's users into `scratch`, in beam radii."""
    per_km = 1 / system.radius_km
    for i, n in enumerate(member):
        scratch.x[i] = users.x_km[n] * per_km
        scratch.y[i] = users.y_km[n] * per_km


@inlined
def count_interference(
    system: arrays.SystemArrays,
    carriers: IntArray,
    b: int,
    beam: BeamUsers,
    snr: FloatArray,
    scratch: SchedulingScratch,
) -> None:
    """Lower `snr` and the links of beam b's users by the interference on each one's carrier.

    `gather_positions` must have been called for these users.
    """
    gain = scratch.gain
    _interfere(system, system.layout, carriers, gain, b, beam.carrier, scratch.interference)
    for i in range(len(snr)):
        snr[i] /= 1 + gain[b] * snr[i] * scratch.interference.leak[i]
    set_beam_links(system, snr, gain[b], beam)


@kernel
def serve_beams(
    system: arrays.SystemArrays,
    users: arrays.SnapshotArrays,
    allocation: arrays.AllocationArrays,
    assigned: bool,
    outcome: arrays.OutcomeArrays,
    scratch: SchedulingScratch,
) -> float:
    """Fill in the outcome before switching costs. Return the cost above the pooled bound."""
    gain = scratch.gain
    carriers = allocation.carriers
    gap = 0.0
    power_gains(system, allocation, gain)
    group_by(allocation.serving_beam, scratch.start, scratch.member)
    for b in range(system.beams):
        member = scratch.member[scratch.start[b] : scratch.start[b + 1]]
        beam = first_users(scratch.beam, len(member))
        snr = scratch.snr[: len(member)]
        gather_users(users, b, member, beam, snr)
        if assigned:
            for i, n in enumerate(member):
                beam.carrier[i] = outcome.carrier[n]
        set_beam_links(system, snr, gain[b], beam)
        gap += serve_beam(beam, carriers[b], assigned, scratch)
        if system.interference and carriers[b] > 0:
            gather_positions(system, users, member, scratch.interference)
            count_interference(system, carriers, b, beam, snr, scratch)
            fill_carriers(beam, scratch.per_carrier[: carriers[b]])
        for i, n in enumerate(member):
            outcome.rate_mbps[n] = min(beam.share[i] * beam.link_mbps[i], beam.demand_mbps[i])
            outcome.carrier[n] = either(beam.share[i] > 0, beam.carrier[i], NONE)
        if len(outcome.sinr):  # A batch does not ask for these two.
            for i, n in enumerate(member):
                outcome.time_share[n] = beam.share[i]
                outcome.sinr[n] = gain[b] * snr[i] * (beam.share[i] > 0)
    return gap


@inlined
def is_handover(beam_in_force: int, beam: int) -> bool:
    """Say whether a user changes beam. One that has just arrived has none in force."""
    return (beam_in_force != NONE) & (beam_in_force != beam)


@inlined
def kept_share(costs: arrays.SwitchingCosts, handed: bool, on_new_carrier: bool) -> float:
    """Return the share of its rate that a user keeps after the costs of switching."""
    return (1 - costs.handover * handed) * (1 - costs.carrier * on_new_carrier)


@inlined
def _charge_switching(
    costs: arrays.SwitchingCosts,
    chosen: arrays.AllocationArrays,
    in_force: arrays.AllocationArrays,
    out: arrays.OutcomeArrays,
) -> tuple[int, int]:
    """Lower the rates of the users that a change touches. Count handovers and new carriers."""
    handovers = new_carriers = 0
    if in_force.carriers[0] == NONE:
        return handovers, new_carriers
    for b in range(len(chosen.carriers)):
        new_carriers += max(chosen.carriers[b] - in_force.carriers[b], 0)
    for n, beam in enumerate(chosen.serving_beam):
        handed = is_handover(in_force.serving_beam[n], beam)
        on_new_carrier = out.carrier[n] >= in_force.carriers[beam]
        out.rate_mbps[n] *= kept_share(costs, handed, on_new_carrier)
        handovers += handed
    return handovers, new_carriers


@inlined
def measure_outcome(
    costs: arrays.SwitchingCosts,
    users: arrays.SnapshotArrays,
    allocation: arrays.AllocationArrays,
    in_force: arrays.AllocationArrays,
    gap: float,
    outcome: arrays.OutcomeArrays,
    metrics: RecordArray,
) -> None:
    """Charge the switching costs, and fill in the one record of `metrics`.

    `gap` is what `serve_beams` returned.
    """
    record = metrics[0]
    record.handovers, record.carrier_changes = _charge_switching(
        costs, allocation, in_force, outcome
    )
    requested = offered = squared = squared_unmet = squared_rate = power_w = 0.0
    least = outcome.rate_mbps[0]
    for n, rate in enumerate(outcome.rate_mbps):
        demand = users.demand_mbps[n]
        requested += demand
        offered += rate
        squared += demand * demand
        squared_unmet += (demand - rate) ** 2
        squared_rate += rate * rate
        least = min(least, rate)
    for amplifier_w in allocation.amplifier_power_w:
        power_w += amplifier_w
    record.nqu = squared_unmet / squared if squared else 0.0
    record.nu = 1 - offered / requested if requested else 0.0
    record.offered_gbps = offered / 1000
    record.min_rate_mbps = least
    record.scheduling_gap = gap / squared if squared else 0.0
    record.power_w = power_w
    record.jain_index = offered**2 / (len(users.cell) * squared_rate) if squared_rate else 1.0


@kernel
def score_allocation(
    system: arrays.SystemArrays,
    costs: arrays.SwitchingCosts,
    users: arrays.SnapshotArrays,
    allocation: arrays.AllocationArrays,
    in_force: arrays.AllocationArrays,
    assigned: bool,
    outcome: arrays.OutcomeArrays,
    metrics: RecordArray,
    scratch: SchedulingScratch,
) -> None:
    """Fill in `outcome` and the one record of `metrics`.

    If `assigned`, `outcome.carrier` already holds each user's carrier, and that is kept.
    """
    gap = serve_beams(system, users, allocation, assigned, outcome, scratch)
    measure_outcome(costs, users, allocation, in_force, gap, outcome, metrics)
