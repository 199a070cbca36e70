"""Describe a row as features of order 1."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.records import NONE, Physics, Plan, Scratch, SingleArray, Users

BEAM_FEATURES = 7
USER_FEATURES = 5
BEAM_FEATURES_IN_FORCE = 7
USER_FEATURES_IN_FORCE = 2
LARGEST_FEATURE = 1e4

# A cell's totals are kept for all its users and for those that each neighbour may serve.
_ALL, _LEFT, _RIGHT = range(3)
_USERS, _DEMAND, _DEMAND_TIMES_LINK, _MOVED, _ARRIVED = range(5)


class View(NamedTuple):
    """What an observation holds, and its units."""

    beam_features: int
    user_features: int
    peak_mbps: float
    user_mbps: float


@inlined
def _ratio(part: float, whole: float) -> float:
    return min(part / whole, LARGEST_FEATURE) if whole > 0 else 0.0


@kernel
def _add_up(users: Users, in_force: Plan, scratch: Scratch) -> None:
    totals = scratch.totals
    totals[:] = 0.0
    eligible = 0
    for n, demand in enumerate(users.demand_mbps):
        total = totals[np.uint64(users.cell[n]), _ALL]
        total[_USERS] += 1
        total[_DEMAND] += demand
        total[_DEMAND_TIMES_LINK] += demand * users.link_mbps[n]
        scratch.picked[np.uint32(eligible)] = n
        eligible += users.neighbour[n] != NONE
    for n in scratch.picked[:eligible]:
        total = totals[users.cell[n], _LEFT + (users.neighbour[n] > users.cell[n])]
        total[_USERS] += 1
        total[_DEMAND] += users.demand_mbps[n]
        total[_DEMAND_TIMES_LINK] += users.demand_mbps[n] * users.neighbour_link_mbps[n]
        total[_MOVED] += in_force.serving_beam[n] == users.neighbour[n]
        total[_ARRIVED] += in_force.serving_beam[n] == NONE


@kernel
def _observe_users(view: View, users: Users, in_force: Plan, beams: int, out: SingleArray) -> None:
    for n in range(len(users.cell)):
        row = out[n * view.user_features :]
        row[0] = users.cell[n] / (beams - 1)
        row[1] = _ratio(users.demand_mbps[n], view.user_mbps)
        row[2] = _ratio(users.link_mbps[n], view.peak_mbps)
        row[3] = 0 if users.neighbour[n] == NONE else users.neighbour[n] - users.cell[n]
        row[4] = _ratio(users.neighbour_link_mbps[n], view.peak_mbps)
        if view.user_features > USER_FEATURES:
            arrived = in_force.serving_beam[n] == NONE
            row[5] = not arrived and in_force.serving_beam[n] != users.cell[n]
            row[6] = arrived


@kernel
def observe_row(
    physics: Physics, view: View, users: Users, in_force: Plan, out: SingleArray, scratch: Scratch
) -> None:
    """Fill in the observation; `docs/environments.md` lists the features."""
    _add_up(users, in_force, scratch)
    per_colour = physics.carriers / 2
    beam_mbps = per_colour * view.peak_mbps
    started = in_force.carriers[0] != NONE
    for b in range(physics.beams):
        row, total = out[b * view.beam_features :], scratch.totals[b]
        row[1] = _ratio(total[_ALL, _USERS] * view.user_mbps, beam_mbps)
        for group, demand_at, quality_at in ((_ALL, 0, 2), (_LEFT, 3, 4), (_RIGHT, 5, 6)):
            demand = total[group, _DEMAND]
            row[demand_at] = _ratio(demand, beam_mbps)
            row[quality_at] = _ratio(total[group, _DEMAND_TIMES_LINK], demand * view.peak_mbps)
        if view.beam_features > BEAM_FEATURES:
            even_w = physics.carriers * physics.carrier_power_w
            row[7] = in_force.carriers[b] / per_colour if started else 0.0
            row[8] = _ratio(in_force.amplifier_power_w[b // 2], even_w) if started else 0.0
            row[9] = _ratio(total[_LEFT, _MOVED], total[_LEFT, _USERS])
            row[10] = _ratio(total[_RIGHT, _MOVED], total[_RIGHT, _USERS])
            row[11] = _ratio(total[_LEFT, _ARRIVED], total[_LEFT, _USERS])
            row[12] = _ratio(total[_RIGHT, _ARRIVED], total[_RIGHT, _USERS])
            row[13] = started
    if view.user_features:
        rest = out[physics.beams * view.beam_features :]
        _observe_users(view, users, in_force, physics.beams, rest)
