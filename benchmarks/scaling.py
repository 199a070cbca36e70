"""Compare the time and memory of ten times the beams, on a row and on the preset "3gpp".

Run as `python -m benchmarks.scaling` (Linux: it reads the peak of resident memory from /proc).
Give `paper` or `3gpp` to measure only that system, or `bound` for the lower bound on long rows.
"""

import functools
import multiprocessing
import os
import re
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gymnasium
import numpy as np

import baselines
from baselines.policies.reference import REFERENCE
from benchmarks.timing import least_seconds
from sat_env import Allocation, System, draw, score

POLICIES = [name for name in REFERENCE if name not in ("uniform", "bw-pow", "hold", "joint-sticky")]


class Comparison(NamedTuple):
    """Two sizes of a preset, and the tasks to measure on both."""

    few_beams: int
    many_beams: int
    tasks: list[str]


SYSTEMS = {
    "paper": Comparison(60, 600, ["draw", "score", "environment", *POLICIES]),
    "3gpp": Comparison(64, 640, ["draw", "score", "environment", "joint"]),
}


def task(preset: str, name: str, beams: int) -> Callable[[], object]:
    system = System.preset(preset, beams=beams)
    snapshot = draw("ht", 0, system)
    if name == "draw":
        return functools.partial(draw, "ht", 0, system)
    if name == "score":
        return functools.partial(score, snapshot, Allocation(np.full(beams, 4)))
    if name == "environment":
        env_id = "BeamRow-v0" if system.layout is None else "BeamGrid-v0"

        def episodes() -> None:
            env = gymnasium.make(env_id, system=system, disable_env_checker=True)
            env.action_space.seed(0)
            for seed in range(10):
                env.reset(seed=seed)
                env.step(env.action_space.sample())

        return episodes
    return functools.partial(baselines.policy(name), snapshot)


def status_kib(field: str) -> int:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def extra_kib(preset: str, name: str, beams: int) -> int:
    """Return how far one call raises resident memory, which counts compiled code's too."""
    task(preset, name, 6)()
    run = task(preset, name, beams)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = status_kib("VmRSS")
    run()
    return status_kib("VmHWM") - before


def allocated_kib(run: Callable[[], object]) -> float:
    """Return the exact peak of what Python, NumPy and numba allocate, without Clarabel's own."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1024


def print_table(preset: str) -> None:
    few, many, names = SYSTEMS[preset]
    columns = f"Time at {many}, ms | Ratio | Allocated at {many}, MiB | Ratio | Resident ratio"
    print(f"\n| `{preset}` | {columns} |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in names:
        rivals = {str(beams): task(preset, name, beams) for beams in (few, many)}
        short_s, long_s = least_seconds(rivals, rounds=5).values()
        short_kib, long_kib = map(allocated_kib, rivals.values())
        resident = ""
        if short_kib > 1024:  # Below that, the system counts resident memory too coarsely.
            with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
                cases = [(preset, name, few), (preset, name, many)]
                short, long = pool.starmap(extra_kib, cases, chunksize=1)
            resident = f"{long / short:.1f}"
        times = f"{long_s * 1e3:.0f} | {long_s / short_s:.1f}"
        memory = f"{long_kib / 1024:.1f} | {long_kib / short_kib:.1f} | {resident}"
        print(f"| `{name}` | {times} | {memory} |", flush=True)


def print_bound() -> None:
    """Time the bound on 2,000 beams, between two halves of ten draws of 200."""

    def measured(seed: int, beams: int) -> tuple[float, float]:
        """Return the bound's seconds, and how far `joint` is above it."""
        snapshot = draw("ht", seed, System(beams=beams))
        started = time.process_time()
        bound = baselines.lower_bound(snapshot, "joint")
        seconds = time.process_time() - started
        return seconds, score(snapshot, baselines.policy("joint")(snapshot)).nqu / bound - 1

    measured(0, 6)
    first = [measured(seed, 200) for seed in range(5)]
    long_s, long_gap = measured(0, 2000)
    second = [measured(seed, 200) for seed in range(5, 10)]
    short_s, short_gap = np.mean(first + second, axis=0)
    print(f"\nThe bound takes {short_s:.1f} s on 200 beams and {long_s:.1f} s on 2,000", end=" ")
    print(f"(ratio {long_s / short_s:.1f}); joint is {short_gap:.2%} and {long_gap:.2%} above it.")


def main() -> None:
    # Makes the children's allocator take every block of a page or more afresh from the system.
    os.environ.update(
        MALLOC_MMAP_THRESHOLD_="4096", MALLOC_TRIM_THRESHOLD_="0", MALLOC_TOP_PAD_="0"
    )
    for name in sys.argv[1:] or (*SYSTEMS, "bound"):
        if name == "bound":
            print_bound()
        else:
            print_table(name)


if __name__ == "__main__":
    main()
