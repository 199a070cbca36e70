"""Time a batched episode with each of the researcher's own parts, against one with none.

Run as `python -m benchmarks.user_functions`. The functions do next to nothing, so the times are
those of the slower path itself. A real function's own time comes on top.
"""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import sat_env
from benchmarks.timing import seconds_by_round

NUM_ENVS = 256
ROUNDS = 15


def stepper(**keywords: Any) -> Callable[[], object]:
    envs = gymnasium.make_vec("sat_env:BeamRow-v0", NUM_ENVS, threads=1, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    envs.step(actions)
    return lambda: envs.step(actions)


def main() -> None:
    snapshots = [sat_env.draw("mixed", seed) for seed in range(NUM_ENVS)]
    parts: dict[str, Any] = {
        "traffic": lambda random, system: snapshots[random.integers(NUM_ENVS)],
        "reward": lambda snapshot, allocation, outcome: -outcome.nqu,
        "observation": lambda snapshot: snapshot.demand_mbps[:6],
    }
    tasks = {
        "all built in": stepper(),
        "nqu-power": stepper(reward="nqu-power"),
        "proportional-fair": stepper(reward="proportional-fair"),
        "a list of snapshots": stepper(traffic=snapshots),
        **{f"own {name}": stepper(**{name: function}) for name, function in parts.items()},
        "all three": stepper(**parts),
    }
    seconds = seconds_by_round(tasks, ROUNDS)
    print(f"{'An episode of a batch':24}{'µs':>8}{'ratio':>8}")
    for name, times in seconds.items():
        ratio = np.median(times / seconds["all built in"])
        print(f"{name:24}{np.median(times) / NUM_ENVS * 1e6:8.0f}{ratio:8.2f}")


if __name__ == "__main__":
    main()
