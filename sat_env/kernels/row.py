"""The kernels that rely on the beams forming a row, so that beam b touches only b - 1 and b + 1.

They find the users' cells, the nearest feasible carrier plan, and the observation, whose features
`docs/environments/row.md` lists. The folder `layout` has their counterparts for any other layout.
"""

import numpy as np

from sat_env.kernels.arrays import (
    HUGE,
    NONE,
    AllocationArrays,
    FloatArray,
    IntArray,
    SingleArray,
    SnapshotArrays,
    SystemArrays,
)
from sat_env.kernels.intrinsics import same_bits
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.link import pattern_gain, pattern_place
from sat_env.kernels.observations import ObservationFormat, ObservationScratch, ratio

# The indices of a beam's features. Only dynamic environments have those from CARRIERS on.
DEMAND, USERS, LINK, LEFT_DEMAND, LEFT_LINK, RIGHT_DEMAND, RIGHT_LINK = range(7)
CARRIERS, POWER, LEFT_MOVED, RIGHT_MOVED, LEFT_ARRIVED, RIGHT_ARRIVED, STARTED = range(7, 14)

# Each cell has three groups of totals: for all its users, and for those that each side may serve.
_ALL, _LEFT, _RIGHT, GROUPS = range(4)


@inlined
def locate(system: SystemArrays, users: SnapshotArrays, start: int, end: int) -> None:
    """Find some users' cells and neighbours, and their clear-sky SNRs, from their positions.

    Several short loops run much faster than one long one. Between two of them, the arrays of SNRs
    hold each user's place in the antenna's table.
    """
    x_km, y_km = users.x_km[start:end], users.y_km[start:end]
    cell = users.cell[start:end]
    neighbour = users.neighbour[start:end]
    snr = users.snr[start:end]
    neighbour_snr = users.neighbour_snr[start:end]
    per_km = 1 / system.radius_km
    for n in range(len(cell)):
        along = x_km[n] * (0.5 / system.radius_km)
        left = np.int32(min(max(along, 0.0), system.beams - 2.0))
        in_right_cell = along - left > 0.5
        cell[n] = left + in_right_cell
        neighbour[n] = left + 1 - in_right_cell
    for n in range(len(cell)):
        x, y = x_km[n] * per_km, y_km[n] * per_km
        snr[n] = pattern_place(system, x - 2.0 * np.int32(cell[n]), y)
        neighbour_snr[n] = pattern_place(system, x - 2.0 * np.int32(neighbour[n]), y)
    for n in range(len(cell)):
        snr[n] = system.peak_snr * pattern_gain(system, snr[n])
        neighbour_snr[n] = system.peak_snr * pattern_gain(system, neighbour_snr[n])
    for n in range(len(cell)):
        # A mask of bits, because the processor would mispredict a branch for one user in four.
        eligible = -np.int64(neighbour_snr[n] >= system.neighbour_threshold)
        neighbour[n] |= ~eligible
        neighbour_snr[n] = same_bits(same_bits(neighbour_snr[n]) & eligible)


@kernel
def nearest_plan(wanted: FloatArray, band: int, carriers: IntArray, cost: FloatArray) -> None:
    """Find the feasible whole numbers of carriers nearest to `wanted`, in squared distance.

    It is dynamic programming along the row: `cost[b, m]` is the least distance of beams 0 to b,
    when beam b has at most m carriers.
    """
    for b in range(len(wanted)):
        best = HUGE
        for m in range(band + 1):
            cost_before = cost[b - 1, band - m] if b else 0.0
            best = min(best, (m - wanted[b]) ** 2 + cost_before)
            cost[b, m] = best
    most = band
    for b in range(len(wanted) - 1, -1, -1):
        while most > 0 and cost[b, most - 1] == cost[b, most]:
            most -= 1
        carriers[b] = most
        most = band - most


def features_of(dynamic: bool) -> tuple[int, int]:
    """Return how many features each beam has, and each boundary."""
    beam_features = STARTED + 1 if dynamic else CARRIERS
    return beam_features, 0


@inlined
def _group(cell: int, part: int) -> np.uint64:
    """Return where `ObservationScratch.totals` has one of a cell's groups."""
    return np.uint64(GROUPS * cell + part)


@kernel
def _add_up(users: SnapshotArrays, in_force: AllocationArrays, scratch: ObservationScratch) -> None:
    """Add the users to the totals of their cells, and of the sides that may serve them."""
    totals = scratch.totals
    eligible = 0
    for n, demand in enumerate(users.demand_mbps):
        total = totals[_group(users.cell[n], _ALL)]
        total.users += 1
        total.demand += demand
        total.demand_times_link += demand * users.link_mbps[n]
        # List the users who have a neighbouring beam. The next user overwrites one who has none.
        scratch.eligible[np.uint32(eligible)] = n
        eligible += users.neighbour[n] != NONE
    for n in scratch.eligible[:eligible]:
        to_the_right = users.neighbour[n] > users.cell[n]
        total = totals[_group(users.cell[n], _LEFT + to_the_right)]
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
    per_colour = system.carriers / 2
    started = in_force.carriers[0] != NONE
    beam_mbps = per_colour * form.peak_mbps
    even_w = system.carriers * system.carrier_power_w
    for b in range(system.beams):
        out = observation[b * form.beam_features :]
        cell = scratch.totals[_group(b, _ALL)]
        left = scratch.totals[_group(b, _LEFT)]
        right = scratch.totals[_group(b, _RIGHT)]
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
