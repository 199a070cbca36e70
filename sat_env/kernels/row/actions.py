"""Turn any action into a feasible allocation for a row."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import HUGE, NONE, FloatArray, IndexArray, IntArray
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.sorting import group_by, sort_descending


class ActionSizes(NamedTuple):
    """How many entries each part of an action has, in order; 0 for a part that is fixed."""

    carriers: int
    power: int
    transfers: int
    users: int
    keep: int


class DecodingScratch(NamedTuple):
    """Working memory. Those who may cross boundary b are `member[start[b]:start[b + 1]]`."""

    wanted: FloatArray
    plan_cost: FloatArray
    user: IndexArray  # this and the next two are by candidate
    boundary: IndexArray
    appeal: FloatArray
    start: IndexArray
    member: IndexArray


def new_decoding_scratch(users: int, beams: int, carriers: int) -> DecodingScratch:
    user, boundary, member = np.empty((3, users + 1), np.uint32)
    wanted, plan_cost, appeal = (
        np.empty(beams),
        np.empty((beams, carriers + 1)),
        np.empty(users + 1),
    )
    start = np.empty(beams + 1, np.uint32)
    return DecodingScratch(wanted, plan_cost, user, boundary, appeal, start, member)


@kernel
def nearest_plan(wanted: FloatArray, band: int, carriers: IntArray, cost: FloatArray) -> None:
    """Find the feasible whole numbers of carriers nearest to `wanted`, in squared distance.

    It is dynamic programming along the row: `cost[b, m]` is the least distance of beams 0 to b,
    when beam b has at most m carriers.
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
def _decode_power(
    system: arrays.SystemArrays, action: FloatArray, chosen: arrays.AllocationArrays
) -> None:
    """An empty action means the uniform carrier power."""
    power_w = chosen.amplifier_power_w
    even_w, total_w = system.total_power_w / len(power_w), 0.0
    for j in range(len(power_w)):
        carriers = chosen.carriers[2 * j] + chosen.carriers[2 * j + 1]
        if len(action) == 0 or carriers == 0:
            power_w[j] = carriers * system.carrier_power_w
        else:
            reach_w = system.max_amplifier_power_w - even_w if action[j] > 0 else even_w
            power_w[j] = even_w + action[j] * reach_w
        total_w += power_w[j]
    if len(action) and total_w > system.total_power_w:
        for j in range(len(power_w)):
            power_w[j] *= system.total_power_w / total_w


@inlined
def _appeal(
    costs: arrays.SwitchingCosts, users: arrays.SnapshotArrays, previous_beam: int, n: int
) -> float:
    """Return user n's rate from its neighbour over that from its own cell, after any handover."""
    ratio = users.neighbour_link_mbps[n] / max(users.link_mbps[n], 1e-9)
    kept = max(1 - costs.handover, 1e-9)
    if previous_beam == NONE:
        return float(ratio)
    return float(ratio * kept if previous_beam == users.cell[n] else ratio / kept)


@kernel
def _decode_transfers(
    costs: arrays.SwitchingCosts,
    users: arrays.SnapshotArrays,
    previous_beam: IntArray,
    action: FloatArray,
    serving_beam: IntArray,
    scratch: DecodingScratch,
) -> None:
    """Across each boundary, move the given share of the eligible users, those who lose least first.

    Both filters write every entry and advance only past those that pass, which avoids a branch.
    """
    user, boundary = scratch.user, scratch.boundary
    eligible = candidates = 0
    for n in range(len(users.cell)):
        user[eligible] = n
        eligible += users.neighbour[n] != NONE
    for n in user[:eligible]:
        user[candidates] = n
        boundary[candidates] = min(users.cell[n], users.neighbour[n])
        scratch.appeal[candidates] = _appeal(costs, users, previous_beam[n], n)
        candidates += action[boundary[candidates]] * (users.neighbour[n] - users.cell[n]) > 0
    group_by(boundary[:candidates], scratch.start, scratch.member)
    for b in range(len(action)):
        queue = scratch.member[scratch.start[b] : scratch.start[b + 1]]
        moved = int(abs(action[b]) * len(queue) + 0.5)
        if 0 < moved < len(queue):
            sort_descending(queue, scratch.appeal)
        for place in queue[:moved]:
            serving_beam[user[place]] = users.neighbour[user[place]]


@kernel
def decode(
    system: arrays.SystemArrays,
    costs: arrays.SwitchingCosts,
    sizes: ActionSizes,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    action: FloatArray,
    chosen: arrays.AllocationArrays,
    scratch: DecodingScratch,
) -> None:
    """Fill in the allocation that an action means. The action is already within [-1, 1]."""
    per_colour, serving_beam = system.carriers // 2, chosen.serving_beam
    if sizes.keep and action[-1] > 0 and in_force.carriers[0] != NONE:
        arrays.copy_allocation(in_force, chosen)
        for n, beam in enumerate(serving_beam):
            serving_beam[n] = users.cell[n] if beam == NONE else beam
        return
    if sizes.carriers:
        for b in range(system.beams):
            scratch.wanted[b] = per_colour * (1 + action[b])
        nearest_plan(scratch.wanted, system.carriers, chosen.carriers, scratch.plan_cost)
    else:
        chosen.carriers[:] = per_colour
    _decode_power(system, action[sizes.carriers :][: sizes.power], chosen)
    mapping = action[sizes.carriers + sizes.power :]
    for n in range(len(users.cell)):
        serving_beam[n] = users.cell[n]
    for n in range(sizes.users):
        if mapping[n] > 0 and users.neighbour[n] != NONE:
            serving_beam[n] = users.neighbour[n]
    if sizes.transfers:
        transfers = mapping[: sizes.transfers]
        _decode_transfers(costs, users, in_force.serving_beam, transfers, serving_beam, scratch)
