"""A user's traffic, reward and observation, for the tests of the environments."""

import numpy as np

from sat_env import Snapshot, System


def fleet(random, system):
    centres = system.beam_centres_km[random.integers(system.beams, size=random.integers(20, 60))]
    places = centres + random.normal(0, 25, centres.shape)
    return Snapshot.from_users(places, random.uniform(20, 300, len(places)), system)


def voyage(random, system):
    return [fleet(random, system) for _ in range(random.integers(2, 5))]


def thrift(snapshot, allocation, outcome):
    return outcome.rate_mbps.sum() / 1000 - allocation.amplifier_power_w.sum() / 100


def loads(snapshot):
    counts = np.bincount(snapshot.cell, minlength=snapshot.system.beams)
    return np.stack([counts, np.bincount(snapshot.cell, snapshot.snr, len(counts))], axis=1)


def listed(count=3):
    return [fleet(np.random.default_rng(seed), System()) for seed in range(count)]
