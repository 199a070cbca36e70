"""Time the short waits against another checkout: `python -m benchmarks.iterating FOLDER`.

The two checkouts take turns. Times are on the wall clock, since they span several processes, so
run this on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
NAMES = ("compare on 20 draws, again", "each further draw", "evaluate --draws 2 --out")

COMPARISONS = """
import time, baselines, sat_env

def lean(snapshot):
    return sat_env.Allocation([3] * 6)

def seconds(policy, draws, jobs):
    start = time.perf_counter()
    baselines.compare(policy, "hs", draws=draws, seed=1000, jobs=jobs, progress=False)
    return time.perf_counter() - start

seconds(lean, 20, None)
again = seconds(lean, 20, None)
further = (seconds("uniform", 6000, 1) - seconds("uniform", 1000, 1)) / 5000
print(again, further)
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

    comparisons_s = map(float, python("-c", COMPARISONS).split())
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python("-m", "baselines.evaluate", "--draws=2", f"--out={folder}")
        return [*comparisons_s, time.perf_counter() - start]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    rounds = [[waits_s(ROOT), waits_s(args.other)] for _ in range(args.rounds + 1)]
    timed = rounds[1:]  # The first round compiles.
    print(f"{'median ms':28}{'here':>10}{'there':>10}{'ratio':>8}")
    for name, here, there in zip(NAMES, *np.median(timed, axis=0), strict=True):
        print(f"{name:28}{1e3 * here:10.2f}{1e3 * there:10.2f}{here / there:8.2f}")


if __name__ == "__main__":
    main()
