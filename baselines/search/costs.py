"""The pooled cost of a beam: its users' squared unmet demand, if its carriers were one."""

from baselines.search.line import Line
from sat_env.kernels.jit import kernel
from sat_env.kernels.link import carrier_rates
from sat_env.kernels.records import FloatArray
from sat_env.kernels.scheduling.waterfill import pooled_price, share_at, slowness_of


@kernel
def set_links(line: Line, beam: int, start: int, end: int, gain: float, links: FloatArray) -> None:
    """Fill in `links[0]` (rates) and `links[1]` (slownesses) for a stretch of the line."""
    rate, slowness = links[0, start:end], links[1, start:end]
    carrier_rates(line.link, line.snr[beam % 2, start:end], gain, rate)
    for n in range(len(rate)):
        slowness[n] = slowness_of(rate[n])


@kernel
def new_carrier_share(line: Line, beam: int, carriers: int) -> float:
    return max(carriers - line.carriers_in_force[beam], 0) / carriers if carriers else 0.0


@kernel
def cost_with_links(
    line: Line, beam: int, start: int, end: int, carriers: int, links: FloatArray
) -> float:
    """Return the cost, with every user as likely as any other to be on a new carrier."""
    demand, kept = line.demand_mbps[start:end], line.kept[beam % 2, start:end]
    rate, slowness = links[0, start:end], links[1, start:end]
    price = pooled_price(demand, slowness, carriers) if carriers else 0.0
    on_new = new_carrier_share(line, beam, carriers)
    mean = (1 - on_new * line.carrier_cost) * (carriers > 0)
    variance = on_new * (1 - on_new) * line.carrier_cost**2
    cost = 0.0
    for n in range(len(demand)):
        offered = share_at(price, demand[n], slowness[n]) * rate[n] * kept[n]
        cost += (demand[n] - mean * offered) ** 2 + variance * offered**2
    return cost


@kernel
def beam_cost(
    line: Line, beam: int, start: int, end: int, carriers: int, gain: float, links: FloatArray
) -> float:
    set_links(line, beam, start, end, gain, links)
    return cost_with_links(line, beam, start, end, carriers, links)
