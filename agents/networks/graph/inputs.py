"""Turn the grid environments' features into the network's inputs, which are all of about size 1.

Both sides of a boundary get the same treatment, so it does not matter which beam comes first.
The last inputs of beams and of sides describe the allocation in force, and only episodes have them.
"""

from typing import NamedTuple

from agents.networks.graph.arrays import Array, columns, library_of
from agents.networks.graph.wiring import FIXED_FEATURES, Wiring
from sat_env.seam.model import graph_observations as feature

BEAM_INPUTS, BEAM_IN_FORCE = 10 + FIXED_FEATURES, 3
SIDE_INPUTS, SIDE_IN_FORCE = 18, 4

_LITTLE_DEMAND = 0.02


class Inputs(NamedTuple):
    """What the network reads of K beams and E boundaries. Demand is in the observation's unit."""

    beams: Array  # (K, up to BEAM_INPUTS)
    sides: Array  # (2E, up to SIDE_INPUTS)
    demand: Array  # (K,)
    link: Array  # (K,) the cell's mean rate, or a typical one if it is empty
    crossing: Array  # (E, 2) the demand that may leave each side's beam


def inputs_of(wiring: Wiring, beams: Array, boundaries: Array) -> Inputs:
    """Take the features of the beams, (K, F), and of the boundaries, (E, G)."""
    xp = library_of(beams)
    demand, users = beams[:, feature.DEMAND], beams[:, feature.USERS] / wiring.user_demand
    link = (demand * beams[:, feature.LINK] + _LITTLE_DEMAND * wiring.link) / (
        demand + _LITTLE_DEMAND
    )
    mean_demand, mean_users = wiring.system_mean(columns(demand, users)).T
    typical_user = (mean_demand + 1e-9) / (mean_users + 1e-9)
    of_beams = columns(
        xp.log(demand + 0.1).clip(max=5),
        demand.clip(max=3) - 1,
        xp.log(mean_demand + 0.1).clip(max=3),
        2 * xp.log((demand / typical_user + 0.1) / (users + 0.1)).clip(-2, 2),
        (xp.log(typical_user) / 2 + 2).clip(-2, 2),
        _link_input(link),
        _leak_input(beams[:, feature.INTERFERENCE]),
    )
    beams_in_force = beams[:, feature.CARRIERS :].clip(max=4)

    block = (boundaries.shape[1] - feature.FIRST_BLOCK) // 2
    blocks = boundaries[:, feature.FIRST_BLOCK :].reshape(len(boundaries), 2, block)
    crossing, own_link = blocks[..., feature.CROSSING_DEMAND], blocks[..., feature.OWN_LINK]
    present = crossing > 0
    leaving = columns(
        xp.log1p(crossing / _LITTLE_DEMAND).clip(max=8) / 2,
        crossing.clip(max=1) * 2,
        _link_input(own_link) * present,
        5 * (1 - blocks[..., feature.NEIGHBOUR_LINK] / (own_link + 1e-6)) * present,
        _leak_input(blocks[..., feature.NEIGHBOUR_INTERFERENCE]),
    )
    shared, in_force = boundaries[:, None, : feature.FIRST_BLOCK], blocks[..., feature.MOVED :]
    parts = [shared[:, [0, 0]], leaving, leaving[:, [1, 0]], in_force, in_force[:, [1, 0]]]
    sides = xp.concat(parts, axis=2)
    return Inputs(
        xp.concat([of_beams, wiring.fixed_features, beams_in_force], axis=1),
        sides.reshape(2 * len(boundaries), sides.shape[2]),
        demand,
        link,
        crossing,
    )


def _link_input(link: Array) -> Array:
    return 5 * (link - 0.8)


def _leak_input(leak: Array) -> Array:
    return library_of(leak).log1p(30 * leak).clip(max=4)
