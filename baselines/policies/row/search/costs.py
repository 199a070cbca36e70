"""The cost of a beam: its users' squared unmet demand, with its carriers pooled or packed."""

from typing import NamedTuple

import numpy as np

from baselines.policies.row.search.line import UserLine
from sat_env.seam.kernels import carrier_rates, compiled, kernel, packing, waterfill
from sat_env.seam.model import FloatArray

_packing_scratch = compiled(packing.new_packing_scratch)


class Links(NamedTuple):
    """Working memory: for each user in the line, its link from the beam being looked at."""

    rate_mbps: FloatArray
    slowness: FloatArray
    share: FloatArray


@compiled
def new_links(line: UserLine) -> Links:
    return Links(np.empty(len(line.user)), np.empty(len(line.user)), np.empty(len(line.user)))


@kernel
def set_links(line: UserLine, beam: int, start: int, end: int, gain: float, links: Links) -> None:
    """Fill in the rates and slownesses of a stretch of the line."""
    rate, slowness = links.rate_mbps[start:end], links.slowness[start:end]
    carrier_rates(line.link, line.snr[beam % 2, start:end], gain, rate)
    for n in range(len(rate)):
        slowness[n] = waterfill.slowness_of(rate[n])


@kernel
def new_carrier_share(line: UserLine, beam: int, carriers: int) -> float:
    return max(carriers - line.carriers_in_force[beam], 0) / carriers if carriers else 0.0


@compiled
def _pack(
    demand: FloatArray, rate: FloatArray, slowness: FloatArray, share: FloatArray, carriers: int
) -> None:
    """Turn pooled shares into those of the scorer's packing, without its last, slow search."""
    carrier, scratch = np.empty(len(demand), np.int64), _packing_scratch(len(demand), carriers)
    packing.deal(share, carriers, carrier, scratch)
    packing.level(share, carriers, carrier, scratch)
    beam = waterfill.BeamUsers(demand, rate, slowness, share, carrier)
    waterfill.fill_carriers(beam, np.empty(carriers, waterfill.CARRIER_TYPE))


@kernel
def cost_with_links(
    line: UserLine, beam: int, start: int, end: int, carriers: int, links: Links
) -> float:
    """Return the expected cost, if every user is equally likely to be on a new carrier."""
    demand, kept = line.demand_mbps[start:end], line.kept[beam % 2, start:end]
    rate, slowness, share = (
        links.rate_mbps[start:end],
        links.slowness[start:end],
        links.share[start:end],
    )
    price = waterfill.pooled_price(demand, slowness, carriers) if carriers else 0.0
    for n in range(len(demand)):
        share[n] = waterfill.share_at(price, demand[n], slowness[n])
    if line.packed and 1 < carriers < len(demand):
        _pack(demand, rate, slowness, share, carriers)
    on_new = new_carrier_share(line, beam, carriers)
    mean = (1 - on_new * line.carrier_cost) * (carriers > 0)
    variance = on_new * (1 - on_new) * line.carrier_cost**2
    cost = 0.0
    for n in range(len(demand)):
        offered = share[n] * rate[n] * kept[n]
        cost += (demand[n] - mean * offered) ** 2 + variance * offered**2
    return cost


@kernel
def beam_cost(
    line: UserLine, beam: int, start: int, end: int, carriers: int, gain: float, links: Links
) -> float:
    set_links(line, beam, start, end, gain, links)
    return cost_with_links(line, beam, start, end, carriers, links)
