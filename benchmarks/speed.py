"""Time the environments in units of one CartPole step, and watch the batch's memory.

Run as `python -m benchmarks.speed [environments] [threads] [agent] [memory]`. With `mobile-env`
installed, its step is timed too. Only `threads` goes by the wall clock, and needs idle cores.
"""

import importlib
import importlib.util
import itertools
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import baselines
from benchmarks.timing import seconds_by_round
from sat_env import System, draw

NUM_ENVS = 1024
BATCHES = 5
STATIC = "sat_env:BeamRow-v0"
DYNAMIC = "sat_env:BeamRowDynamic-v0"
GRID = "sat_env:BeamGrid-v0"


class Task(NamedTuple):
    """Something to time, and the number of steps that it takes."""

    run: Callable[[], object]
    steps: int


def seconds_per_step(tasks: dict[str, Task], rounds: int) -> dict[str, np.ndarray]:
    """Return each task's time for one step, in each round."""
    seconds = seconds_by_round({name: task.run for name, task in tasks.items()}, rounds)
    return {name: seconds[name] / task.steps for name, task in tasks.items()}


def cartpole() -> Task:
    """Replay one whole balanced episode, so that resets do not inflate the unit."""
    env = gymnasium.make("CartPole-v1")
    state, _ = env.reset(seed=0)
    actions = []
    done = False
    while not done:
        actions.append(int(state @ [0.1, 0.3, 5, 1] > 0))
        state, _, terminated, truncated, _ = env.step(actions[-1])
        done = terminated or truncated

    def replay() -> None:
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return Task(replay, len(actions))


def batched(env_id: str, spread: float = 1.0, threads: int = 1, **keywords: Any) -> Task:
    num_envs = NUM_ENVS // 8 if env_id == GRID else NUM_ENVS  # About as many users in all.
    envs = gymnasium.make_vec(env_id, num_envs, threads=threads, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    batches = [spread * envs.action_space.sample() for _ in range(BATCHES)]
    if env_id == DYNAMIC:
        for actions in batches:
            actions[:, -1] = -1  # "Change nothing" would skip the decoding.
    return Task(lambda: [envs.step(actions) for actions in batches], num_envs * BATCHES)


def single(env_id: str, resets: bool = True) -> Task:
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]

    def run() -> None:
        for step, action in enumerate(actions):
            if resets or step == 0:
                env.reset()
            env.step(action)

    return Task(run, len(actions))


def peak_mib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def watch_memory() -> None:
    run, steps = batched(STATIC, threads=2)
    for done in itertools.count(steps, steps):
        run()
        if done == 20 * steps:
            early = peak_mib()
        if done >= 10_000_000:
            break
    print(f"peak memory: {early:.1f} MiB after {20 * steps:,} episodes,", end=" ")
    print(f"{peak_mib():.1f} MiB after {done:,} (ratio {peak_mib() / early:.3f})")


def ratio(seconds: np.ndarray, other: np.ndarray) -> str:
    """Compare within each round, where the machine is in one state, and best with best."""
    low, median, high = np.percentile(seconds / other, [25, 50, 75])
    return f"{median:8.3f}{low:8.3f}{high:8.3f}{seconds.min() / other.min():9.3f}"


def environments() -> None:
    tasks = {
        "CartPole-v1 step": cartpole(),
        "batched episode": batched(STATIC),
        "  actions within 0.3 of zero": batched(STATIC, spread=0.3),
        "  DVB-S2X rates": batched(STATIC, system=System(rate_model="dvb-s2x")),
        "  interference": batched(STATIC, system=System(interference=True)),
        "batched dynamic step": batched(DYNAMIC),
        "batched 3gpp episode": batched(GRID),
        "single reset and step": single(STATIC),
    }
    if importlib.util.find_spec("mobile_env"):
        importlib.import_module("mobile_env")
        tasks["mobile-env small step"] = single("mobile-small-central-v0", resets=False)
    cost = seconds_per_step(tasks, rounds=40)
    print(f"{'in CartPole steps':30}{'µs':>8}  median    quartiles     best runs")
    for name, times in cost.items():
        print(f"{name:30}{np.median(times) * 1e6:8.1f}{ratio(times, cost['CartPole-v1 step'])}")
    dynamic_over_static = ratio(cost["batched dynamic step"], cost["batched episode"])
    print(f"{'dynamic step over episode':38}{dynamic_over_static}")


def threads() -> None:
    rivals = {str(count): batched(STATIC, threads=count).run for count in (1, 2)}
    seconds = seconds_by_round(rivals, rounds=40, clock=time.perf_counter)
    print(f"{'rate on two threads over one':38}{ratio(*seconds.values())}")


def agent() -> None:
    snapshots = [draw("mixed", seed) for seed in range(20)]

    def deciding(name: str) -> Callable[[], object]:
        policy = baselines.policy(name)
        return lambda: list(map(policy, snapshots))

    rivals = {name: deciding(name) for name in ("ppo-joint", "joint")}
    ppo, joint = seconds_by_round(rivals, rounds=30).values()
    print(f"{'ppo-joint over joint':30}{np.median(ppo) / len(snapshots) * 1e6:8.1f}", end="")
    print(ratio(ppo, joint))


if __name__ == "__main__":
    parts = {
        "memory": watch_memory,
        "environments": environments,
        "threads": threads,
        "agent": agent,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
