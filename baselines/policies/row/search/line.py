"""Put all users in one line, so that a mapping is a list of places at which to cut it.

The line runs: the users that only beam 0 can serve, those that beams 0 and 1 can both serve, those
that only beam 1 can serve, and so on. Shared users stand in order of how much they favour the right
beam. Beam b serves `cut[b]:cut[b + 1]`. Power is counted in uniform carrier powers.
"""

from typing import NamedTuple

import numpy as np

from sat_env import Allocation, Snapshot
from sat_env.seam.kernels import LinkArrays, SwitchingCosts
from sat_env.seam.model import NONE, FloatArray, IntArray, parts_of, snapshot_arrays, system_arrays


class UserLine(NamedTuple):
    """The users in their order, and the limits of the problem.

    One of a user's two beams is even and the other odd, so `snr[b % 2]` holds beam b's SNRs. The
    cut between beams b - 1 and b may lie from `first_cut[b]` to `last_cut[b]`.
    """

    user: IntArray
    demand_mbps: FloatArray
    snr: FloatArray
    kept: FloatArray  # like `snr`: the share of its rate that a user keeps after any handover
    first_cut: IntArray
    last_cut: IntArray
    idle_cut: IntArray  # the cuts that move nobody
    carriers_in_force: IntArray
    carrier_cost: float
    link: LinkArrays
    band: int
    budget: float
    amplifier_limit: float
    packed: bool  # whether costs put each user on one carrier, or pool a beam's carriers


class RowSolution(NamedTuple):
    carriers: IntArray
    gain: FloatArray  # each amplifier's carrier power, over the uniform one
    cut: IntArray


def line_of(
    snapshot: Snapshot, payload: str, switching: float = 0.0, packed: bool = False
) -> UserLine:
    """Line the users up. `switching` is the share of the switching costs to count."""
    (users, in_force, costs), system = snapshot_arrays(snapshot), snapshot.system
    costs = SwitchingCosts(switching * costs.handover, switching * costs.carrier)
    if not switching:
        in_force.serving_beam[:] = NONE
    cell, neighbour, previous = users.cell, users.neighbour, in_force.serving_beam
    shared = (neighbour != NONE) & ("mapping" in parts_of(payload))
    left = np.where(shared, np.minimum(cell, neighbour), cell)
    parity = np.arange(2)[:, None]
    snr = np.where(cell % 2 == parity, users.snr, users.neighbour_snr)
    kept = np.where((previous == NONE) | (previous % 2 == parity), 1.0, 1 - costs.handover)
    even, odd = np.log1p(snr) * kept + 1e-12
    favours_right = np.where(left % 2 == 0, odd / even, even / odd)
    segment = 2 * left + shared
    order = np.lexsort((np.where(shared, favours_right, 0), segment))
    edges = np.searchsorted(segment[order], np.arange(-1, 2 * system.beams + 1))
    served = np.bincount(np.where(shared & (previous != NONE), previous, cell), None, system.beams)
    return UserLine(
        order,
        users.demand_mbps[order],
        snr.take(order, axis=1),
        kept.take(order, axis=1),
        first_cut=edges[::2].copy(),
        last_cut=edges[1::2].copy(),
        idle_cut=np.concatenate([[0], served.cumsum()]),
        carriers_in_force=in_force.carriers,
        carrier_cost=costs.carrier,
        link=system_arrays(system).link,
        band=system.carriers,
        budget=system.total_power_w / system.carrier_power_w,
        amplifier_limit=system.max_amplifier_power_w / system.carrier_power_w,
        packed=packed,
    )


def allocation_of(
    snapshot: Snapshot, payload: str, line: UserLine, solution: RowSolution
) -> Allocation:
    system, parts = snapshot.system, parts_of(payload)
    serving_beam = np.empty(len(line.user), np.int64)
    serving_beam[line.user] = np.repeat(np.arange(system.beams), np.diff(solution.cut))
    power_w = solution.gain * solution.carriers.reshape(-1, 2).sum(axis=1) * system.carrier_power_w
    return Allocation(
        solution.carriers,
        power_w if "power" in parts else None,
        serving_beam if "mapping" in parts else None,
    )
