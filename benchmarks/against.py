"""Time this checkout against another, side by side: `python -m benchmarks.against FOLDER`.

Make the other with `git worktree add FOLDER bcc1528`. Each runs in a process of its own, and the
two take turns at each task. Times are processor time, and only public names are used, so that
this file runs on the code of any release.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import baselines
import sat_env
from sat_env import Allocation, System

ROOT = Path(__file__).parents[1]
STATIC = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
GRID = "sat_env:BeamGrid-v0"
HOPPING = "sat_env:BeamHopping-v0"
POLICIES = ("pow", "bw", "bw-pow", "map", "bw-map", "pow-weighted", "best-bw-map", "joint")
SEED = 1001 * 10**9

TURN_S = 0.03
"""A task is repeated for this long in each turn."""

Task = Callable[[], object]


def stepping(env_id: str, num_envs: int = 0, **keywords: Any) -> Task:
    """Return a step of a batch or, without `num_envs`, a reset and a step of one environment."""
    env: gymnasium.Env | gymnasium.vector.VectorEnv
    if num_envs:
        env = gymnasium.make_vec(env_id, num_envs=num_envs, threads=1, **keywords)
    else:
        env = gymnasium.make(env_id, **keywords)
    env.reset(seed=SEED)
    env.action_space.seed(0)
    action = env.action_space.sample()
    action[..., -1] = -0.5  # "Change nothing" would skip the decoding.

    def step() -> None:
        if not num_envs:  # A batch resets itself.
            env.reset()
        env.step(action)

    return step


def drawing(beams: int | None = None) -> Task:
    if beams is None:
        return lambda: sat_env.draw("ht", SEED)
    return lambda: sat_env.draw("ht", SEED, System(beams=beams))


def on_draws(use: Callable[[sat_env.Snapshot], object], beams: int = 6) -> Task:
    draws = 3 if beams == 6 else 1
    snapshots = [sat_env.draw("mixed", SEED + i, System(beams=beams)) for i in range(draws)]
    return lambda: [use(snapshot) for snapshot in snapshots]


def on_3gpp(name: str) -> Task:
    policy = baselines.policy(name)
    snapshot = sat_env.draw("hs", SEED, "3gpp")
    return lambda: policy(snapshot)


def hopping_decision(name: str) -> Task:
    policy = baselines.policy(name)
    waiting_mbit = np.random.default_rng(0).exponential(0.3, (19, 10))
    queues = sat_env.Queues(sat_env.draw("hs", SEED, "hopping"), waiting_mbit)
    return lambda: policy(queues)


def deadline_under_way(cells: int) -> Task:
    """Return a decision of `deadline`, on the queues that it has left after 30 slots."""
    policy = baselines.policy("deadline")
    env: Any = gymnasium.make(HOPPING, system=System.preset("hopping", beams=cells)).unwrapped
    env.reset(seed=SEED)
    for _ in range(30):
        env.step(env.encode(policy(env.queues)))
    queues = env.queues
    return lambda: policy(queues)


def papers_tables() -> Task:
    """Return the work behind the paper's tables: its five methods, on draws of each profile."""
    policies = [baselines.policy(name) for name in ("pow", "bw", "bw-pow", "map", "bw-map")]
    snapshots = [sat_env.draw(name, SEED + i) for name in ("ht", "hs", "whs") for i in range(4)]
    return lambda: [sat_env.score(each, policy(each)) for policy in policies for each in snapshots]


def reading(folder: str) -> Task:
    path = Path(folder, "sites.csv")
    rows = np.random.default_rng(0).uniform(0, 30, (20_000, 3))
    np.savetxt(path, rows, "%.3f", ",", header="x_km,y_km,people", comments="")
    return lambda: sat_env.read_terminals(path, weight="people")


def tasks(folder: str) -> dict[str, Callable[[], Task]]:
    """Return a function that sets up each task, so that only those that are timed are built."""

    def score(snapshot: sat_env.Snapshot) -> object:
        return sat_env.score(snapshot, Allocation(np.full(snapshot.system.beams, 4)))

    def policy(name: str, beams: int = 6) -> Callable[[], Task]:
        return lambda: on_draws(baselines.policy(name), beams)

    return {
        "batched episode": lambda: stepping(STATIC, 1024),
        "  DVB-S2X rates": lambda: stepping(STATIC, 512, system=System(rate_model="dvb-s2x")),
        "  interference": lambda: stepping(STATIC, 512, system=System(interference=True)),
        "batched dynamic step": lambda: stepping(DYNAMIC, 1024),
        "single reset and step": lambda: stepping(STATIC),
        "draw": drawing,
        "score": lambda: on_draws(score),
        **{name: policy(name) for name in (*POLICIES, "ppo-joint")},
        "the paper's tables": papers_tables,
        "bound": lambda: on_draws(lambda snapshot: baselines.lower_bound(snapshot, "joint")),
        "600 beams: draw": lambda: drawing(600),
        "600 beams: score": lambda: on_draws(score, 600),
        "600 beams: environment": lambda: stepping(STATIC, system=System(beams=600)),
        **{f"600 beams: {name}": policy(name, 600) for name in ("pow", "bw", "joint")},
        "3gpp: batched episode": lambda: stepping(GRID, 64),
        "3gpp: joint": lambda: on_3gpp("joint"),
        "3gpp: gnn-joint": lambda: on_3gpp("gnn-joint"),
        "hopping: batched slot": lambda: stepping(HOPPING, 256, max_episode_steps=-1),
        "hopping: with weights": lambda: stepping(
            HOPPING, 256, max_episode_steps=-1, control="weights"
        ),
        "hopping: deadline": lambda: hopping_decision("deadline"),
        "hopping: 90 cells": lambda: deadline_under_way(90),
        "hopping: 900 cells": lambda: deadline_under_way(900),
        "reading 20,000 rows": lambda: reading(folder),
    }


def serve() -> None:
    """For each task named on standard input, print the seconds that one call takes."""
    with tempfile.TemporaryDirectory() as folder:
        makers = tasks(folder)
        ready: dict[str, Task] = {}
        for line in sys.stdin:
            name = line.rstrip("\n")
            if name not in ready:
                ready[name] = makers[name]()
                ready[name]()  # The first call compiles, and is not timed.
            calls = 0
            spent = 0.0
            start = time.process_time()
            while spent < TURN_S:
                ready[name]()
                calls += 1
                spent = time.process_time() - start
            print(spent / calls, flush=True)


def start_worker(checkout: Path) -> subprocess.Popen[str]:
    """Run `serve` from this file, on the code of a checkout."""
    return subprocess.Popen(
        [sys.executable, "-P", __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds_of(worker: subprocess.Popen[str], name: str) -> float:
    assert worker.stdout is not None
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--only", default="", help="a part of the names of the tasks to time")
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # Cores differ in speed, so both use the same one.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    workers = [start_worker(ROOT), start_worker(args.other)]
    print(f"{'':26}{'ms here':>10}   here over there: median and quartiles")
    for name in tasks(""):
        if args.only not in name:
            continue
        rounds = [[seconds_of(worker, name) for worker in workers] for _ in range(args.rounds)]
        here, there = np.transpose(rounds)
        low, median, high = np.percentile(here / there, [25, 50, 75])
        ratios = f"{median:8.2f}{low:8.2f}{high:8.2f}"
        print(f"{name:26}{np.median(here) * 1e3:10.3f}{ratios}", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main()
