"""Compare the native scheduler with SCIP, and with the pooled bound.

Run as `python -m benchmarks.scheduler`. SCIP takes about a minute for each of six draws.
"""

from collections import Counter

import numpy as np

import baselines
from baselines.policies.paper import scip
from baselines.policies.reference import PAPER_METHODS
from sat_env import draw, score
from sat_env.model.traffic.sources import PROFILES


def against_the_bound(draws: int) -> None:
    snapshots = [draw(traffic, seed) for traffic in PROFILES for seed in range(draws)]
    print(f"NQU above the pooled bound, {len(snapshots)} draws:    mean    worst  above 3e-4")
    for name in ("uniform", *PAPER_METHODS, "joint"):
        policy = baselines.policy(name)
        gaps = np.array([score(s, policy(s)).scheduling_gap for s in snapshots])
        print(f"{name:38}{gaps.mean():9.1e}{gaps.max():9.1e}{(gaps > 3e-4).sum():12}", flush=True)


def against_scip(draws: int) -> None:
    print("bw-map's allocation      native NQU    SCIP NQU  SCIP's status by beam")
    for traffic in PROFILES:
        for seed in range(draws):
            snapshot = draw(traffic, seed)
            allocation = baselines.policy("bw-map")(snapshot)
            native = score(snapshot, allocation)
            scheduled, reports = scip.schedule(snapshot, allocation)
            statuses = dict(Counter(report.status for report in reports))
            scores = f"{native.nqu:12.6f}{score(snapshot, scheduled).nqu:12.6f}"
            print(f"{f'{traffic}, seed {seed}':23}{scores}  {statuses}", flush=True)


if __name__ == "__main__":
    against_the_bound(draws=200)
    against_scip(draws=2)
