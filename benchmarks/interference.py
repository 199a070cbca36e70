"""Measure how much NQU the paper leaves out by neglecting co-channel interference.

Run as `python -m benchmarks.interference`. Each allocation is scored with it and without.
"""

import dataclasses
import functools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import baselines
from baselines.policies.reference import PAPER_METHODS
from sat_env import System, draw, score
from sat_env.model.traffic.sources import PROFILES

DRAWS = 500


def cell(name: str, traffic: str) -> str:
    """Return the mean NQU that interference adds, its 95% interval, and its share of the NQU."""
    policy = baselines.policy(name)
    noisy = System(interference=True)
    without = np.empty(DRAWS)
    with_interference = np.empty(DRAWS)
    for seed in range(DRAWS):
        snapshot = draw(traffic, seed)
        allocation = policy(snapshot)
        without[seed] = score(snapshot, allocation).nqu
        with_interference[seed] = score(dataclasses.replace(snapshot, system=noisy), allocation).nqu
    added = with_interference - without
    interval = 1.96 * added.std(ddof=1) / DRAWS**0.5
    return f"{added.mean():.5f} ± {interval:.5f} ({added.mean() / without.mean():.2%})"


def main() -> None:
    print("| Policy |", " | ".join(f"`{traffic}`" for traffic in PROFILES), "|\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in (*PAPER_METHODS, "joint"):
            cells = pool.map(functools.partial(cell, name), PROFILES)
            print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
