"""Measure `joint` on the presets with layouts: its NQU, its time and its gap to the bound.

Run as `python -m benchmarks.layouts`. The draws are the first of `python -m baselines.evaluate`.
"""

import argparse
import time

import numpy as np

import baselines
from baselines.policies.reference import Policy
from sat_env import Snapshot, System, draw, score
from sat_env.model.traffic.sources import PROFILES, Traffic

POLICIES = ("uniform", "map", "bw-map", "best-bw-map", "joint")
FIRST_SEED = 10**9


def draws_of(traffic: Traffic, system: System | str, count: int) -> list[Snapshot]:
    return [draw(traffic, FIRST_SEED + i, system) for i in range(count)]


def nqus(policy: Policy, snapshots: list[Snapshot]) -> np.ndarray:
    return np.array([score(snapshot, policy(snapshot)).nqu for snapshot in snapshots])


def joint_seconds(*systems: list[Snapshot]) -> np.ndarray:
    """Return the mean processor time on each system. They take turns, so load slows them alike."""
    joint = baselines.policy("joint")
    seconds = np.zeros(len(systems))
    for turn in zip(*systems, strict=True):
        for i, snapshot in enumerate(turn):
            joint(snapshot)  # Untimed, so that neither pays for the caches that the other emptied.
            started = time.process_time()
            joint(snapshot)
            seconds[i] += time.process_time() - started
    return seconds / len(systems[0])


def mean_and_error(values: np.ndarray) -> str:
    standard_error = values.std(ddof=1) / len(values) ** 0.5
    return f"{values.mean():.4f} ± {standard_error:.4f}"


def quality_cells(preset: str, traffic: str, draws: int) -> list[str]:
    snapshots = draws_of(traffic, preset, draws)
    nqu = {name: nqus(baselines.policy(name), snapshots) for name in POLICIES}
    ratio = nqu["joint"].mean() / min(nqu["map"].mean(), nqu["bw-map"].mean())
    timed = snapshots[:20]
    layout_s, row_s = joint_seconds(timed, draws_of(traffic, "paper", len(timed)))
    means = [mean_and_error(by_draw) for by_draw in nqu.values()]
    return [*means, f"{ratio:.2f}", f"{layout_s * 1e3:.0f}", f"{layout_s / row_s:.0f}"]


def bound_cells(system: System, traffic: str, draws: int) -> list[str]:
    snapshots = draws_of(traffic, system, draws)
    nqu = nqus(baselines.policy("joint"), snapshots)
    bound = np.array([baselines.lower_bound(snapshot, "joint") for snapshot in snapshots])
    with np.errstate(divide="ignore"):
        mean_gap = nqu.mean() / bound.mean() - 1
        worst_gap = (nqu / bound).max() - 1
    shown = [f"{gap:.1%}" if gap < 1 else "over 100%" for gap in (mean_gap, worst_gap)]
    return [f"{nqu.mean():.4f}", f"{bound.mean():.4f}", *shown]


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_head(*columns: str) -> None:
    print_row("System", "Traffic", *columns)
    print("|---|---|" + "--:|" * len(columns))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of each profile, for the NQUs")
    parser.add_argument("--bound-draws", type=int, default=20, help="the same, for the bounds")
    flags = parser.parse_args()
    if flags.draws < 2 or flags.bound_draws < 1:
        parser.error("--draws must be at least 2, and --bound-draws at least 1")
    print_head(*(f"`{name}`" for name in POLICIES), "Ratio", "ms", "Times the row's")
    for preset in ("3gpp", "grid"):
        for traffic in PROFILES:
            print_row(f"`{preset}`", f"`{traffic}`", *quality_cells(preset, traffic, flags.draws))
    print()
    print_head("`joint`", "Bound", "Gap", "Gap on the worst draw")
    systems = {
        "`grid` without interference": System.preset("grid", interference=False),
        "`grid`": System.preset("grid"),
        "`3gpp`": System.preset("3gpp"),
    }
    for label, system in systems.items():
        for traffic in PROFILES:
            print_row(label, f"`{traffic}`", *bound_cells(system, traffic, flags.bound_draws))


if __name__ == "__main__":
    main()
