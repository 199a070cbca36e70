"""Time rivals in turn, so that a busy machine slows them alike."""

import time
from collections.abc import Callable, Mapping

import numpy as np

Tasks = Mapping[str, Callable[[], object]]


def seconds_by_round(
    tasks: Tasks, rounds: int, clock: Callable[[], float] = time.process_time
) -> dict[str, np.ndarray]:
    """Return each task's times. An untimed round first compiles and warms everything."""
    seconds = {name: np.empty(rounds) for name in tasks}
    for task in tasks.values():
        task()
    for turn in range(rounds):
        for name, task in tasks.items():
            started = clock()
            task()
            seconds[name][turn] = clock() - started
    return seconds


def least_seconds(tasks: Tasks, rounds: int) -> dict[str, float]:
    return {name: times.min() for name, times in seconds_by_round(tasks, rounds).items()}
