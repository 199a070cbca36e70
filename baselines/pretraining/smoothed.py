"""The smoothed score of an action, and its slopes: the cost that `joint` descends on a layout.

An action has carriers and a gain for each beam, and a *transfer* for each boundary (e), which moves
users across it. Here carriers may be fractions, and a transfer may move a fraction of its last
user. The cost is then differentiable, and `layout/search/slopes.py` gives its gradient.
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

_LEAST_RATE_MBPS = 1e-9  # The least divisor, for a user without a link.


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
        self._inputs = search_input(snapshot, "joint")
        self._crossings = _crossings_of(snapshot, self._inputs)
        self._solution = even_start(self._inputs, flexible_carriers=True)
        self._squared_demand = float(snapshot.demand_mbps @ snapshot.demand_mbps)

    def __call__(
        self, carriers: FloatArray, gain: FloatArray, transfers: FloatArray
    ) -> tuple[float, list[FloatArray]]:
        """Return the NQU, and its slopes in the carriers, the gains' logarithms and the transfers.

        A gain is a beam's carrier power over the uniform one. A transfer that has run out of users
        keeps its last user's slope if that leads back, so that it cannot get stuck.
        """
        slopes = new_slopes(self._inputs)
        by_transfer = np.zeros(len(transfers))
        self._solution.carriers[:] = carriers
        slopes.gain[:] = gain
        cost = _evaluate(
            self._inputs, self._crossings, transfers, self._solution, slopes, by_transfer
        )
        parts = slopes.by_carriers, slopes.by_log_gain, by_transfer
        return cost / self._squared_demand, [part / self._squared_demand for part in parts]


def _crossings_of(snapshot: Snapshot, inputs: SearchInput) -> Crossings:
    system = snapshot.system
    geometry = geometry_of(system)
    link = shared_links(inputs.links)
    user = inputs.links.user[link]
    cell = snapshot.cell[user]
    neighbour = snapshot.neighbour[user]
    boundary = geometry.boundary_between(cell, neighbour)
    outwards = np.sign(neighbour - cell)  # 1 if the user lives in the first beam's cell, or else -1
    cell_mbps = np.maximum(system.rate_mbps(snapshot.snr[user]), _LEAST_RATE_MBPS)
    appeal = system.rate_mbps(snapshot.neighbour_snr[user]) / cell_mbps
    # The last key sorts first. So on each side of `home`, the users to whom the neighbour appeals
    # most stand nearest, and the user's index breaks ties.
    order = np.lexsort((outwards * user, -outwards * appeal, outwards, boundary))
    # Boundary e's users before `home` have the side 2e, and the rest 2e + 1.
    side = (2 * boundary + (outwards > 0))[order]
    boundaries = len(geometry.boundaries)
    start = np.searchsorted(side, 2 * np.arange(boundaries + 1))
    home = np.searchsorted(side, 2 * np.arange(boundaries) + 1)
    return Crossings(link[order], start, home)


@kernel
def _place(crossings: Crossings, e: int, transfer: float) -> tuple[float, int]:
    """Return where a transfer cuts its boundary's queue, and how many users a transfer of 1 is."""
    ahead = crossings.start[e + 1] - crossings.home[e]
    behind = crossings.home[e] - crossings.start[e]
    users = max(ahead if transfer > 0 else behind, 1)
    return crossings.home[e] + transfer * users, users


@kernel
def _evaluate(
    inputs: SearchInput,
    crossings: Crossings,
    transfers: FloatArray,
    solution: RelaxedSolution,
    slopes: Slopes,
    by_transfer: FloatArray,
) -> float:
    """Turn the transfers into weights of links, fill in all the slopes, and return the cost."""
    twin = inputs.links.twin
    for e, transfer in enumerate(transfers):
        cut, _ = _place(crossings, e, transfer)
        for place in range(crossings.start[e], crossings.start[e + 1]):
            link = crossings.link[place]
            crossed = min(max(cut - place, 0.0), 1.0)
            solution.weight[link] = 1 - crossed
            solution.weight[twin[link]] = crossed
    cost = find_slopes(inputs, solution, slopes)
    for e, transfer in enumerate(transfers):
        start, end = crossings.start[e], crossings.start[e + 1]
        if start < end:
            cut, users = _place(crossings, e, transfer)
            # A small change of the transfer moves only the user at the cut.
            place_at_cut = int(min(max(cut, start), end - 1))
            link = crossings.link[place_at_cut]
            slope = slopes.by_weight[twin[link]] - slopes.by_weight[link]
            stuck = (cut > end and slope < 0) or (cut < start and slope > 0)
            by_transfer[e] = 0.0 if stuck else slope * users
    return cost
