"""Time the short waits against another checkout: `python -m benchmarks.iterating FOLDER`.

The two checkouts take turns. Times are on the wall clock, since they span several processes, so
run this on an idle machine. The cost of further draws is processor time, taken as in `waiting.py`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.waiting import Checkout, race

ROOT = Path(__file__).parents[1]
NAMES = ("compare on 20 draws, again", "evaluate --draws 2 --out")

COMPARISONS = """
import time, baselines, sat_env

def lean(snapshot):
    return sat_env.Allocation([3] * 6)

for _ in range(2):
    start = time.perf_counter()
    baselines.compare(lean, "hs", draws=20, seed=1000, progress=False)
print(time.perf_counter() - start)
"""


def waits_s(checkout: Path) -> list[float]:
    """Return the seconds of each wait in `NAMES`."""

    def python(*words: str) -> str:
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        command = [sys.executable, "-P", *words]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"the command failed in {checkout}:\n{done.stderr}")
        return done.stdout

    comparison_s = float(python("-c", COMPARISONS))
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python("-m", "baselines.evaluate", "--draws=2", f"--out={folder}")
        return [comparison_s, time.perf_counter() - start]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    rounds = [[waits_s(ROOT), waits_s(args.other)] for _ in range(args.rounds + 1)]
    timed = rounds[1:]  # The first round compiles.
    print(f"{'seconds':28}{'here':>9}{'there':>9}{'ratio':>8}")
    for name, here, there in zip(NAMES, *np.median(timed, axis=0), strict=True):
        print(f"{name:28}{here:9.1f}{there:9.1f}{here / there:8.2f}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    checkouts = [Checkout(root, scratch="") for root in (ROOT, args.other)]
    race(checkouts, Checkout.further_draws, ["10,000 further draws"])


if __name__ == "__main__":
    main()
