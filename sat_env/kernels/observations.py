"""What the observations of a row and of a layout share: the format, totals, users' features."""

from typing import NamedTuple

import numpy as np

from sat_env.kernels import arrays
from sat_env.kernels.arrays import NONE, IndexArray, RecordArray, SingleArray, record_type
from sat_env.kernels.jit import inlined, kernel

LARGEST_FEATURE = 1e4

# The indices of a user's features. Only dynamic environments have the last two.
_CELL, _DEMAND, _LINK, _NEIGHBOUR, _NEIGHBOUR_LINK = range(5)
_MOVED, _ARRIVED = range(5, 7)

_TOTALS_TYPE = record_type(
    "users",
    "demand",
    "demand_times_link",
    "demand_times_neighbour_link",
    "demand_times_x",
    "demand_times_y",
    "moved",
    "arrived",
)


class ObservationFormat(NamedTuple):
    """How many features each beam, boundary and user has, and the units of rate and of demand."""

    beam_features: int
    boundary_features: int
    user_features: int
    peak_mbps: float
    user_mbps: float


class ObservationScratch(NamedTuple):
    """Working memory: totals for each group of users, and the users who have a neighbour."""

    totals: RecordArray
    eligible: IndexArray


def new_observation_scratch(users: int, groups: int) -> ObservationScratch:
    return ObservationScratch(np.empty(groups, _TOTALS_TYPE), np.empty(users + 1, np.uint32))


def user_features_of(dynamic: bool) -> int:
    """Return how many features each user has."""
    return _ARRIVED + 1 if dynamic else _MOVED


@inlined
def ratio(part: float, whole: float) -> float:
    """Return a ratio as a feature: at most `LARGEST_FEATURE`, and 0 if there is no whole."""
    return min(part / whole, LARGEST_FEATURE) if whole > 0 else 0.0


@inlined
def clear(totals: RecordArray) -> None:
    for total in totals:
        total.users = total.demand = total.moved = total.arrived = 0.0
        total.demand_times_link = total.demand_times_neighbour_link = 0.0
        total.demand_times_x = total.demand_times_y = 0.0


@kernel
def observe_users(
    beams: int,
    form: ObservationFormat,
    users: arrays.SnapshotArrays,
    in_force: arrays.AllocationArrays,
    features: SingleArray,
) -> None:
    """Fill in every user's features. A row gives its neighbour's side, a layout its number."""
    last_beam = max(beams - 1, 1)
    for n in range(len(users.cell)):
        out = features[n * form.user_features :]
        cell = users.cell[n]
        neighbour = users.neighbour[n]
        out[_CELL] = cell / last_beam
        out[_DEMAND] = ratio(users.demand_mbps[n], form.user_mbps)
        out[_LINK] = ratio(users.link_mbps[n], form.peak_mbps)
        if form.boundary_features:
            out[_NEIGHBOUR] = -1 if neighbour == NONE else neighbour / last_beam
        else:
            out[_NEIGHBOUR] = 0 if neighbour == NONE else neighbour - cell
        out[_NEIGHBOUR_LINK] = ratio(users.neighbour_link_mbps[n], form.peak_mbps)
        if form.user_features > _MOVED:
            arrived = in_force.serving_beam[n] == NONE
            out[_MOVED] = not arrived and in_force.serving_beam[n] != cell
            out[_ARRIVED] = arrived
