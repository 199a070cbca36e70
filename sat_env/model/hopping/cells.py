"""What an episode's users make of each cell: its link and its mean arrivals."""

import numpy as np

from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, new_cells
from sat_env.kernels.hopping.links import UsersByCell, average_links
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import system_arrays

Links = tuple[HoppingArrays, CellArrays]


def linked_cells(snapshot: Snapshot, settings: Hopping) -> Links:
    """Average the users' SNRs over each cell, by demand, and share out the load.

    A cell without demand has no arrivals and no rate, but its beam still interferes if it is lit.
    """
    system, cell = snapshot.system, snapshot.cell
    hopping = hopping_arrays(settings, system)
    demand_mbps = np.bincount(cell, snapshot.demand_mbps, system.beams)
    snr = snapshot.snr * (snapshot.demand_mbps / np.maximum(demand_mbps, 1e-300)[cell])
    order = np.argsort(cell, kind="stable")
    x, y = snapshot.positions_km.T.take(order, axis=1) / system.radius_km
    users = UsersByCell(cell[order].searchsorted(np.arange(system.beams + 1)), x, y, snr[order])
    cells = new_cells(hopping)
    average_links(system_arrays(system), hopping, users, np.empty(len(cell)), cells)
    share = demand_mbps / max(demand_mbps.sum(), 1e-300)
    typical_mbit = (share * cells.alone_mbit).sum()
    cells.mean_mbit[:] = share * settings.load * hopping.lit_beams * typical_mbit
    return hopping, cells
