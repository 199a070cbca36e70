"""Turn any action into a feasible plan."""

from typing import NamedTuple

from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.records import (
    HUGE,
    NONE,
    Costs,
    FloatArray,
    IntArray,
    Physics,
    Plan,
    Scratch,
    Users,
)
from sat_env.kernels.sorting import group_by, sort_descending


class Layout(NamedTuple):
    """How many entries each part of an action has, in order; 0 for a part that is fixed."""

    carriers: int
    power: int
    transfers: int
    users: int
    keep: int


@kernel
def nearest_plan(wanted: FloatArray, band: int, carriers: IntArray, cost: FloatArray) -> None:
    """Find the feasible whole numbers of carriers nearest to `wanted`, in squared distance.

    `cost[b, m]` is the least distance of beams 0 to b, when beam b has at most m carriers.
    """
    for b in range(len(wanted)):
        best = HUGE
        for m in range(band + 1):
            best = min(best, (m - wanted[b]) ** 2 + (cost[b - 1, band - m] if b else 0.0))
            cost[b, m] = best
    most = band
    for b in range(len(wanted) - 1, -1, -1):
        while most > 0 and cost[b, most - 1] == cost[b, most]:
            most -= 1
        carriers[b] = most
        most = band - most


@kernel
def _decode_power(physics: Physics, action: FloatArray, plan: Plan) -> None:
    power_w = plan.amplifier_power_w
    even_w, total_w = physics.total_power_w / len(power_w), 0.0
    for j in range(len(power_w)):
        carriers = plan.carriers[2 * j] + plan.carriers[2 * j + 1]
        if len(action) == 0 or carriers == 0:
            power_w[j] = carriers * physics.carrier_power_w
        else:
            reach_w = physics.max_amplifier_power_w - even_w if action[j] > 0 else even_w
            power_w[j] = even_w + action[j] * reach_w
        total_w += power_w[j]
    if len(action) and total_w > physics.total_power_w:
        for j in range(len(power_w)):
            power_w[j] *= physics.total_power_w / total_w


@inlined
def _appeal(costs: Costs, users: Users, in_force: Plan, n: int) -> float:
    """Return user n's rate from its neighbour over that from its own cell, after handovers."""
    ratio = users.neighbour_link_mbps[n] / max(users.link_mbps[n], 1e-9)
    kept = max(1 - costs.handover, 1e-9)
    if in_force.serving_beam[n] == NONE:
        return float(ratio)
    return float(ratio * kept if in_force.serving_beam[n] == users.cell[n] else ratio / kept)


@kernel
def _decode_transfers(
    costs: Costs, users: Users, in_force: Plan, action: FloatArray, plan: Plan, scratch: Scratch
) -> None:
    """Across each boundary, move the given share of the eligible users, best first."""
    eligible, boundary = scratch.picked, scratch.packing.first
    count = 0
    for n in range(len(users.cell)):
        eligible[count] = n
        count += users.neighbour[n] != NONE
    movable = 0
    for n in eligible[:count]:
        eligible[movable] = n
        boundary[movable] = min(users.cell[n], users.neighbour[n])
        scratch.key[movable] = _appeal(costs, users, in_force, n)
        movable += action[boundary[movable]] * (users.neighbour[n] - users.cell[n]) > 0
    group_by(boundary[:movable], scratch.start, scratch.member)
    for b in range(len(action)):
        queue = scratch.member[scratch.start[b] : scratch.start[b + 1]]
        moved = int(abs(action[b]) * len(queue) + 0.5)
        if 0 < moved < len(queue):
            sort_descending(queue, scratch.key)
        for place in queue[:moved]:
            plan.serving_beam[eligible[place]] = users.neighbour[eligible[place]]


@kernel
def _keep(users: Users, in_force: Plan, plan: Plan) -> None:
    for b in range(len(plan.carriers)):
        plan.carriers[b] = in_force.carriers[b]
        plan.amplifier_power_w[b // 2] = in_force.amplifier_power_w[b // 2]
    for n, beam in enumerate(in_force.serving_beam):
        plan.serving_beam[n] = users.cell[n] if beam == NONE else beam


@kernel
def decode_row(
    physics: Physics,
    costs: Costs,
    layout: Layout,
    users: Users,
    in_force: Plan,
    action: FloatArray,
    plan: Plan,
    scratch: Scratch,
) -> None:
    """Fill in the plan that an action, already within [-1, 1], means."""
    if layout.keep and action[-1] > 0 and in_force.carriers[0] != NONE:
        _keep(users, in_force, plan)
        return
    per_colour = physics.carriers // 2
    if layout.carriers:
        for b in range(physics.beams):
            scratch.per_beam[b] = per_colour * (1 + action[b])
        nearest_plan(scratch.per_beam, physics.carriers, plan.carriers, scratch.plan_cost)
    else:
        plan.carriers[:] = per_colour
    _decode_power(physics, action[layout.carriers :][: layout.power], plan)
    mapping = action[layout.carriers + layout.power :]
    for n in range(len(users.cell)):
        plan.serving_beam[n] = users.cell[n]
    for n in range(layout.users):
        if mapping[n] > 0 and users.neighbour[n] != NONE:
            plan.serving_beam[n] = users.neighbour[n]
    if layout.transfers:
        _decode_transfers(costs, users, in_force, mapping[: layout.transfers], plan, scratch)
