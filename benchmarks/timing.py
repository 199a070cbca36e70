"""Time rivals in turn, so that a busy machine slows them alike."""

import time
from collections.abc import Callable, Mapping


def least_seconds(tasks: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Return each task's quickest run. An untimed round first compiles and warms everything."""
    least = dict.fromkeys(tasks, float("inf"))
    for task in tasks.values():
        task()
    for _ in range(rounds):
        for name, task in tasks.items():
            started = time.perf_counter()
            task()
            least[name] = min(least[name], time.perf_counter() - started)
    return least
