"""Time the long waits against another checkout: `python -m benchmarks.waiting FOLDER` (Unix).

They are the first step and the first `joint` decision on an empty cache, and then the whole command
that prints the paper's tables. Both checkouts run at once on one core, and the quicker repeats
until the slower has finished, so that a drifting processor slows them alike. Times are processor
time, with that of the commands' workers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]

FIRST_USE = """
import time, gymnasium, baselines, sat_env
start = time.process_time()
env = gymnasium.make("sat_env:BeamRow-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
stepped = time.process_time()
baselines.policy("joint")(sat_env.draw("hs", 0))
print(stepped - start, time.process_time() - stepped)
"""


class Checkout:
    """A copy of the project, with a separate cache."""

    def __init__(self, root: Path, scratch: str) -> None:
        self._root = root.resolve()
        self._scratch = scratch
        self._cache = ""

    def first_use(self) -> list[float]:
        """Return the seconds of the first step, and of the first draw and decision after it."""
        self._cache = tempfile.mkdtemp(dir=self._scratch)
        printed, _ = self._python("-c", FIRST_USE)
        return [float(word) for word in printed.split()]

    def tables(self, draws: int) -> list[float]:
        """Return the seconds of the command that prints the paper's tables."""
        _, seconds = self._python("-m", "baselines.evaluate", "--jobs=1", f"--draws={draws}")
        return [seconds]

    def further_draws(self) -> list[float]:
        """Return the seconds that 10,000 further draws of `uniform` add to an evaluation."""
        flags = ("--jobs=1", "--policy=uniform", "--traffic=hs", "--seed=1000")
        _, few_s = self._python("-m", "baselines.evaluate", *flags, "--draws=1000")
        _, many_s = self._python("-m", "baselines.evaluate", *flags, "--draws=31000")
        return [(many_s - few_s) / 3]

    def _python(self, *words: str) -> tuple[str, float]:
        """Run Python on this checkout, and return what it printed and its processor time."""
        command = [sys.executable, "-P", *words]
        environment = os.environ | {"PYTHONPATH": str(self._root), "NUMBA_CACHE_DIR": self._cache}
        with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as notes:
            process = subprocess.Popen(command, env=environment, stdout=printed, stderr=notes)
            _, process.returncode, usage = os.wait4(process.pid, 0)
            printed.seek(0)
            notes.seek(0)
            if process.returncode:
                raise RuntimeError(f"the command failed in {self._root}:\n{notes.read()}")
            return printed.read(), usage.ru_utime + usage.ru_stime


def race(
    checkouts: list[Checkout], task: Callable[[Checkout], list[float]], names: list[str]
) -> None:
    """Run a task in both checkouts until each has finished it once, and print the mean times."""
    runs: list[list[list[float]]] = [[] for _ in checkouts]

    def repeat(checkout: Checkout, its_runs: list[list[float]]) -> None:
        try:
            while not all(runs):
                its_runs.append(task(checkout))
        except RuntimeError:
            its_runs.append([])  # This lets the other stop.
            raise

    with ThreadPoolExecutor(len(checkouts)) as pool:
        list(pool.map(repeat, checkouts, runs))
    means_here, means_there = (np.mean(its_runs, axis=0) for its_runs in runs)
    for name, here, there in zip(names, means_here, means_there, strict=True):
        print(f"{name:28}{here:9.1f}{there:9.1f}{here / there:8.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--draws", type=int, default=500, help="for the tables; 0 leaves them out")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        checkouts = [Checkout(root, scratch) for root in (ROOT, args.other)]
        print(f"{'seconds':28}{'here':>9}{'there':>9}{'ratio':>8}")
        race(checkouts, Checkout.first_use, ["first step", "first joint decision"])
        if args.draws:
            for checkout in checkouts:
                checkout.tables(2)  # This compiles the rest.
            race(checkouts, lambda checkout: checkout.tables(args.draws), ["the paper's tables"])


if __name__ == "__main__":
    main()
