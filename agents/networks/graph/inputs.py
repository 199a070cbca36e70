"""Turns the features of a `BeamGrid-v0` observation into the network's inputs, of about size 1.

Both sides of a boundary get the same treatment, so it does not matter which beam comes first.
The last inputs of beams and of sides describe the allocation in force, and only episodes have them.
"""

from typing import NamedTuple

from agents.networks.graph.arrays import Array, columns, library_of
from agents.networks.graph.wiring import FIXED_FEATURES, Wiring
from sat_env.seam.model import graph_observations as feature

# How many inputs a beam and a side have, and how many of those describe the allocation in force.
BEAM_INPUTS = 10 + FIXED_FEATURES
BEAM_IN_FORCE = 3
SIDE_INPUTS = 18
SIDE_IN_FORCE = 4

_LITTLE_DEMAND = 0.02
# These are added to divisors that may be 0.
_TINY_DEMAND = 1e-9
_TINY_LINK = 1e-6


class Inputs(NamedTuple):
    """What the network reads of K beams and E boundaries. Demand is in the observation's unit."""

    beams: Array  # (K, up to BEAM_INPUTS)
    sides: Array  # (2E, up to SIDE_INPUTS)
    demand: Array  # (K,)
    link: Array  # (K,) the cell's mean rate, or a typical one if it is empty
    crossing: Array  # (E, 2) the demand that may leave each side's beam


def inputs_of(wiring: Wiring, beams: Array, boundaries: Array) -> Inputs:
    """Take the features of the beams, (K, F), and of the boundaries, (E, G)."""
    demand = beams[:, feature.DEMAND]
    # A little demand at the typical rate is mixed in, so that an empty cell has a rate too.
    weighted_link = demand * beams[:, feature.LINK] + _LITTLE_DEMAND * wiring.link
    link = weighted_link / (demand + _LITTLE_DEMAND)

    # A boundary's features are those that its sides share, and then a block for each side.
    shared = boundaries[:, : feature.FIRST_BLOCK]
    block_size = (boundaries.shape[1] - feature.FIRST_BLOCK) // 2
    blocks = boundaries[:, feature.FIRST_BLOCK :].reshape(len(boundaries), 2, block_size)
    return Inputs(
        beams=_beam_inputs(wiring, beams, link),
        sides=_side_inputs(shared, blocks),
        demand=demand,
        link=link,
        crossing=blocks[..., feature.CROSSING_DEMAND],
    )


def _beam_inputs(wiring: Wiring, beams: Array, link: Array) -> Array:
    xp = library_of(beams)
    demand = beams[:, feature.DEMAND]
    users = beams[:, feature.USERS] / wiring.user_demand
    means = wiring.system_mean(columns(demand, users))
    mean_demand, mean_users = means.T
    typical_user = (mean_demand + _TINY_DEMAND) / (mean_users + _TINY_DEMAND)
    # This is 1 if the cell's users each ask for as much as a typical user of the system.
    relative_user_size = (demand / typical_user + 0.1) / (users + 0.1)
    # The shifts, factors and limits only bring each input to about size 1.
    traffic = columns(
        xp.log(demand + 0.1).clip(max=5),
        demand.clip(max=3) - 1,
        xp.log(mean_demand + 0.1).clip(max=3),
        2 * xp.log(relative_user_size).clip(-2, 2),
        (xp.log(typical_user) / 2 + 2).clip(-2, 2),
        _link_input(link),
        _leak_input(beams[:, feature.INTERFERENCE]),
    )
    in_force = beams[:, feature.CARRIERS :].clip(max=4)
    return xp.concat([traffic, wiring.fixed_features, in_force], axis=1)


def _side_inputs(shared: Array, blocks: Array) -> Array:
    """Give each side its boundary's shared features, its own block's and the other side's."""
    xp = library_of(blocks)
    crossing = blocks[..., feature.CROSSING_DEMAND]
    own_link = blocks[..., feature.OWN_LINK]
    present = crossing > 0
    # The share of their rate that users lose by crossing to the neighbouring beam.
    rate_loss = 1 - blocks[..., feature.NEIGHBOUR_LINK] / (own_link + _TINY_LINK)
    # The shifts, factors and limits only bring each input to about size 1.
    leaving = columns(
        xp.log1p(crossing / _LITTLE_DEMAND).clip(max=8) / 2,
        crossing.clip(max=1) * 2,
        _link_input(own_link) * present,
        5 * rate_loss * present,
        _leak_input(blocks[..., feature.NEIGHBOUR_INTERFERENCE]),
    )
    in_force = blocks[..., feature.MOVED :]
    shared = shared[:, None][:, [0, 0]]  # (E, 2, features): a copy for each side
    other_side = [1, 0]  # Indexing with this exchanges the two sides.
    parts = [shared, leaving, leaving[:, other_side], in_force, in_force[:, other_side]]
    sides = xp.concat(parts, axis=2)
    return sides.reshape(2 * len(blocks), sides.shape[2])


def _link_input(link: Array) -> Array:
    return 5 * (link - 0.8)


def _leak_input(leak: Array) -> Array:
    return library_of(leak).log1p(30 * leak).clip(max=4)
