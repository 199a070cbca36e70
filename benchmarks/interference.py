"""Measure how much NQU is left out with all co-channel interference, or with that from afar.

Run as `python -m benchmarks.interference [paper] [reach]`. `paper` scores each allocation on the
row with interference and without. `reach` lifts the limit on its reach, on `3gpp`.
"""

import dataclasses
import functools
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import baselines
from baselines.policies.reference import PAPER_METHODS
from sat_env import System, draw, score
from sat_env.model.traffic.sources import PROFILES

DRAWS = 500
REACH_DRAWS = 20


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


def paper() -> None:
    print("| Policy |", " | ".join(f"`{traffic}`" for traffic in PROFILES), "|\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in (*PAPER_METHODS, "joint"):
            cells = pool.map(functools.partial(cell, name), PROFILES)
            print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


def reach_cells(beams: int) -> list[str]:
    """Return `joint`'s NQU with the default reach and with none, and what the second costs."""
    joint = baselines.policy("joint")
    systems = [
        System.preset("3gpp", beams=beams, interference_reach=reach) for reach in (None, math.inf)
    ]
    nqu = np.empty((len(systems), REACH_DRAWS))
    seconds = np.zeros(len(systems))
    for seed in range(REACH_DRAWS):
        for i, system in enumerate(systems):
            snapshot = draw("hs", seed, system)
            allocation = joint(snapshot)
            nqu[i, seed] = score(snapshot, allocation).nqu
            started = time.process_time()
            score(snapshot, allocation)
            seconds[i] += time.process_time() - started
    near, whole = nqu.mean(axis=1)
    interval = 1.96 * np.diff(nqu, axis=0).std(ddof=1) / REACH_DRAWS**0.5
    rise = f"{whole / near - 1:.1%} ± {interval / near:.1%}"
    return [f"{near:.4f}", f"{whole:.4f}", rise, f"{seconds[1] / seconds[0]:.1f}"]


def reach() -> None:
    print("| Beams | NQU within 12 R | NQU with all beams | Rise | Time of `score`, as a ratio |")
    print("|--:|--:|--:|--:|--:|")
    for beams in (64, 144, 256):
        print(f"| {beams} |", " | ".join(reach_cells(beams)), "|", flush=True)


if __name__ == "__main__":
    measurements = {"paper": paper, "reach": reach}
    for name in sys.argv[1:] or measurements:
        measurements[name]()
