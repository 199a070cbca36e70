"""List each way to serve a user: by its cell, and by its neighbour if the payload allows that."""

from typing import NamedTuple

import numpy as np

from sat_env import Snapshot
from sat_env.seam.kernels import IndexArray
from sat_env.seam.model import NONE, FloatArray, IntArray, parts_of


class LinkTable(NamedTuple):
    """L links, by beam and then by user. Beam b has those from `first[b]` to `first[b + 1]`."""

    first: IndexArray
    beam: IntArray
    user: IndexArray
    twin: IndexArray  # the same user's other link, or this one if it has no other
    demand_mbps: FloatArray
    snr: FloatArray
    x_km: FloatArray
    y_km: FloatArray


def links_of(snapshot: Snapshot, payload: str) -> LinkTable:
    users = len(snapshot.cell)
    shared = np.flatnonzero((snapshot.neighbour != NONE) & ("mapping" in parts_of(payload)))
    user = np.concatenate([np.arange(users), shared])
    beam = np.concatenate([snapshot.cell, snapshot.neighbour[shared]])
    snr = np.concatenate([snapshot.snr, snapshot.neighbour_snr[shared]])
    twin = user.copy()
    twin[shared] = np.arange(users, len(user))
    order = np.argsort(beam * users + user)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    user, beam = user[order], beam[order]
    first = np.searchsorted(beam, np.arange(snapshot.system.beams + 1))
    return LinkTable(
        first.astype(np.uint32),
        beam,
        user.astype(np.uint32),
        place[twin[order]].astype(np.uint32),
        snapshot.demand_mbps[user],
        snr[order],
        snapshot.positions_km[user, 0],
        snapshot.positions_km[user, 1],
    )


def shared_links(links: LinkTable) -> IntArray:
    """Return the first link of each user that has two."""
    return np.flatnonzero(links.twin > np.arange(len(links.twin)))
