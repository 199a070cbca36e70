"""What an episode's users make of each cell: its link and its mean arrivals."""

from sat_env.kernels.hopping.arrays import CellArrays, HoppingArrays, new_cells
from sat_env.kernels.hopping.links import CellUsers, link_cells
from sat_env.model.hopping.settings import Hopping, hopping_arrays
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import system_arrays

Links = tuple[HoppingArrays, CellArrays]


def linked_cells(snapshot: Snapshot, settings: Hopping) -> Links:
    hopping = hopping_arrays(settings, snapshot.system)
    users = CellUsers(snapshot.positions_km, snapshot.demand_mbps, snapshot.cell, snapshot.snr)
    cells = new_cells(hopping)
    link_cells(system_arrays(snapshot.system), hopping, users, cells)
    return hopping, cells
