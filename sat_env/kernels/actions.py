"""Turn any action into a feasible allocation.

`graph` is None for the row environments. Numba compiles only the branch that this selects.
"""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, FloatArray, IndexArray, IntArray
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.layout.carriers import feasible_plan
from sat_env.kernels.layout.observations import boundary_of
from sat_env.kernels.row import nearest_plan
from sat_env.kernels.sorting import group_by, sort_descending

_NEXT_TO_NOTHING = 1e-9  # It takes the place of a rate or a share of 0 in a denominator.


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
    lack: FloatArray
    order: IndexArray
    user: IndexArray  # each candidate for a transfer; the next two hold its boundary and appeal
    boundary: IndexArray
    appeal: FloatArray
    start: IndexArray
    member: IndexArray


def new_decoding_scratch(users: int, beams: int, boundaries: int, carriers: int) -> DecodingScratch:
    return DecodingScratch(
        wanted=np.empty(beams),
        plan_cost=np.empty((beams, carriers + 1)),
        lack=np.empty(beams),
        order=np.empty(beams, np.uint32),
        user=np.empty(users + 1, np.uint32),
        boundary=np.empty(users + 1, np.uint32),
        appeal=np.empty(users + 1),
        start=np.empty(boundaries + 1, np.uint32),
        member=np.empty(users + 1, np.uint32),
    )


@kernel
def _decode_power(
    system: arrays.SystemArrays, action: FloatArray, chosen: arrays.AllocationArrays
) -> None:
    """Fill in each amplifier's power. An empty action means the uniform carrier power."""
    geometry = system.geometry
    power_w = chosen.amplifier_power_w
    total_w = 0.0
    for b, partner in enumerate(geometry.partner):
        if partner < b:  # Their amplifier was met at the partner.
            continue
        amplifier = geometry.amplifier[b]
        paired = partner != b
        carriers = chosen.carriers[b] + chosen.carriers[partner] * paired
        beams_fed = 2 if paired else 1
        even_w = system.total_power_w / (system.beams / beams_fed)
        if len(action) == 0 or carriers == 0:
            power_w[amplifier] = carriers * system.carrier_power_w
        else:
            reach_w = system.max_amplifier_power_w - even_w if action[amplifier] > 0 else even_w
            power_w[amplifier] = even_w + action[amplifier] * reach_w
        total_w += power_w[amplifier]
    if len(action) and total_w > system.total_power_w:
        for amplifier in range(len(power_w)):
            power_w[amplifier] *= system.total_power_w / total_w


@inlined
def _appeal(
    costs: arrays.SwitchingCosts, users: arrays.SnapshotArrays, previous_beam: int, n: int
) -> float:
    """Return user n's rate from its neighbour over that from its cell, after any handover."""
    ratio = users.neighbour_link_mbps[n] / max(users.link_mbps[n], _NEXT_TO_NOTHING)
    kept = max(1 - costs.handover, _NEXT_TO_NOTHING)
    if previous_beam == NONE:
        return float(ratio)
    return float(ratio * kept if previous_beam == users.cell[n] else ratio / kept)


@kernel
def _decode_transfers(
    graph: arrays.GraphArrays | None,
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
    user = scratch.user
    boundary = scratch.boundary
    eligible = candidates = 0
    for n in range(len(users.cell)):
        user[eligible] = n
        eligible += users.neighbour[n] != NONE
    for n in user[:eligible]:
        user[candidates] = n
        if graph is None:
            boundary[candidates] = min(users.cell[n], users.neighbour[n])
        else:
            boundary[candidates] = boundary_of(graph, users.cell[n], users.neighbour[n])
        scratch.appeal[candidates] = _appeal(costs, users, previous_beam[n], n)
        # A positive action moves users to the beam with the higher number.
        direction = users.neighbour[n] - users.cell[n]
        candidates += action[boundary[candidates]] * direction > 0
    group_by(boundary[:candidates], scratch.start, scratch.member)
    for b in range(len(action)):
        queue = scratch.member[scratch.start[b] : scratch.start[b + 1]]
        moved = int(abs(action[b]) * len(queue) + 0.5)
        if 0 < moved < len(queue):
            sort_descending(queue, scratch.appeal)
        for place in queue[:moved]:
            serving_beam[user[place]] = users.neighbour[user[place]]


@inlined
def decode(
    system: arrays.SystemArrays,
    graph: arrays.GraphArrays | None,
    costs: arrays.SwitchingCosts,
    sizes: ActionSizes,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    action: FloatArray,
    chosen: arrays.AllocationArrays,
    scratch: DecodingScratch,
) -> None:
    """Fill in the allocation that an action means. The action is already within [-1, 1]."""
    per_colour = system.carriers // 2
    serving_beam = chosen.serving_beam
    says_keep = sizes.keep > 0 and action[-1] > 0  # The last entry is "change nothing".
    if says_keep and in_force.carriers[0] != NONE:
        arrays.copy_allocation(in_force, chosen)
        for n, beam in enumerate(serving_beam):
            serving_beam[n] = users.cell[n] if beam == NONE else beam
        return
    if sizes.carriers:
        for b in range(system.beams):
            scratch.wanted[b] = per_colour * (1 + action[b])
        wanted = scratch.wanted
        band = system.carriers
        plan = chosen.carriers
        if graph is None:
            nearest_plan(wanted, band, plan, scratch.plan_cost)
        else:
            # At the uniform carrier power, the budget of power also limits the carriers.
            most = system.beams * (band if sizes.power else per_colour)
            feasible_plan(wanted, graph.rivals, band, most, plan, scratch.lack, scratch.order)
    else:
        chosen.carriers[:] = per_colour
    end_of_power = sizes.carriers + sizes.power
    _decode_power(system, action[sizes.carriers : end_of_power], chosen)
    mapping = action[end_of_power:]
    for n in range(len(users.cell)):
        serving_beam[n] = users.cell[n]
    for n in range(sizes.users):
        if mapping[n] > 0 and users.neighbour[n] != NONE:
            serving_beam[n] = users.neighbour[n]
    if sizes.transfers:
        transfers = mapping[: sizes.transfers]
        previous_beam = in_force.serving_beam
        _decode_transfers(graph, costs, users, previous_beam, transfers, serving_beam, scratch)
