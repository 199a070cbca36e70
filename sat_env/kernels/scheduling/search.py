"""Searches on the true cost, for beams where even packing is not good enough."""

from sat_env.kernels.jit import kernel
from sat_env.kernels.records import EXACT_USERS, Beam, Packing
from sat_env.kernels.scheduling.waterfill import cost_at, pooled_price
from sat_env.kernels.sorting import sort_descending

_MOST_MOVERS = 40
_MOST_PASSES = 10


@kernel
def _gathered_cost(packing: Packing, users: int) -> float:
    demand, slowness = packing.demand_mbps[:users], packing.slowness[:users]
    return cost_at(pooled_price(demand, slowness, 1), demand, slowness)


@kernel
def assign_exactly(beam: Beam, carriers: int, packing: Packing) -> None:
    """Find the best assignment by dynamic programming over subsets of the users (as bit masks)."""
    users = len(beam.carrier)
    everyone = (1 << users) - 1
    alone, best, choice = packing.subset_cost[0], packing.subset_cost[1], packing.subset_choice
    for subset in range(everyone + 1):
        size = 0
        for n in range(users):
            packing.demand_mbps[size] = beam.demand_mbps[n]
            packing.slowness[size] = beam.slowness[n]
            size += subset >> n & 1
        alone[subset] = best[subset] = _gathered_cost(packing, size)
        choice[0, subset] = subset
    carriers = min(carriers, EXACT_USERS)
    for k in range(1, carriers):
        # Falling order leaves the smaller subsets with their cost on one carrier fewer.
        for subset in range(everyone, 0, -1):
            choice[k, subset] = 0
            lowest = subset & -subset
            part = subset ^ lowest
            while part:
                if alone[part] + best[subset ^ part] < best[subset]:
                    best[subset] = alone[part] + best[subset ^ part]
                    choice[k, subset] = part
                part = (part - 1) & (subset ^ lowest)
    left = everyone
    for k in range(carriers - 1, -1, -1):
        part = choice[k, left]
        left ^= part
        for n in range(users):
            if part >> n & 1:
                beam.carrier[n] = k


@kernel
def _carrier_cost(beam: Beam, carrier: int, packing: Packing) -> float:
    size = 0
    for n in range(len(beam.carrier)):
        packing.demand_mbps[size] = beam.demand_mbps[n]
        packing.slowness[size] = beam.slowness[n]
        size += beam.carrier[n] == carrier
    return _gathered_cost(packing, size)


@kernel
def _try_exchange(beam: Beam, user: int, target: int, partner: int, packing: Packing) -> bool:
    """Swap `user` with `partner` of carrier `target` (itself: just move it) if that costs less."""
    cost, home = packing.per_carrier[0], beam.carrier[user]
    if home == target:
        return False
    beam.carrier[partner] = home
    beam.carrier[user] = target
    at_home, at_target = _carrier_cost(beam, home, packing), _carrier_cost(beam, target, packing)
    if at_home + at_target < (cost[home] + cost[target]) * (1 - 1e-9):
        cost[home], cost[target] = at_home, at_target
        return True
    beam.carrier[partner] = target
    beam.carrier[user] = home
    return False


@kernel
def improve_locally(beam: Beam, carriers: int, packing: Packing) -> None:
    """Move and swap the users with the largest shares while the cost falls."""
    order = packing.order[: len(beam.carrier)]
    sort_descending(order, beam.share)
    movers = order[:_MOST_MOVERS]
    for k in range(carriers):
        packing.per_carrier[0, k] = _carrier_cost(beam, k, packing)
    for _ in range(_MOST_PASSES):
        improved = False
        for i, user in enumerate(movers):
            for k in range(carriers):
                improved |= _try_exchange(beam, user, k, user, packing)
            for partner in movers[:i]:
                improved |= _try_exchange(beam, user, beam.carrier[partner], partner, packing)
        if not improved:
            return
