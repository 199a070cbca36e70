"""Schedule every beam of a row, and measure what the users get."""

from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import carrier_rates, interference_over_carrier
from sat_env.kernels.records import (
    EXACT_USERS,
    NONE,
    Beam,
    Costs,
    FloatArray,
    Packing,
    Physics,
    Plan,
    Scratch,
    Service,
    Users,
)
from sat_env.kernels.scheduling.packing import deal, level
from sat_env.kernels.scheduling.search import assign_exactly, improve_locally
from sat_env.kernels.scheduling.waterfill import fill_carriers, pooled_price, share_at, slowness_of
from sat_env.kernels.sorting import group_by

# The gaps to the pooled bound, as shares of a beam's squared demand, that call for a search.
_EXACT_GAP = 1e-12
_SEARCH_GAP = 1e-3


@kernel
def _serve_beam(beam: Beam, carriers: int, assigned: bool, packing: Packing) -> float:
    """Choose carriers (unless `assigned`) and shares; return the cost above the pooled bound."""
    users = len(beam.share)
    if carriers == 0 or users == 0:
        beam.share[:] = 0.0
        beam.carrier[:] = NONE
        return 0.0
    price = pooled_price(beam.demand_mbps, beam.slowness, carriers)
    bound = scale = 0.0
    for n in range(users):
        beam.share[n] = share_at(price, beam.demand_mbps[n], beam.slowness[n])
        bound += (beam.demand_mbps[n] - beam.share[n] * beam.link_mbps[n]) ** 2
        scale += beam.demand_mbps[n] ** 2
    choosing = not assigned and 1 < carriers < users
    if choosing:
        deal(beam.share, carriers, beam.carrier, packing)
        level(beam.share, carriers, beam.carrier, packing)
    elif not assigned:
        for n in range(users):
            beam.carrier[n] = n % carriers
    gap = fill_carriers(beam, packing.per_carrier) - bound
    if choosing and gap > scale * (_EXACT_GAP if users <= EXACT_USERS else _SEARCH_GAP):
        if users <= EXACT_USERS:
            assign_exactly(beam, carriers, packing)
        else:
            improve_locally(beam, carriers, packing)
        gap = fill_carriers(beam, packing.per_carrier) - bound
    return max(gap, 0.0)


@kernel
def _set_links(physics: Physics, snr: FloatArray, gain: float, beam: Beam) -> None:
    carrier_rates(physics.link, snr, gain, beam.link_mbps)
    for n in range(len(snr)):
        beam.slowness[n] = slowness_of(beam.link_mbps[n])


@kernel
def power_gains(physics: Physics, plan: Plan, gain: FloatArray) -> None:
    """Fill in each beam's carrier power, relative to the uniform one."""
    for j, power_w in enumerate(plan.amplifier_power_w):
        carriers = plan.carriers[2 * j] + plan.carriers[2 * j + 1]
        gain[2 * j : 2 * j + 2] = power_w / (carriers * physics.carrier_power_w) if carriers else 0


@inlined
def _beam_of(served: Beam, users: int) -> Beam:
    return Beam(
        served.demand_mbps[:users],
        served.link_mbps[:users],
        served.slowness[:users],
        served.share[:users],
        served.carrier[:users],
    )


@kernel
def _serve_row(
    physics: Physics, users: Users, plan: Plan, assigned: bool, service: Service, scratch: Scratch
) -> float:
    gain, gap = scratch.per_beam, 0.0
    power_gains(physics, plan, gain)
    group_by(plan.serving_beam, scratch.start, scratch.member)
    for b in range(physics.beams):
        member = scratch.member[scratch.start[b] : scratch.start[b + 1]]
        beam, snr = _beam_of(scratch.served, len(member)), scratch.key[: len(member)]
        for i, n in enumerate(member):
            beam.demand_mbps[i] = users.demand_mbps[n]
            beam.carrier[i] = service.carrier[n]
            snr[i] = (users.snr if users.cell[n] == b else users.neighbour_snr)[n]
        _set_links(physics, snr, gain[b], beam)
        gap += _serve_beam(beam, plan.carriers[b], assigned, scratch.packing)
        if physics.interference and plan.carriers[b] > 0:
            for i, n in enumerate(member):
                leak = interference_over_carrier(
                    physics, plan.carriers, gain, b, beam.carrier[i], users.x_km[n], users.y_km[n]
                )
                snr[i] /= 1 + gain[b] * snr[i] * leak
            _set_links(physics, snr, gain[b], beam)
            fill_carriers(beam, scratch.packing.per_carrier)
        for i, n in enumerate(member):
            service.time_share[n] = beam.share[i]
            service.rate_mbps[n] = min(beam.share[i] * beam.link_mbps[i], beam.demand_mbps[i])
            service.carrier[n] = beam.carrier[i] if beam.share[i] > 0 else NONE
    return gap


@kernel
def _charge_switching(
    costs: Costs, plan: Plan, in_force: Plan, service: Service
) -> tuple[int, int]:
    """Lower the rates of the users that a change touches; count handovers and new carriers."""
    handovers = new_carriers = 0
    if in_force.carriers[0] == NONE:
        return handovers, new_carriers
    for b in range(len(plan.carriers)):
        new_carriers += max(plan.carriers[b] - in_force.carriers[b], 0)
    for n, beam in enumerate(plan.serving_beam):
        handed = (in_force.serving_beam[n] != NONE) & (in_force.serving_beam[n] != beam)
        on_new_carrier = service.carrier[n] >= in_force.carriers[beam]
        service.rate_mbps[n] *= (1 - costs.handover * handed) * (1 - costs.carrier * on_new_carrier)
        handovers += handed
    return handovers, new_carriers


@kernel
def score_row(
    physics: Physics,
    costs: Costs,
    users: Users,
    plan: Plan,
    in_force: Plan,
    assigned: bool,
    service: Service,
    metrics: FloatArray,
    scratch: Scratch,
) -> None:
    """Fill in `service`, whose carriers are kept if `assigned`, and the `METRICS`."""
    gap = _serve_row(physics, users, plan, assigned, service, scratch)
    handovers, new_carriers = _charge_switching(costs, plan, in_force, service)
    requested = offered = squared = squared_unmet = 0.0
    least = service.rate_mbps[0]
    for n, rate in enumerate(service.rate_mbps):
        demand = users.demand_mbps[n]
        requested += demand
        offered += rate
        squared += demand * demand
        squared_unmet += (demand - rate) ** 2
        least = min(least, rate)
    metrics[0] = squared_unmet / squared if squared else 0.0
    metrics[1] = 1 - offered / requested if requested else 0.0
    metrics[2] = offered / 1000
    metrics[3] = least
    metrics[4] = gap / squared if squared else 0.0
    metrics[5] = handovers
    metrics[6] = new_carriers
