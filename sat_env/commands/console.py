"""What the commands show to people: notes, progress, and how they end.

Results go to standard output, and everything here goes to standard error.
"""

import argparse
import contextlib
import io
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import Progress, TextColumn

from sat_env import __version__

VERSION_LINE = f"sat-env {__version__}"

# The exit statuses of a command that did not finish.
CLOSED_PIPE = 1
MISTAKE = 2
INTERRUPTED = 130

_LOG_EVERY_S = 15.0


def note(message: str) -> None:
    """Tell the user something that is no part of the results."""
    print(message, file=sys.stderr, flush=True)


def run_command(work: Callable[[], int | None], after_interrupt: Callable[[], str]) -> int:
    """Do a command's work, and return its exit status. Every command's `main` ends in this.

    A `ValueError`, `OSError` or `ImportError` is a mistake of the user's, and is shown as one
    message. Any other error is a fault of ours, and keeps its traceback.

    Args:
        work: Does the work, and returns the exit status, or None for 0.
        after_interrupt: Returns what to tell the user after Ctrl-C, such as how to resume.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Print a table even if the console lacks ±.
    try:
        status = work()
        print(end="", flush=True)  # A closed pipe shows only when the output is flushed.
    except BrokenPipeError:  # The reader, such as `head`, has left.
        _discard_output()
        return CLOSED_PIPE
    except (ValueError, OSError, ImportError) as error:
        note(f"error: {error}")
        return MISTAKE
    except KeyboardInterrupt:
        note(f"Interrupted. {after_interrupt()}".rstrip())
        return INTERRUPTED
    return status or 0


def _discard_output() -> None:
    """Send standard output nowhere, or Python would fail again as it flushes it on exit."""
    with contextlib.suppress(io.UnsupportedOperation), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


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
    task = bar.add_task("Starting", total=total)
    logged_at = time.monotonic()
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
