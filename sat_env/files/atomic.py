"""Replace a file so that it is always whole, even if the process is killed meanwhile."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_LONGEST_WINDOWS_PATH = 260 - len("..partial")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which replaces `path` once it is safely on disk."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remedy(path: Path, error: OSError) -> str:
    """Say what to do about a failed write."""
    if sys.platform == "win32" and len(str(path.absolute())) >= _LONGEST_WINDOWS_PATH:
        return "choose a folder with a shorter path, as Windows allows 260 characters"
    if isinstance(error, PermissionError):
        return "close it in any other program, such as a spreadsheet, or allow writing there"
    return "free some space or allow writing there"
