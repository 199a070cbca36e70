"""The cost of one beam of a row: the squared unmet demand of a stretch of the line of users.

The beam's time is shared by water-filling, which minimises sum((demand - share * rate)²). It
either *pools* the carriers, as if a user could spread over several, or *packs* each user onto one,
as the scorer does. Pooling is quicker, and can only underestimate the cost.
"""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search.line import UserLine
from sat_env.seam.kernels import carrier_rates, compiled, inlined, packing, waterfill
from sat_env.seam.model import FloatArray

_packing_scratch = compiled(packing.new_packing_scratch)


class Links(NamedTuple):
    """Working memory: for each user in the line, its link from the beam being looked at."""

    rate_mbps: FloatArray
    slowness: FloatArray  # one over the rate
    share: FloatArray  # of one carrier's time


@compiled
def new_links(line: UserLine) -> Links:
    users = len(line.user)
    return Links(np.empty(users), np.empty(users), np.empty(users))


@inlined
def set_links(line: UserLine, beam: int, start: int, end: int, gain: float, links: Links) -> None:
    """Fill in the rates and slownesses of a stretch of the line."""
    rate = links.rate_mbps[start:end]
    slowness = links.slowness[start:end]
    carrier_rates(line.link, line.snr[beam % 2, start:end], gain, rate)
    for n in range(len(rate)):
        slowness[n] = waterfill.slowness_of(rate[n])


@inlined
def new_carrier_share(line: UserLine, beam: int, carriers: int) -> float:
    """Return the share of a beam's carriers that the allocation in force does not give it."""
    return max(carriers - line.carriers_in_force[beam], 0) / carriers if carriers else 0.0


@compiled
def _pack(
    demand: FloatArray, rate: FloatArray, slowness: FloatArray, share: FloatArray, carriers: int
) -> None:
    """Turn pooled shares into those of the scorer's packing, without its last, slow search."""
    carrier = np.empty(len(demand), np.int64)
    scratch = _packing_scratch(len(demand), carriers)
    packing.deal(share, carriers, carrier, scratch)
    packing.level(share, carriers, carrier, scratch)
    beam = waterfill.BeamUsers(demand, rate, slowness, share, carrier)
    waterfill.fill_carriers(beam, np.empty(carriers, waterfill.CARRIER_TYPE))


@inlined
def cost_with_links(
    line: UserLine, beam: int, start: int, end: int, carriers: int, links: Links
) -> float:
    """Return the cost of a stretch whose links are set.

    It is the expected cost, if every user is equally likely to be on a new carrier.
    """
    demand = line.demand_mbps[start:end]
    kept = line.kept[beam % 2, start:end]
    rate = links.rate_mbps[start:end]
    slowness = links.slowness[start:end]
    share = links.share[start:end]

    price = waterfill.pooled_price(demand, slowness, carriers) if carriers else 0.0
    for n in range(len(demand)):
        share[n] = waterfill.share_at(price, demand[n], slowness[n])
    if line.packed and 1 < carriers < len(demand):
        _pack(demand, rate, slowness, share, carriers)

    # The mean and variance of the share of its rate that a user keeps, as carriers change.
    on_new = new_carrier_share(line, beam, carriers)
    mean = 1 - on_new * line.carrier_cost if carriers > 0 else 0.0
    variance = on_new * (1 - on_new) * line.carrier_cost**2
    cost = 0.0
    for n in range(len(demand)):
        offered = share[n] * rate[n] * kept[n]
        cost += (demand[n] - mean * offered) ** 2 + variance * offered**2
    return cost
