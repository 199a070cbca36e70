"""Random systems and traffic for pretraining, of every sort that the agent should know.

No real map is used. The order of the random draws decides what a seed trains on, so changing it
changes the agent that `python -m baselines.pretrain` gives.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from sat_env import BeamLayout, Snapshot, System
from sat_env.seam.model import MIXED, PROFILES, FloatArray, IntArray, geometry_of, hexagonal_lattice

T = TypeVar("T")

# The chances of each departure from the usual.
_UNUSUAL_SETTING_CHANCE = 0.12
_UNUSUAL_USER_SIZE_CHANCE = 0.2
_LIGHT_LOAD_CHANCE = 0.1
_RECTANGLE_CHANCE = 0.35
_OWN_AMPLIFIERS_CHANCE = 0.1
_DISTORTION_CHANCE = 0.2
_ALIKE_DEMAND_CHANCE = 0.8

_PATCH_LATTICE_SIDE = 18  # A ragged patch is cut from a square lattice with this many rows.
_FURTHEST_FROM_NADIR_KM = 3800
_WAVES = 3


def random_system(random: Generator) -> System:
    """Return a row or a layout. Each of its settings is usually a preset's, and sometimes not."""
    preset = _pick(random, {"paper": 0.4, "grid": 0.15, "3gpp": 0.45})
    changes: dict[str, Any] = {}
    if preset == "paper":
        changes["beams"] = _pick(random, {2: 0.03, 4: 0.07, 6: 0.5, 8: 0.1, 14: 0.2, 24: 0.1})
    else:
        changes["layout"] = _random_layout(random, preset)
    usual = System.preset(preset, **changes)
    unusual: dict[str, Any] = {
        "antenna": _pick(random, {"paper": 0.5, "aperture": 0.5}),
        "interference": not usual.interference,
        "carriers_per_colour": _pick(random, {1: 0.1, 2: 0.25, 3: 0.2, 6: 0.2, 8: 0.15, 16: 0.1}),
        "rate_model": _pick(random, {"dvb-s2": 0.5, "dvb-s2x": 0.5}),
        "terminal_gt_db_k": usual.terminal_gt_db_k + random.uniform(-6, 6),
        "neighbour_threshold_db": random.uniform(3, 12),
        "max_amplifier_power_w": usual.max_amplifier_power_w * _log_uniform(random, 0.55, 2),
    }
    chosen = {
        name: value for name, value in unusual.items() if random.random() < _UNUSUAL_SETTING_CHANCE
    }
    return dataclasses.replace(usual, **chosen)


def random_snapshot(random: Generator, system: System) -> Snapshot:
    """Return users that follow a profile, or lie unevenly over the beams, or gather in towns."""
    pattern = _pick(random, {"profile": 0.35, "uneven": 0.15, "towns": 0.5})
    load = _random_load(random, usual_chance=0.75 if pattern == "profile" else 0.45)
    user_size = 1.0  # A user's demand, as a multiple of the system's usual one.
    if random.random() < _UNUSUAL_USER_SIZE_CHANCE:
        user_size = _log_uniform(random, 0.5, 5)
    users = max(round(system.users * load / user_size), 2)
    if pattern == "towns":
        places = _in_towns(random, system, users)
    else:
        places = _in_discs(random, system, _beams_of_users(random, system, users, pattern))
    demand_mbps = system.mean_demand_mbps * user_size * _relative_demands(random, users)
    return Snapshot.from_users(places, demand_mbps, system)


def _random_load(random: Generator, usual_chance: float) -> float:
    """Return the total demand, as a multiple of the system's usual one."""
    if random.random() < usual_chance:
        return 1.0
    most = 1.0 if random.random() < _LIGHT_LOAD_CHANCE else 5.0
    return _log_uniform(random, 0.2, most)


def _random_layout(random: Generator, preset: str) -> BeamLayout:
    """Return a rectangle of the lattice, or a ragged patch with holes, perhaps distorted."""
    model = System.preset(preset, beams=2)
    spacing_km = math.dist(*model.beam_centres_km)
    amplifier = None
    if random.random() < _RECTANGLE_CHANCE:
        rows = random.integers(2, 9)
        columns = 2 * random.integers(1, 5)
        row, column = np.divmod(np.arange(rows * columns), columns)
        centres, colour = hexagonal_lattice(row, column)
        amplifier = np.arange(rows * columns) // 2
    else:
        centres, colour = _ragged_patch(random, round(_log_uniform(random, 7, 90)))
        if random.random() < _OWN_AMPLIFIERS_CHANCE:
            amplifier = np.arange(len(colour))
    if random.random() < _DISTORTION_CHANCE:
        # Stretch each axis, and then shift each beam a little.
        centres = centres * random.uniform(0.85, 1.25, 2)
        centres += random.normal(0, random.uniform(0, 0.2), centres.shape)
        # Some beams get a random colour. In half the layouts the chance is negative, so none does.
        stray = random.random(len(colour)) < random.uniform(-0.15, 0.15)
        if stray.any():
            colour = np.where(stray, random.integers(4, size=len(colour)), colour)
            amplifier = None
    centres_km = spacing_km * (centres - centres.mean(axis=0))
    if preset == "grid":
        return BeamLayout(centres_km, colour, amplifier)
    from_nadir_km = np.array([random.uniform(0, _FURTHEST_FROM_NADIR_KM), 0])
    return BeamLayout(centres_km + from_nadir_km, colour, amplifier, satellite_longitude_deg=0.0)


def _ragged_patch(random: Generator, beams: int) -> tuple[FloatArray, IntArray]:
    """Return the centres and colours of the beams that are roughly nearest a lattice's middle."""
    row, column = np.divmod(np.arange(_PATCH_LATTICE_SIDE**2), _PATCH_LATTICE_SIDE)
    centres, colour = hexagonal_lattice(row, column)
    distortion = np.eye(2) + random.normal(0, 0.3, (2, 2))
    offsets = (centres - centres.mean(axis=0)) @ distortion
    # Noise on the distances makes the edge ragged, and leaves holes.
    noise = random.lognormal(0, random.uniform(0, 0.5), len(colour))
    remoteness = np.hypot(*offsets.T) * noise
    kept = np.sort(np.argsort(remoteness)[:beams])
    return centres[kept], colour[kept]


def _beams_of_users(random: Generator, system: System, users: int, pattern: str) -> IntArray:
    """Return each user's beam. The beams' shares of the users follow a Dirichlet distribution."""
    if pattern == "profile":
        alphas = np.resize(PROFILES[random.choice(MIXED)], system.beams)
    else:
        alphas = np.full(system.beams, _log_uniform(random, 0.2, 20))
    return random.choice(system.beams, users, p=random.dirichlet(alphas))


def _in_discs(random: Generator, system: System, beam: IntArray) -> FloatArray:
    """Return a place in the disc of each of these beams."""
    turns, areas = random.random((2, len(beam)))
    offsets = system.radius_km * np.sqrt(areas) * np.exp(2j * np.pi * turns)
    return system.beam_centres_km[beam] + np.column_stack([offsets.real, offsets.imag])


def _in_towns(random: Generator, system: System, users: int) -> FloatArray:
    """Return users' places. Towns cluster in regions, and the sizes of both have long tails."""
    regions = max(round(system.beams * _log_uniform(random, 0.3, 4)), 2)
    middles = _in_discs(random, system, random.integers(system.beams, size=regions))
    # Some parts of a country are busier than others. A sum of random plane waves says which.
    wavenumber_per_km = _log_uniform(random, 0.1, 0.6) / system.radius_km
    waves = random.normal(0, wavenumber_per_km, (2, _WAVES))
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    busy = np.cos(middles @ waves + phases).sum(axis=1)
    size = random.lognormal(random.uniform(0, 1.2) * busy, random.uniform(0.3, 1.6))

    # Each town belongs to a region, and lies around that region's middle.
    towns = round(system.beams * _log_uniform(random, 3, 100))
    region = random.choice(regions, towns, p=size / size.sum())
    reach_km = system.radius_km * _log_uniform(random, 0.1, 1) * random.lognormal(0, 0.5, regions)
    places = middles[region] + reach_km[region, None] * random.normal(size=(towns, 2))
    outside = geometry_of(system).distance_to_nearest_km(places) > system.radius_km
    places[outside] = _in_discs(random, system, random.integers(system.beams, size=outside.sum()))

    people = 1 + random.pareto(_log_uniform(random, 0.9, 4), towns)
    return places[random.choice(towns, users, p=people / people.sum())]


def _relative_demands(random: Generator, users: int) -> FloatArray:
    """Return demands with a mean of 1: all alike, or in a few classes."""
    if random.random() < _ALIKE_DEMAND_CHANCE:
        return np.ones(users)
    classes = random.lognormal(0, 0.9, random.integers(2, 6))
    shares = random.dirichlet(2 / np.sqrt(classes))  # Larger demands tend to be rarer.
    demands = random.choice(classes, users, p=shares)
    return np.asarray(demands / demands.mean())


def _pick(random: Generator, chances: Mapping[T, float]) -> T:
    """Return one of the keys, each with its chance."""
    index = random.choice(len(chances), p=list(chances.values()))
    return list(chances)[index]


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return low * math.exp(random.random() * math.log(high / low))
