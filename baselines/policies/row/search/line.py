"""Put all users of a row in one line, so that a mapping is a list of places at which to cut it.

The line runs: the users that only beam 0 can serve, those that beams 0 and 1 can both serve, those
that only beam 1 can serve, and so on. Shared users stand in order of how much they favour the right
beam. Beam b serves `cut[b]:cut[b + 1]`. Power is counted in uniform carrier powers.
"""

from typing import NamedTuple

import numpy as np

from sat_env import Allocation, Snapshot
from sat_env.seam.kernels import LinkArrays
from sat_env.seam.model import NONE, FloatArray, IntArray, parts_of, snapshot_arrays, system_arrays

_TINY = 1e-12  # Added to a rate that is used as a divisor.


class UserLine(NamedTuple):
    """The users in their order, and the system's limits.

    One of a user's two beams is even and the other odd, so `snr[b % 2]` holds beam b's SNRs. The
    cut between beams b - 1 and b may lie from `first_cut[b]` to `last_cut[b]`.
    """

    user: IntArray  # the index in the snapshot of the user at each place
    demand_mbps: FloatArray
    snr: FloatArray
    kept: FloatArray  # like `snr`: the share of its rate that a user keeps after any handover
    first_cut: IntArray
    last_cut: IntArray
    idle_cut: IntArray  # the cuts that move nobody
    carriers_in_force: IntArray
    carrier_cost: float  # the share of its rate that a user loses on a new carrier
    link: LinkArrays
    band: int  # the number of carriers in the band, which adjacent beams share
    budget: float  # the power of all amplifiers together
    amplifier_limit: float
    packed: bool  # whether costs put each user on one carrier, or pool a beam's carriers


class RowSolution(NamedTuple):
    """An allocation for the users of a line."""

    carriers: IntArray  # of each beam
    gain: FloatArray  # each amplifier's carrier power, over the uniform one
    cut: IntArray  # where each beam's users begin, and then the end of the line


def line_of(
    snapshot: Snapshot, payload: str, switching: float = 0.0, packed: bool = False
) -> UserLine:
    """Line the users up. `switching` is the share of the switching costs to count."""
    system = snapshot.system
    users, in_force, costs = snapshot_arrays(snapshot)
    cell = users.cell
    previous_beam = in_force.serving_beam
    if not switching:
        previous_beam[:] = NONE
    shared = (users.neighbour != NONE) & ("mapping" in parts_of(payload))
    left_beam = np.where(shared, np.minimum(cell, users.neighbour), cell)

    # These have a row for each user's even beam, and one for its odd beam.
    parity = np.arange(2)[:, None]
    snr = np.where(cell % 2 == parity, users.snr, users.neighbour_snr)
    stays = (previous_beam == NONE) | (previous_beam % 2 == parity)
    kept = np.where(stays, 1.0, 1 - switching * costs.handover)
    even_rate, odd_rate = np.log1p(snr) * kept + _TINY
    favours_right = np.where(left_beam % 2 == 0, odd_rate / even_rate, even_rate / odd_rate)

    # Segment 2b has the users that only beam b can serve, and 2b + 1 those it shares with the next.
    segment = 2 * left_beam + shared
    order_within_segment = np.where(shared, favours_right, 0)
    order = np.lexsort((order_within_segment, segment))
    # The cut before beam b may lie anywhere in segment 2b - 1. At the ends of the row that segment
    # is empty, so the first and the last cut cannot move.
    beam = np.arange(system.beams + 1)
    first_cut = np.searchsorted(segment[order], 2 * beam - 1)
    last_cut = np.searchsorted(segment[order], 2 * beam)

    idle_beam = np.where(shared & (previous_beam != NONE), previous_beam, cell)
    idle_users = np.bincount(idle_beam, minlength=system.beams)
    return UserLine(
        user=order,
        demand_mbps=users.demand_mbps[order],
        snr=snr.take(order, axis=1),
        kept=kept.take(order, axis=1),
        first_cut=first_cut,
        last_cut=last_cut,
        idle_cut=np.concatenate([[0], idle_users.cumsum()]),
        carriers_in_force=in_force.carriers,
        carrier_cost=switching * costs.carrier,
        link=system_arrays(system).link,
        band=system.carriers,
        budget=system.total_power_w / system.carrier_power_w,
        amplifier_limit=system.max_amplifier_power_w / system.carrier_power_w,
        packed=packed,
    )


def allocation_of(
    snapshot: Snapshot, payload: str, line: UserLine, solution: RowSolution
) -> Allocation:
    """Turn a solution into an allocation, with only the parts that the payload has."""
    system = snapshot.system
    parts = parts_of(payload)
    serving_beam = np.empty(len(line.user), np.int64)
    users_of_beam = np.diff(solution.cut)
    serving_beam[line.user] = np.repeat(np.arange(system.beams), users_of_beam)
    carriers_fed = solution.carriers.reshape(-1, 2).sum(axis=1)
    power_w = solution.gain * carriers_fed * system.carrier_power_w
    return Allocation(
        solution.carriers,
        power_w if "power" in parts else None,
        serving_beam if "mapping" in parts else None,
    )
