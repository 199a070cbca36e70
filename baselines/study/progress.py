"""Progress and notes, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_LOG_EVERY_S = 15.0


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(total: int, unit: str, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each number of finished draws. A log gets occasional lines."""
    console = Console(stderr=True, force_jupyter=False)  # A bar there would need ipywidgets.
    live = console.is_terminal
    bar = Progress(
        TextColumn("{task.description}"),
        BarColumn(bar_width=30),
        TaskProgressColumn(),
        TextColumn("{task.completed:,}/{task.total:,} " + f"{unit}s"),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not (shown and live and total),
    )
    task = bar.add_task("Compiling", total=total)
    done, logged_at = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, logged_at
        done += count
        bar.update(task, completed=done, description="Evaluating")
        if shown and not live and done < total and time.monotonic() - logged_at > _LOG_EVERY_S:
            logged_at = time.monotonic()
            note(f"{done:,} of {total:,} {unit}s done ({done / total:.0%})")

    with contextlib.nullcontext() if bar.disable else bar:
        yield advance
