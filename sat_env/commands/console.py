"""What the two commands show to people. Notes and progress go to standard error."""

import argparse
import contextlib
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich.console import Console
from rich.progress import Progress, TextColumn

from sat_env import __version__

VERSION_LINE = f"sat-env {__version__}"

MISTAKE, INTERRUPTED = 2, 130
"""The exit status after a mistake of the user's, and after Ctrl-C."""

_LOG_EVERY_S = 15.0


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def add_version_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=VERSION_LINE)


def command_line(command: str, words: Sequence[str]) -> str:
    """Return a command line, quoted for the shell of this operating system."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return f"{command} {join(words)}".rstrip()


@contextlib.contextmanager
def progress(total: int, unit: str, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Show a progress bar on a terminal, or an occasional line if the output goes to a log.

    Yields a function to call with the number done so far. It also takes a `status`, such as the
    latest score, which appears beside the bar or is logged at once.
    """
    console = Console(stderr=True, force_jupyter=False)  # Jupyter's bar would need ipywidgets.
    bar = Progress(
        *Progress.get_default_columns(),
        TextColumn("{task.completed:,}/{task.total:,} " + f"{unit}s"),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not (shown and console.is_terminal),
    )
    task, logged_at = bar.add_task("Starting", total=total), time.monotonic()
    label = "Running"

    def show(done: int, status: str = "") -> None:
        nonlocal logged_at, label
        label = status or label
        bar.update(task, completed=done, description=label)
        due = done < total and time.monotonic() - logged_at > _LOG_EVERY_S
        if shown and bar.disable and (status or due):
            logged_at = time.monotonic()
            note(f"{done:,} of {total:,} {unit}s done ({done / total:.0%})  {status}".rstrip())

    with contextlib.nullcontext() if bar.disable else bar:
        yield show
