"""The model of docs/layouts.md, written plainly, and random layouts to try the product on."""

import itertools

import numpy as np
import oracles
from scipy.special import jv

from sat_env import Allocation, BeamLayout, System, draw


def gain(system, distance_km):
    radii = np.maximum(distance_km / system.radius_km, 1e-9)
    if system.antenna == "aperture":
        return (2 * jv(1, 1.61634 * radii) / (1.61634 * radii)) ** 2
    u = 2.07123 * radii
    return (jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3) ** 2


def distances_km(places_km, others_km):
    return np.linalg.norm(places_km[:, None] - others_km[None], axis=2)


def range_km(positions_km):
    """Where a ray from the satellite first meets the Earth, by the law of sines."""
    off_nadir = np.arcsin(np.hypot(*positions_km.T) / 35_786)
    at_user = np.pi - np.arcsin(42_157 * np.sin(off_nadir) / 6371)
    return 6371 * np.sin(np.pi - at_user - off_nadir) / np.sin(off_nadir)


def snrs(system, positions_km):
    """(N, K) The SNR of every user from every beam, at uniform carrier power."""
    snr = system.peak_snr * gain(system, distances_km(positions_km, system.layout.centres_km))
    if system.layout.satellite_longitude_deg is None:
        return snr
    return snr * (35_786 / range_km(positions_km))[:, None] ** 2


def boundaries(system):
    centres_km = system.layout.centres_km
    apart = distances_km(centres_km, centres_km) / system.radius_km
    return [pair for pair in itertools.combinations(range(system.beams), 2) if apart[pair] < 2.5]


def conflicts(system):
    colour = system.layout.colour
    amplifier = system.beam_amplifier
    adjacent = boundaries(system)
    return [
        (a, b)
        for a, b in itertools.combinations(range(system.beams), 2)
        if colour[a] // 2 == colour[b] // 2 and colour[a] != colour[b]
        if (a, b) in adjacent or amplifier[a] == amplifier[b]
    ]


def sinrs(snapshot, outcome, reach=12):
    """Each served user's SINR, from the places in the band that each beam radiates on."""
    system = snapshot.system
    carriers = outcome.carriers
    amplifier = snapshot.system.beam_amplifier
    colour = system.layout.colour
    centres = system.layout.centres_km
    fed = np.maximum(np.bincount(amplifier, carriers), 1)
    power = (outcome.amplifier_power_w / fed)[amplifier] / system.carrier_power_w
    received = snrs(system, snapshot.positions_km) * power
    band = np.arange(system.carriers)
    places = [(band[::-1] if c % 2 else band)[:m] for c, m in zip(colour, carriers, strict=True)]
    near = distances_km(centres, centres) <= (reach + 1e-6) * system.radius_km
    result = np.zeros(len(received))
    for n in np.flatnonzero(outcome.carrier >= 0):
        b = outcome.serving_beam[n]
        others = [
            k
            for k in np.flatnonzero(near[b] & (colour // 2 == colour[b] // 2))
            if k != b and places[b][outcome.carrier[n]] in places[k]
        ]
        result[n] = received[n, b] / (1 + system.interference * received[n, others].sum())
    return result


def random_system(rng, most_beams=16, **fixed):
    """Beams on a lattice with holes, or anywhere in any colours; some lone, some sharing."""
    beams = int(rng.integers(1, most_beams + 1))
    radius_km = float(rng.uniform(20, 100))
    if rng.random() < 0.5:
        whole = BeamLayout.hexagonal(5, 5, radius_km * rng.choice([1.2, 3**0.5, 2]))
        kept = rng.permutation(25)[:beams]
        centres = whole.centres_km[kept]
        colour = whole.colour[kept]
        amplifier = whole.amplifier[kept] if rng.random() < 0.5 else None
    else:
        centres = rng.uniform(0, radius_km * 2 * beams**0.5, (beams, 2))
        centres[0] += radius_km * rng.choice([0, 10, 25])
        colour = rng.integers(0, 4, beams)
        amplifier = None
    seen = rng.random() < 0.5
    layout = BeamLayout(centres + seen * 500, colour, amplifier, 10.0 if seen else None)
    row = oracles.random_system(rng)
    copied = ("carriers_per_colour", "users", "neighbour_threshold_db", "demand_mbps", "rate_model")
    settings = {name: getattr(row, name) for name in copied} | {
        "radius_km": radius_km,
        "antenna": ["paper", "aperture"][rng.integers(2)],
        "interference": bool(rng.integers(4)),
    }
    return System(layout=layout, **(settings | fixed))


def random_snapshot(seed, **fixed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, **fixed)
    return draw(rng.uniform(0.2, 5, system.beams), seed, system)


def random_allocation(rng, snapshot):
    system = snapshot.system
    carriers = np.zeros(snapshot.system.beams, int)
    pairs = conflicts(system)
    for b in rng.permutation(system.beams):
        beside = [carriers[sum(pair) - b] for pair in pairs if b in pair]
        carriers[b] = rng.integers(system.carriers + 1 - max(beside, default=0))
    shares = rng.dirichlet(np.full(system.amplifiers, 2.0))
    power_w = np.minimum(shares * system.total_power_w, system.max_amplifier_power_w)
    moved = (snapshot.neighbour >= 0) & (rng.random(len(snapshot.cell)) < 0.5)
    return Allocation(carriers, power_w, np.where(moved, snapshot.neighbour, snapshot.cell))
