"""Put each hand-written engine beside the library that a user would pick instead.

Run as `python -m benchmarks.peers [genetic] [scheduler] [joint]`; the first needs `pip install
pymoo`. Each library gets the same problem and stops as soon as it matches our answer, so it never
pays for finding out that it has converged. Times are processor time.
"""

import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import baselines
from baselines.policies.paper import genes, genetic
from benchmarks import scip_models
from sat_env import Snapshot, draw, score
from sat_env.model.traffic.sources import PROFILES

T = TypeVar("T")

SEED = 1001 * 10**9
PYMOO_LIMIT_S, BEAM_LIMIT_S, JOINT_LIMIT_S = 1.0, 5.0, 20.0


def timed(call: Callable[..., T], *arguments: Any, repeats: int = 1) -> tuple[T, float]:
    """Return what a call returns, and its mean seconds."""
    started = time.process_time()
    results = [call(*arguments) for _ in range(repeats)]
    return results[-1], (time.process_time() - started) / repeats


def pymoo_reaches(snapshot: Snapshot, target: float, population: int) -> bool:
    """Run pymoo's GA until its cost is `target`, with our founders and our compiled repair."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.core.repair import Repair

    started, beams = time.process_time(), snapshot.system.beams
    problem, founders = genes.beam_problem(snapshot)
    random = np.zeros(1, np.uint64)

    class Cost(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict[str, Any]) -> None:
            out["F"] = np.empty(len(rows))
            genes.rate(problem, rows.T.copy(), out["F"])

    class Feasible(Repair):
        def _do(self, _: Any, rows: np.ndarray, **keywords: Any) -> np.ndarray:
            columns = rows.T.copy()
            columns[:beams] = columns[:beams].round()
            genes.repair(problem, columns, 0, np.empty(len(rows)), random)
            return columns.T

    first = problem.upper * np.random.default_rng(0).random((population, len(problem.upper)))
    first[: len(founders)] = np.minimum(founders, problem.upper)
    search = GA(population, sampling=first, repair=Feasible(), eliminate_duplicates=False)
    cost = Cost(len(problem.upper), xl=0.0, xu=np.maximum(problem.upper, 1e-9))
    search.setup(cost, termination=("n_gen", 10**6), seed=0)
    while time.process_time() - started < PYMOO_LIMIT_S:
        search.next()
        if search.opt[0].F[0] <= target:
            return True
    return False


def genetic_algorithm() -> None:
    def evolve(snapshot: Snapshot) -> float:
        problem, founders = genes.beam_problem(snapshot)
        best, cost = genetic.evolve(problem, founders, np.zeros(1, np.uint64)), np.empty(1)
        genes.rate(problem, best[:, None].copy(), cost)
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
        figures = "".join(f"{each:8.1f}" for each in np.percentile(ratios, [50, 25, 75]))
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
        problem = snapshot, start, 1.01 * ours, JOINT_LIMIT_S
        (found, status), theirs_s = timed(scip_models.whole, *problem)
        theirs = np.nan if found is None else score(snapshot, found).nqu
        times = f"{ours_s * 1e3:8.1f}{theirs_s:10.1f}{theirs_s / ours_s:8,.0f}"
        nqus = f"{ours:9.4f}{start.nqu:11.4f}{theirs:12.4f}"
        print(f"{seed - SEED:6}{times}{nqus}  {status}", flush=True)


if __name__ == "__main__":
    comparisons = {"genetic": genetic_algorithm, "scheduler": scheduler, "joint": joint}
    for name in sys.argv[1:] or comparisons:
        comparisons[name]()
        print()
