"""Slow, plain solutions from docs/system-model.md, and awkward snapshots to try the product on.

The solutions call no computation of the product's. They read only the fields of its values, and
the figures of the MODCOD tables. The snapshots are built with its constructors and `draw`.
"""

import functools
import itertools

import numpy as np
from scipy import optimize

from sat_env import Allocation, Snapshot, System, draw
from sat_env.model.modcod import MODCODS


def rate_mbps(system, snr):
    """A whole carrier's rate: Shannon's, or that of the best MODCOD whose threshold is met."""
    shannon = system.rate_model == "shannon"
    roll_off = (0 if shannon else 0.2) if system.roll_off is None else system.roll_off
    symbol_mhz = system.bandwidth_mhz / (2 * system.carriers_per_colour) / (1 + roll_off)
    es_n0 = np.asarray(snr, float) * (1 + roll_off) / 10 ** (system.margin_db / 10)
    if shannon:
        return symbol_mhz * np.log2(1 + es_n0)
    bits, threshold_db = np.transpose(list(MODCODS[system.rate_model].values()))
    return symbol_mhz * np.where(es_n0[..., None] >= 10 ** (threshold_db / 10), bits, 0).max(-1)


def pooled_rates(demand, link, carriers):
    """The rates that leave the least squared unmet demand, by root-finding on the water level."""
    demand = np.asarray(demand, float)
    link = np.maximum(link, 1e-12)

    def rates(level):
        return np.clip(demand - level / link, 0, np.minimum(demand, link))

    def excess(level):
        return (rates(level) / link).sum() - carriers

    if carriers == 0:
        return np.zeros_like(demand)
    level = 0
    if excess(0) > 0:
        level = optimize.brentq(excess, 0, 2 * (demand * link).max(), xtol=1e-13)
    return rates(level)


def pooled_cost(demand, link, carriers):
    """The least squared unmet demand on pooled carriers."""
    return ((demand - pooled_rates(demand, link, carriers)) ** 2).sum()


def best_schedule_cost(demand, link, carriers):
    """The least cost over every assignment of users to carriers."""
    if carriers == 0:
        return (demand**2).sum()

    @functools.cache
    def alone(users):
        return pooled_cost(demand[list(users)], link[list(users)], 1)

    return min(
        sum(alone(tuple(n for n, k in enumerate(choice) if k == c)) for c in range(carriers))
        for choice in itertools.product(range(carriers), repeat=len(demand))
    )


def links_of(snapshot, allocation):
    """Each user's serving beam and whole-carrier rate."""
    system = snapshot.system
    carriers = allocation.carriers
    beam = snapshot.cell if allocation.serving_beam is None else allocation.serving_beam
    gain = np.ones(system.beams // 2)
    if allocation.amplifier_power_w is not None:
        fed = np.maximum(carriers.reshape(-1, 2).sum(axis=1), 1)
        uniform_w = system.total_power_w / (system.beams * system.carriers_per_colour)
        gain = allocation.amplifier_power_w / fed / uniform_w
    snr = np.where(beam == snapshot.cell, snapshot.snr, snapshot.neighbour_snr)
    return beam, rate_mbps(system, snr * gain[beam // 2])


def row_nqu(snapshot, allocation, beam_cost=pooled_cost):
    beam, link = links_of(snapshot, allocation)
    demand = snapshot.demand_mbps
    cost = sum(
        beam_cost(demand[beam == b], link[beam == b], m) for b, m in enumerate(allocation.carriers)
    )
    return cost / (demand**2).sum()


def all_plans(beams, band):
    return [
        plan
        for plan in itertools.product(range(band + 1), repeat=beams)
        if all(a + b <= band for a, b in itertools.pairwise(plan))
    ]


def all_mappings(snapshot):
    options = [
        [c] if n < 0 else [c, n] for c, n in zip(snapshot.cell, snapshot.neighbour, strict=True)
    ]
    return list(itertools.product(*options))


def random_system(rng, **fixed):
    beams = 2 * int(rng.integers(1, 5))
    total_w = float(rng.uniform(5, 80)) * beams
    settings = {
        "beams": beams,
        "carriers_per_colour": int(rng.integers(1, 5)),
        "users": int(rng.integers(1, 120)),
        "radius_km": float(rng.uniform(20, 200)),
        "total_power_w": total_w,
        "max_amplifier_power_w": total_w / (beams / 2) * float(rng.choice([1, 1.3, 2, 10])),
        "neighbour_threshold_db": float(rng.uniform(-5, 10)),
        "demand_mbps": [40.0, (5.0, 100.0), (0.0, 30.0, 700.0), 2000.0][rng.integers(4)],
        "rate_model": ["shannon", "shannon", "dvb-s2", "dvb-s2x"][rng.integers(4)],
        "interference": bool(rng.integers(4) == 0),
    }
    return System(**(settings | fixed))


def random_snapshot(seed, **fixed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, **fixed)
    return draw(rng.uniform(0.2, 5, system.beams), seed, system)


def random_allocation(rng, snapshot, parts=("carriers", "power", "mapping")):
    system = snapshot.system
    carriers = np.full(system.beams, system.carriers_per_colour)
    power_w = beam = None
    if "carriers" in parts:
        band = 2 * system.carriers_per_colour
        for b in range(system.beams):
            carriers[b] = rng.integers(band + 1 - (carriers[b - 1] if b else 0))
    if "power" in parts:
        shares = rng.dirichlet(np.full(system.beams // 2, 2.0))
        power_w = np.minimum(shares * system.total_power_w, system.max_amplifier_power_w)
    if "mapping" in parts:
        moved = (snapshot.neighbour >= 0) & (rng.random(len(snapshot.cell)) < rng.random())
        beam = np.where(moved, snapshot.neighbour, snapshot.cell)
    return Allocation(carriers, power_w, beam)


def edge_cases():
    ring = [(200 + 30 * np.cos(a), 30 * np.sin(a)) for a in np.linspace(0, 6, 90)]
    return {
        "all in one cell": Snapshot.from_users(ring, 25),
        "one user at a centre": Snapshot.from_users([(100, 0)], 25),
        "zero demand": Snapshot.from_users(ring, 0),
        "some zero demand": Snapshot.from_users(ring, np.arange(90) % 2 * 80),
        "vast demand": Snapshot.from_users(ring, 1e7),
        "tiny demand": Snapshot.from_users(ring, 1e-4),
        "out of coverage": Snapshot.from_users([(0, 700), (250, 0)], 25),
        "no usable MODCOD": draw("ht", 0, System(rate_model="dvb-s2", margin_db=40, users=20)),
    }
