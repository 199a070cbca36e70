"""Policies that search whole carrier plans along the row, with no relaxing and rounding."""

import numpy as np

from baselines.policies.beams import effective_snr
from baselines.search.solver import optimise
from sat_env import Allocation, Snapshot
from sat_env.kernels.records import NONE

_COUNTED_SWITCHING = 0.6
"""A change is paid for once but helps for several steps, so its full cost would deter too much."""


def joint(snapshot: Snapshot) -> Allocation:
    return optimise(snapshot, "joint")


def joint_sticky(snapshot: Snapshot) -> Allocation:
    return optimise(snapshot, "joint", switching=_COUNTED_SWITCHING)


def hold(snapshot: Snapshot) -> Allocation:
    return joint(snapshot) if snapshot.in_force is None else snapshot.in_force.allocation


def best_bw_map(snapshot: Snapshot) -> Allocation:
    return optimise(snapshot, "bw-map")


def bw_pow_weighted(snapshot: Snapshot) -> Allocation:
    """Minimise sum(max(requested - offered, 0)² / users) over the beams, as the paper's text does.

    That is the users' own objective, if each has its cell's mean demand and effective SNR.
    """
    cell, users = snapshot.cell, len(snapshot.cell)
    mean_mbps = np.bincount(cell, snapshot.demand_mbps)[cell] / np.bincount(cell)[cell]
    alike = Snapshot(
        snapshot.system,
        snapshot.positions_km,
        mean_mbps,
        cell,
        effective_snr(snapshot)[cell],
        neighbour=np.full(users, NONE),
        neighbour_snr=np.zeros(users),
    )
    return optimise(alike, "bw-pow", pooled=True)
