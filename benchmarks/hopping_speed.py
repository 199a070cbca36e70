"""Time `BeamHopping-v0` in units of one CartPole step, and see how it grows with the cells.

Run as `python -m benchmarks.hopping_speed`. Each task is a whole episode, with the draw of the
next one's users.
"""

import itertools
import tracemalloc

import gymnasium
import numpy as np

from benchmarks.speed import Task, cartpole, seconds_per_step
from sat_env import Hopping, System

HOPPING = "sat_env:BeamHopping-v0"
EPISODE_SLOTS = 300
ROUNDS = 7


def episodes(control: str, cells: int, num_envs: int, flexible_power: bool = False) -> Task:
    system = System.preset("hopping", beams=cells)
    hopping = Hopping(flexible_power=flexible_power)
    envs = gymnasium.make_vec(
        HOPPING, num_envs, threads=1, control=control, system=system, hopping=hopping
    )
    envs.reset(seed=0)
    envs.action_space.seed(0)
    batches = itertools.cycle([envs.action_space.sample() for _ in range(20)])

    def run() -> None:
        for actions in itertools.islice(batches, EPISODE_SLOTS):
            envs.step(actions)

    return Task(run, num_envs * EPISODE_SLOTS)


def peak_mib(cells: int, num_envs: int) -> float:
    """Return the most memory that a batch takes from its making to its second episode."""
    tracemalloc.start()
    episodes("scores", cells, num_envs).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    balance = cartpole()
    tasks = {
        "CartPole-v1 step": Task(lambda: [balance.run() for _ in range(20)], 20 * balance.steps),
        "scores": episodes("scores", 19, 256),
        "pattern": episodes("pattern", 19, 256),
        "weights": episodes("weights", 19, 256),
        "scores with power": episodes("scores", 19, 256, flexible_power=True),
        "weights with power": episodes("weights", 19, 256, flexible_power=True),
        "scores, 190 cells": episodes("scores", 190, 256),
    }
    cost = seconds_per_step(tasks, ROUNDS)
    print(f"{'a slot in a batch of 256':26}{'µs':>8}  CartPole steps")
    for name, times in cost.items():
        ratio = np.median(times / cost["CartPole-v1 step"])
        print(f"{name:26}{np.median(times) * 1e6:8.2f}{ratio:16.2f}")
    for control in ("scores", "weights"):
        ratio = np.median(cost[f"{control} with power"] / cost[control])
        print(f"{control}: power takes {ratio:.2f} times the time")
    slower = np.median(cost["scores, 190 cells"] / cost["scores"])
    small = peak_mib(19, 256)
    large = peak_mib(190, 256)
    print(f"ten times the cells: {slower:.1f} times the time, {large / small:.1f} times the memory")
    print(f"memory: {small:.0f} MiB with 19 cells, {large:.0f} MiB with 190")


if __name__ == "__main__":
    main()
