"""The smoothed score of an action, and its slopes: the cost that `joint` descends on a layout.

Carriers may be fractions, and a transfer may move a fraction of its last user.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.layout.links import shared_links
from baselines.policies.layout.search.inputs import (
    RelaxedSolution,
    SearchInput,
    even_start,
    search_input,
)
from baselines.policies.layout.search.slopes import Slopes, find_slopes, new_slopes
from sat_env import Snapshot
from sat_env.seam.kernels import kernel
from sat_env.seam.model import FloatArray, IntArray, geometry_of


class Crossings(NamedTuple):
    """The users who may cross each boundary, in the order in which a rising transfer moves them.

    At a transfer of -1, all of boundary e's are served by its first beam. Their links to that beam
    are `link[start[e]:start[e + 1]]`. Those before `home[e]` live in the second beam's cell.
    """

    link: IntArray
    start: IntArray
    home: IntArray


class SmoothedScore:
    """The smoothed NQU of one snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._problem = search_input(snapshot, "joint")
        self._crossings = _crossings_of(snapshot, self._problem)
        self._solution = even_start(self._problem, flexible_carriers=True)
        self._squared_demand = float(snapshot.demand_mbps @ snapshot.demand_mbps)

    def __call__(
        self, carriers: FloatArray, gain: FloatArray, transfers: FloatArray
    ) -> tuple[float, list[FloatArray]]:
        """Return the NQU, and its slopes in the carriers, the gains' logarithms and the transfers.

        A gain is a beam's carrier power over the uniform one. A transfer that has run out of users
        keeps its last user's slope if that leads back, so that it cannot get stuck.
        """
        slopes, by_transfer = new_slopes(self._problem), np.zeros(len(transfers))
        self._solution.carriers[:], slopes.gain[:] = carriers, gain
        cost = _evaluate(
            self._problem, self._crossings, transfers, self._solution, slopes, by_transfer
        )
        parts = slopes.by_carriers, slopes.by_log_gain, by_transfer
        return cost / self._squared_demand, [part / self._squared_demand for part in parts]


def _crossings_of(snapshot: Snapshot, problem: SearchInput) -> Crossings:
    system, link = snapshot.system, shared_links(problem.links)
    geometry, user = geometry_of(system), problem.links.user[link]
    cell, neighbour = snapshot.cell[user], snapshot.neighbour[user]
    boundary, outwards = geometry.boundary_between(cell, neighbour), np.sign(neighbour - cell)
    own_mbps = np.maximum(system.rate_mbps(snapshot.snr[user]), 1e-9)
    appeal = system.rate_mbps(snapshot.neighbour_snr[user]) / own_mbps
    order = np.lexsort((outwards * user, -outwards * appeal, outwards, boundary))
    edges = np.searchsorted(
        (2 * boundary + (outwards > 0))[order], np.arange(2 * len(geometry.boundaries) + 1)
    )
    return Crossings(link[order], edges[::2].copy(), edges[1::2].copy())


@kernel
def _place(crossings: Crossings, e: int, transfer: float) -> tuple[float, int]:
    """Return where a transfer cuts its boundary's queue, and how many users a transfer of 1 is."""
    ahead = crossings.start[e + 1] - crossings.home[e]
    users = max(ahead if transfer > 0 else crossings.home[e] - crossings.start[e], 1)
    return crossings.home[e] + transfer * users, users


@kernel
def _evaluate(
    problem: SearchInput,
    crossings: Crossings,
    transfers: FloatArray,
    solution: RelaxedSolution,
    slopes: Slopes,
    by_transfer: FloatArray,
) -> float:
    twin = problem.links.twin
    for e, transfer in enumerate(transfers):
        cut = _place(crossings, e, transfer)[0]
        for place in range(crossings.start[e], crossings.start[e + 1]):
            link, crossed = crossings.link[place], min(max(cut - place, 0.0), 1.0)
            solution.weight[link], solution.weight[twin[link]] = 1 - crossed, crossed
    cost = find_slopes(problem, solution, slopes)
    for e, transfer in enumerate(transfers):
        start, end = crossings.start[e], crossings.start[e + 1]
        if start < end:
            cut, users = _place(crossings, e, transfer)
            link = crossings.link[int(min(max(cut, start), end - 1))]
            slope = slopes.by_weight[twin[link]] - slopes.by_weight[link]
            stuck = (cut > end and slope < 0) or (cut < start and slope > 0)
            by_transfer[e] = 0.0 if stuck else slope * users
    return cost
