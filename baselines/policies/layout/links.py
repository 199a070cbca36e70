"""The table of links, which the search and the bound on a layout both work on.

A *link* is one way to serve a user: by its cell's beam, or by its neighbour if the payload allows
that. A user with two links is *shared*, and those links are *twins*.
"""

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
    """List the links that a payload may use."""
    users = len(snapshot.cell)
    flexible_mapping = "mapping" in parts_of(payload)
    shared = np.flatnonzero((snapshot.neighbour != NONE) & flexible_mapping)

    # Every user's link to its cell comes first, and then the shared users' links to a neighbour.
    user = np.concatenate([np.arange(users), shared])
    beam = np.concatenate([snapshot.cell, snapshot.neighbour[shared]])
    snr = np.concatenate([snapshot.snr, snapshot.neighbour_snr[shared]])
    twin = user.copy()
    twin[shared] = np.arange(users, len(user))

    order = np.argsort(beam * users + user)
    sorted_place = np.empty_like(order)
    sorted_place[order] = np.arange(len(order))
    user = user[order]
    beam = beam[order]
    first = np.searchsorted(beam, np.arange(snapshot.system.beams + 1))
    return LinkTable(
        first=first.astype(np.uint32),
        beam=beam,
        user=user.astype(np.uint32),
        twin=sorted_place[twin[order]].astype(np.uint32),
        demand_mbps=snapshot.demand_mbps[user],
        snr=snr[order],
        x_km=snapshot.positions_km[user, 0],
        y_km=snapshot.positions_km[user, 1],
    )


def shared_links(links: LinkTable) -> IntArray:
    """Return the first link of each user that has two."""
    return np.flatnonzero(links.twin > np.arange(len(links.twin)))
