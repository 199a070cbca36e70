"""Measure how much NQU the paper leaves out by neglecting co-channel interference.

Run as `python -m benchmarks.interference`. Each allocation is scored with it and without.
"""

import dataclasses

import joblib
import numpy as np

import baselines
from baselines.policies.reference import PAPER_METHODS
from sat_env import System, draw, score
from sat_env.model.traffic.sources import PROFILES

DRAWS = 500


def cell(name: str, traffic: str) -> str:
    policy, noisy = baselines.policy(name), System(interference=True)
    without, added = np.empty((2, DRAWS))
    for seed in range(DRAWS):
        snapshot = draw(traffic, seed)
        allocation = policy(snapshot)
        without[seed] = score(snapshot, allocation).nqu
        added[seed] = score(dataclasses.replace(snapshot, system=noisy), allocation).nqu
    added -= without
    interval = 1.96 * added.std(ddof=1) / DRAWS**0.5
    return f"{added.mean():.5f} ± {interval:.5f} ({added.mean() / without.mean():.2%})"


def main() -> None:
    print("| Policy |", " | ".join(f"`{traffic}`" for traffic in PROFILES), "|\n|---|---|---|---|")
    with joblib.Parallel(n_jobs=-1) as parallel:
        for name in (*PAPER_METHODS, "joint"):
            cells = parallel(joblib.delayed(cell)(name, traffic) for traffic in PROFILES)
            print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
