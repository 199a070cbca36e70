"""How an evaluation's time and memory grow with its draws: `python -m benchmarks.study`.

The policy is `uniform`, which costs next to nothing, so what is measured is the evaluation itself.
Times are of the processor, over all processes, so that other work on the machine counts little.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import baselines
import sat_env
from baselines.evaluation.report.folder import write_report
from baselines.evaluation.request.flags import build_parser, study_from
from baselines.evaluation.runner import run_study
from baselines.evaluation.workers.starting import end_template

_PROCESSES = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def processor_s() -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, _PROCESSES))


class Figures(NamedTuple):
    """What a saved run and its report take."""

    run_s: float
    report_s: float
    peak_mb: float
    stored_mb: float


def evaluate(draws: int) -> Figures:
    flags = ["--policy=uniform", "--traffic=hs", f"--draws={draws}", "--seed=1000"]
    study = study_from(build_parser().parse_args(flags))
    with tempfile.TemporaryDirectory() as folder:
        start = processor_s()
        results = run_study(study, command="benchmark", jobs=1, out=folder, progress=False)
        end_template()
        computed = processor_s()
        write_report(results, Path(folder))
        stored = sum(path.stat().st_size for path in Path(folder).glob("results/*"))
    peak = sum(resource.getrusage(who).ru_maxrss for who in _PROCESSES)
    peak *= 1 if sys.platform == "darwin" else 1024
    return Figures(computed - start, processor_s() - computed, peak / 1e6, stored / 1e6)


def plain_loop_s(draws: int) -> float:
    """Return the seconds that one draw takes with no evaluation around it."""
    policy = baselines.policy("uniform")

    def decide_and_score(seed: int) -> None:
        snapshot = sat_env.draw("hs", seed)
        sat_env.score(snapshot, policy(snapshot))

    decide_and_score(0)  # This loads the kernels.
    start = time.process_time()
    for seed in range(1, draws + 1):
        decide_and_score(seed)
    return (time.process_time() - start) / draws


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000, help="of the smaller run")
    few = parser.parse_args().draws
    plain_s = plain_loop_s(few)  # First, so that no run below has to compile.
    # A new process for each run, since peak memory never falls.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        small, large = pool.map(evaluate, (few, 10 * few))
    print("   draws     run s  report s   peak MB stored MB")
    for draws, figures in ((few, small), (10 * few, large)):
        print(f"{draws:8,}" + "".join(f"{figure:10.1f}" for figure in figures))
    print(f"ten times the draws take {large.run_s / small.run_s:.1f} times as long")
    more_peak_mb = large.peak_mb - small.peak_mb
    more_stored_mb = large.stored_mb - small.stored_mb
    print(f"memory grows by {more_peak_mb:.1f} MB, stored results by {more_stored_mb:.1f}")
    draw_s = (large.run_s - small.run_s) / (9 * few)
    print(f"a draw takes {1e3 * draw_s:.2f} ms, {draw_s / plain_s:.1f} times a plain loop's")


if __name__ == "__main__":
    main()
