"""Progress on standard error: a bar on a terminal, and otherwise a line at each checkpoint."""

import contextlib
import math
import sys
from collections.abc import Iterator

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from agents.training.settings import Recipe


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Meter:
    """Shows how far a run has come, and its latest NQU."""

    def __init__(self, recipe: Recipe, done: int) -> None:
        console = Console(stderr=True)
        rollout = recipe.settings.rollout
        self._total = math.ceil(recipe.settings.timesteps / rollout) * rollout
        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        self._bar = Progress(*columns, console=console, disable=not console.is_terminal)
        self._task = self._bar.add_task("starting", total=self._total, completed=done)

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        with contextlib.nullcontext() if self._bar.disable else self._bar:
            yield

    def advance_to(self, done: int) -> None:
        self._bar.update(self._task, completed=done)

    def report(self, done: int, seconds: float, nqu: float) -> None:
        self._bar.update(self._task, completed=done, description=f"NQU {nqu:.4f}")
        if self._bar.disable:
            note(f"{done:>13,} of {self._total:,} timesteps {seconds:7.0f} s   NQU {nqu:.4f}")
