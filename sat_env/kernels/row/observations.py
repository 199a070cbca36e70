"""Describe a row as features of order 1. `docs/environments.md` gives their meanings and units."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, IndexArray, RecordArray, SingleArray, record_type
from sat_env.kernels.jit import inlined, kernel

LARGEST_FEATURE = 1e4

# The places of a beam's features, then of a user's. Only episodes have each second line.
DEMAND, USERS, LINK, LEFT_DEMAND, LEFT_LINK, RIGHT_DEMAND, RIGHT_LINK = range(7)
CARRIERS, POWER, LEFT_MOVED, RIGHT_MOVED, LEFT_ARRIVED, RIGHT_ARRIVED, STARTED = range(7, 14)
_CELL, _USER_DEMAND, _USER_LINK, _SIDE, _NEIGHBOUR_LINK = range(5)
_MOVED, _ARRIVED = range(5, 7)

# A cell's totals are kept for all its users, and for those that each neighbour may serve.
_ALL, _LEFT, _RIGHT = range(3)
_TOTALS_TYPE = record_type("users", "demand", "demand_times_link", "moved", "arrived")


class ObservationFormat(NamedTuple):
    """How many features each beam and each user has, and the units of rate and of demand."""

    beam_features: int
    user_features: int
    peak_mbps: float
    user_mbps: float


class ObservationScratch(NamedTuple):
    totals: RecordArray
    eligible: IndexArray


def features_of(dynamic: bool) -> tuple[int, int]:
    """Return how many features each beam has, and each user under `control="user"`."""
    return (STARTED + 1, _ARRIVED + 1) if dynamic else (CARRIERS, _MOVED)


def new_observation_scratch(users: int, beams: int) -> ObservationScratch:
    return ObservationScratch(np.empty((beams, 3), _TOTALS_TYPE), np.empty(users + 1, np.uint32))


@inlined
def _ratio(part: float, whole: float) -> float:
    return min(part / whole, LARGEST_FEATURE) if whole > 0 else 0.0


@kernel
def _add_up(
    users: arrays.SnapshotArrays, in_force: arrays.AllocationArrays, scratch: ObservationScratch
) -> None:
    totals, eligible = scratch.totals, 0
    for total in totals.flat:
        total.users = total.demand = total.demand_times_link = total.moved = total.arrived = 0.0
    for n, demand in enumerate(users.demand_mbps):
        total = totals[np.uint64(users.cell[n]), _ALL]
        total.users += 1
        total.demand += demand
        total.demand_times_link += demand * users.link_mbps[n]
        scratch.eligible[np.uint32(eligible)] = n
        eligible += users.neighbour[n] != NONE
    for n in scratch.eligible[:eligible]:
        total = totals[users.cell[n], _LEFT + (users.neighbour[n] > users.cell[n])]
        total.users += 1
        total.demand += users.demand_mbps[n]
        total.demand_times_link += users.demand_mbps[n] * users.neighbour_link_mbps[n]
        total.moved += in_force.serving_beam[n] == users.neighbour[n]
        total.arrived += in_force.serving_beam[n] == NONE


@kernel
def observe(
    system: arrays.SystemArrays,
    form: ObservationFormat,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    observation: SingleArray,
    scratch: ObservationScratch,
) -> None:
    """Fill in an observation: every beam's features, then every user's if it has any."""
    _add_up(users, in_force, scratch)
    per_colour, started = system.carriers / 2, in_force.carriers[0] != NONE
    beam_mbps, even_w = per_colour * form.peak_mbps, system.carriers * system.carrier_power_w
    for b in range(system.beams):
        out, totals = observation[b * form.beam_features :], scratch.totals[b]
        cell, left, right = totals[_ALL], totals[_LEFT], totals[_RIGHT]
        out[USERS] = _ratio(cell.users * form.user_mbps, beam_mbps)
        for total, demand_at, link_at in (
            (cell, DEMAND, LINK),
            (left, LEFT_DEMAND, LEFT_LINK),
            (right, RIGHT_DEMAND, RIGHT_LINK),
        ):
            out[demand_at] = _ratio(total.demand, beam_mbps)
            out[link_at] = _ratio(total.demand_times_link, total.demand * form.peak_mbps)
        if form.beam_features > CARRIERS:
            power_w = in_force.amplifier_power_w[system.geometry.amplifier[b]]
            out[CARRIERS] = in_force.carriers[b] / per_colour if started else 0.0
            out[POWER] = _ratio(power_w, even_w) if started else 0.0
            out[LEFT_MOVED] = _ratio(left.moved, left.users)
            out[RIGHT_MOVED] = _ratio(right.moved, right.users)
            out[LEFT_ARRIVED] = _ratio(left.arrived, left.users)
            out[RIGHT_ARRIVED] = _ratio(right.arrived, right.users)
            out[STARTED] = started
    for n in range(len(users.cell) if form.user_features else 0):
        out = observation[system.beams * form.beam_features + n * form.user_features :]
        out[_CELL] = users.cell[n] / (system.beams - 1)
        out[_USER_DEMAND] = _ratio(users.demand_mbps[n], form.user_mbps)
        out[_USER_LINK] = _ratio(users.link_mbps[n], form.peak_mbps)
        out[_SIDE] = 0 if users.neighbour[n] == NONE else users.neighbour[n] - users.cell[n]
        out[_NEIGHBOUR_LINK] = _ratio(users.neighbour_link_mbps[n], form.peak_mbps)
        if form.user_features > _MOVED:
            arrived = in_force.serving_beam[n] == NONE
            out[_MOVED] = not arrived and in_force.serving_beam[n] != users.cell[n]
            out[_ARRIVED] = arrived
