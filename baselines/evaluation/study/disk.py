"""Writing files so that a kill or a full disk damages nothing that was already there."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sat_env.seam.commands import atomic


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Replace a file in one step. An error names the file and says what to do."""
    with _named(path), atomic.replacing(path) as stream:
        yield stream


def append_lines(path: Path, lines: bytes) -> None:
    """Add whole lines, first dropping any line that an earlier write left unfinished."""
    with _named(path), path.open("a+b") as stream:
        end = stream.seek(0, os.SEEK_END)
        whole = _end_of_last_line(stream, end)
        if whole < end:
            stream.truncate(whole)
        stream.write(lines)
        stream.flush()
        os.fsync(stream.fileno())


def _end_of_last_line(stream: BinaryIO, end: int) -> int:
    while end > 0:
        start = stream.seek(max(end - 4096, 0))
        if (newline := stream.read(end - start).rfind(b"\n")) >= 0:
            return start + newline + 1
        end = start
    return 0


@contextlib.contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            f"cannot write {path}: {error.strerror or error}. What was saved is intact; "
            f"{atomic.remedy(path, error)}, then run the same command again"
        ) from error
