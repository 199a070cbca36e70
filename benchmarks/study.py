"""How an evaluation's time and memory grow with its draws: `python -m benchmarks.study`.

The policy is `uniform`, which costs next to nothing, so what is measured is the evaluation itself.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baselines
import sat_env


def evaluate(draws: int, folder: Path) -> tuple[float, float]:
    """Return the seconds and the peak megabytes (of its largest process) of a whole command."""
    command = [sys.executable, "-m", "baselines.evaluate", "--policy=uniform", "--traffic=hs"]
    command += [f"--draws={draws}", "--seed=1000", "--jobs=1", f"--out={folder}"]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"this failed: {' '.join(command)}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, peak_bytes / 1e6


def plain_loop_s(draws: int) -> float:
    """Return the seconds that one draw takes with no evaluation around it."""
    policy = baselines.policy("uniform")
    start = 0.0
    for seed in range(-1, draws):
        snapshot = sat_env.draw("hs", seed + 1)
        sat_env.score(snapshot, policy(snapshot))
        start = start or time.perf_counter()  # The first one loads the kernels.
    return (time.perf_counter() - start) / draws


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000, help="of the smaller run")
    few = parser.parse_args().draws
    seconds, peak_mb, stored_mb = {}, {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        evaluate(1, Path(scratch, "warm"))
        print(f"{'draws':>8} {'seconds':>8} {'peak MB':>8} {'stored MB':>10}")
        for draws in (1, few, 10 * few):
            folder = Path(scratch, str(draws))
            seconds[draws], peak_mb[draws] = evaluate(draws, folder)
            stored_mb[draws] = sum(path.stat().st_size for path in folder.glob("results/*")) / 1e6
            print(
                f"{draws:8,} {seconds[draws]:8.1f} {peak_mb[draws]:8.0f} {stored_mb[draws]:10.1f}"
            )
    many = 10 * few
    net = (seconds[many] - seconds[1]) / (seconds[few] - seconds[1])
    draw_s = (seconds[many] - seconds[few]) / (many - few)
    print(f"ten times the draws take {seconds[many] / seconds[few]:.1f} times as long")
    print(f"  or {net:.1f} times, without the start and the figures")
    print(f"memory grows by {peak_mb[many] - peak_mb[few]:.1f} MB,", end=" ")
    print(f"the stored results by {stored_mb[many] - stored_mb[few]:.1f} MB")
    print(
        f"a draw takes {1e3 * draw_s:.2f} ms, {draw_s / plain_loop_s(few):.1f} times a plain loop's"
    )


if __name__ == "__main__":
    main()
