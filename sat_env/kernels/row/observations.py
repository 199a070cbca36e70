"""Describe a row as features of order 1. `docs/environments.md` gives their meanings and units."""

import numpy as np

from sat_env.kernels.arrays import NONE, AllocationArrays, SingleArray, SnapshotArrays, SystemArrays
from sat_env.kernels.jit import kernel
from sat_env.kernels.observations import ObservationFormat, ObservationScratch, ratio

# The places of a beam's features. Only episodes have the second line.
DEMAND, USERS, LINK, LEFT_DEMAND, LEFT_LINK, RIGHT_DEMAND, RIGHT_LINK = range(7)
CARRIERS, POWER, LEFT_MOVED, RIGHT_MOVED, LEFT_ARRIVED, RIGHT_ARRIVED, STARTED = range(7, 14)

# Each cell has three groups of totals: for all its users, and for those that each side may serve.
_ALL, _LEFT, _RIGHT, GROUPS = range(4)


def features_of(dynamic: bool) -> tuple[int, int]:
    """Return how many features each beam has, and each boundary."""
    return STARTED + 1 if dynamic else CARRIERS, 0


@kernel
def _add_up(users: SnapshotArrays, in_force: AllocationArrays, scratch: ObservationScratch) -> None:
    totals, eligible = scratch.totals, 0
    for n, demand in enumerate(users.demand_mbps):
        total = totals[np.uint64(GROUPS * users.cell[n] + _ALL)]
        total.users += 1
        total.demand += demand
        total.demand_times_link += demand * users.link_mbps[n]
        scratch.eligible[np.uint32(eligible)] = n
        eligible += users.neighbour[n] != NONE
    for n in scratch.eligible[:eligible]:
        total = totals[GROUPS * users.cell[n] + _LEFT + (users.neighbour[n] > users.cell[n])]
        total.users += 1
        total.demand += users.demand_mbps[n]
        total.demand_times_link += users.demand_mbps[n] * users.neighbour_link_mbps[n]
        total.moved += in_force.serving_beam[n] == users.neighbour[n]
        total.arrived += in_force.serving_beam[n] == NONE


@kernel
def observe_row(
    system: SystemArrays,
    form: ObservationFormat,
    users: SnapshotArrays,
    in_force: AllocationArrays,
    observation: SingleArray,
    scratch: ObservationScratch,
) -> None:
    """Fill in every beam's features."""
    _add_up(users, in_force, scratch)
    per_colour, started = system.carriers / 2, in_force.carriers[0] != NONE
    beam_mbps, even_w = per_colour * form.peak_mbps, system.carriers * system.carrier_power_w
    for b in range(system.beams):
        out, totals = observation[b * form.beam_features :], scratch.totals[GROUPS * b :]
        cell, left, right = totals[_ALL], totals[_LEFT], totals[_RIGHT]
        out[USERS] = ratio(cell.users * form.user_mbps, beam_mbps)
        for total, demand_at, link_at in (
            (cell, DEMAND, LINK),
            (left, LEFT_DEMAND, LEFT_LINK),
            (right, RIGHT_DEMAND, RIGHT_LINK),
        ):
            out[demand_at] = ratio(total.demand, beam_mbps)
            out[link_at] = ratio(total.demand_times_link, total.demand * form.peak_mbps)
        if form.beam_features > CARRIERS:
            power_w = in_force.amplifier_power_w[system.geometry.amplifier[b]]
            out[CARRIERS] = in_force.carriers[b] / per_colour if started else 0.0
            out[POWER] = ratio(power_w, even_w) if started else 0.0
            out[LEFT_MOVED] = ratio(left.moved, left.users)
            out[RIGHT_MOVED] = ratio(right.moved, right.users)
            out[LEFT_ARRIVED] = ratio(left.arrived, left.users)
            out[RIGHT_ARRIVED] = ratio(right.arrived, right.users)
            out[STARTED] = started
