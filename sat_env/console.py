"""What the two commands show to people."""

import shlex
import subprocess
import sys
from collections.abc import Sequence


def command_line(command: str, words: Sequence[str]) -> str:
    """Return a line to paste into this system's shell. Windows' knows only double quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return f"{command} {join(words)}".rstrip()
