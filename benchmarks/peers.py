"""Put each hand-written engine beside the library that a user would pick instead.

Run as `python -m benchmarks.peers [genetic] [scheduler] [joint]`; the first needs `pip install
pymoo`. Each library gets the same problem and stops as soon as it matches our answer, so it never
pays for finding out that it has converged. Times are processor time.
"""

import sys
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import baselines
from baselines.policies.paper import genes, genetic
from benchmarks import scip_models
from sat_env import Snapshot, draw, score
from sat_env.model.traffic.sources import PROFILES

T = TypeVar("T")

SEED = 1001 * 10**9
PYMOO_LIMIT_S = 1.0
BEAM_LIMIT_S = 5.0
JOINT_LIMIT_S = 20.0


def timed(call: Callable[..., T], *arguments: object, repeats: int = 1) -> tuple[T, float]:
    """Return what a call returns, and its mean seconds."""
    started = time.process_time()
    results = [call(*arguments) for _ in range(repeats)]
    return results[-1], (time.process_time() - started) / repeats


def pymoo_reaches(snapshot: Snapshot, target: float, population: int) -> bool:
    """Run pymoo's GA until its cost is `target`, with our founders and our compiled repair."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.core.repair import Repair

    started = time.process_time()
    beams = snapshot.system.beams
    inputs, founders = genes.genetic_input(snapshot)
    random = np.zeros(1, np.uint64)

    class Cost(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict[str, np.ndarray]) -> None:
            out["F"] = np.empty(len(rows))
            genes.rate(inputs, rows.T.copy(), out["F"])

    class Feasible(Repair):
        def _do(self, _: object, rows: np.ndarray, **keywords: object) -> np.ndarray:
            columns = rows.T.copy()
            columns[:beams] = columns[:beams].round()
            genes.repair(inputs, columns, 0, np.empty(len(rows)), random)
            return columns.T

    first = inputs.upper * np.random.default_rng(0).random((population, len(inputs.upper)))
    first[: len(founders)] = np.minimum(founders, inputs.upper)
    search = GA(population, sampling=first, repair=Feasible(), eliminate_duplicates=False)
    cost = Cost(len(inputs.upper), xl=0.0, xu=np.maximum(inputs.upper, 1e-9))
    search.setup(cost, termination=("n_gen", 10**6), seed=0)
    while time.process_time() - started < PYMOO_LIMIT_S:
        search.next()
        if search.opt[0].F[0] <= target:
            return True
    return False


def genetic_algorithm() -> None:
    def evolve(snapshot: Snapshot) -> float:
        inputs, founders = genes.genetic_input(snapshot)
        best = genetic.evolve(inputs, founders, np.zeros(1, np.uint64))
        cost = np.empty(1)
        genes.rate(inputs, best[:, None].copy(), cost)
        return float(cost[0])

    snapshots = [draw(traffic, SEED + i) for traffic in PROFILES for i in range(10)]
    pymoo_reaches(snapshots[0], evolve(snapshots[0]), 100)  # This compiles and imports.
    print(f"pymoo, to within 0.1% of our cost, on {len(snapshots)} draws")
    print("population  reached  our ms  pymoo's time over ours: median and quartiles")
    for population in (100, 400):
        rows = []
        for snapshot in snapshots:
            cost, ours_s = timed(evolve, snapshot)
            reached, theirs_s = timed(pymoo_reaches, snapshot, 1.001 * cost, population)
            rows.append((reached, ours_s, theirs_s / ours_s))
        matched, seconds, ratios = np.transpose(rows)
        figures = "".join(f"{ratio:8.1f}" for ratio in np.percentile(ratios, [50, 25, 75]))
        print(f"{population:10}{matched.sum():9.0f}{np.median(seconds) * 1e3:8.1f}{figures}")


def scheduler() -> None:
    print(f"SCIP, to within 1e-4 of our NQU, with {BEAM_LIMIT_S:g} s a beam")
    print("draw  our ms  SCIP's s     ratio  beams reached")
    for traffic in PROFILES:
        snapshot = draw(traffic, SEED)
        allocation = baselines.policy("bw-map")(snapshot)
        score(snapshot, allocation)
        outcome, ours_s = timed(score, snapshot, allocation, repeats=200)
        reached, theirs_s = timed(scip_models.match_schedule, snapshot, outcome, 1e-4, BEAM_LIMIT_S)
        times = f"{ours_s * 1e3:8.2f}{theirs_s:10.1f}{theirs_s / ours_s:10,.0f}"
        print(f"{traffic:4}{times}  {sum(reached)} of {len(reached)}", flush=True)


def joint() -> None:
    print(f"SCIP on the whole problem, to within 1% of joint's NQU, with {JOINT_LIMIT_S:g} s")
    print("  draw  our ms  SCIP's s   ratio  our NQU  its start  SCIP's NQU  SCIP's status")
    policy = baselines.policy("joint")
    for seed in range(SEED, SEED + 3):
        snapshot = draw("ht", seed)
        ours = score(snapshot, policy(snapshot)).nqu
        _, ours_s = timed(policy, snapshot, repeats=20)
        start = score(snapshot, baselines.policy("bw-map")(snapshot))
        answer, theirs_s = timed(scip_models.whole, snapshot, start, 1.01 * ours, JOINT_LIMIT_S)
        found, status = answer
        theirs = np.nan if found is None else score(snapshot, found).nqu
        times = f"{ours_s * 1e3:8.1f}{theirs_s:10.1f}{theirs_s / ours_s:8,.0f}"
        nqus = f"{ours:9.4f}{start.nqu:11.4f}{theirs:12.4f}"
        print(f"{seed - SEED:6}{times}{nqus}  {status}", flush=True)


if __name__ == "__main__":
    comparisons = {"genetic": genetic_algorithm, "scheduler": scheduler, "joint": joint}
    for name in sys.argv[1:] or comparisons:
        comparisons[name]()
        print()
