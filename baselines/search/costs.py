"""The cost of a beam: its users' squared unmet demand, with its carriers pooled or packed."""

import numpy as np

from baselines.search.line import Line
from sat_env.kernels.jit import compiled, kernel
from sat_env.kernels.link import carrier_rates
from sat_env.kernels.records import Beam, FloatArray, Packing
from sat_env.kernels.scheduling.packing import deal, level
from sat_env.kernels.scheduling.waterfill import fill_carriers, pooled_price, share_at, slowness_of


@kernel
def set_links(line: Line, beam: int, start: int, end: int, gain: float, links: FloatArray) -> None:
    """Fill in `links[0]` (rates) and `links[1]` (slownesses) for a stretch of the line.

    `links[2]` is room for the time shares.
    """
    rate, slowness = links[0, start:end], links[1, start:end]
    carrier_rates(line.link, line.snr[beam % 2, start:end], gain, rate)
    for n in range(len(rate)):
        slowness[n] = slowness_of(rate[n])


@kernel
def new_carrier_share(line: Line, beam: int, carriers: int) -> float:
    return max(carriers - line.carriers_in_force[beam], 0) / carriers if carriers else 0.0


@compiled
def _pack(demand: FloatArray, links: FloatArray, start: int, carriers: int) -> None:
    """Turn pooled shares into those of the scorer's packing, without its last, slow search."""
    end = start + len(demand)
    carrier = np.empty(len(demand), np.int64)
    beam = Beam(demand, links[0, start:end], links[1, start:end], links[2, start:end], carrier)
    lists, sums = np.empty((3, len(demand) + 1), np.uint32), np.empty((4, carriers))
    unused = sums[0, :0]
    packing = Packing(
        lists[0], lists[1], lists[2], unused, unused, sums, sums[:0], np.empty((0, 0), np.int64)
    )
    deal(beam.share, carriers, carrier, packing)
    level(beam.share, carriers, carrier, packing)
    fill_carriers(beam, sums)


@kernel
def cost_with_links(
    line: Line, beam: int, start: int, end: int, carriers: int, links: FloatArray
) -> float:
    """Return the cost, with every user as likely as any other to be on a new carrier."""
    demand, kept = line.demand_mbps[start:end], line.kept[beam % 2, start:end]
    rate, slowness, share = links[0, start:end], links[1, start:end], links[2, start:end]
    price = pooled_price(demand, slowness, carriers) if carriers else 0.0
    for n in range(len(demand)):
        share[n] = share_at(price, demand[n], slowness[n])
    if line.packed and 1 < carriers < len(demand):
        _pack(demand, links, start, carriers)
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
    line: Line, beam: int, start: int, end: int, carriers: int, gain: float, links: FloatArray
) -> float:
    set_links(line, beam, start, end, gain, links)
    return cost_with_links(line, beam, start, end, carriers, links)
