"""Writing files so that a kill or a full disk damages nothing that was already there."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once all is on the disk."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with _named(path):
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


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
            "free some space or allow writing there, then run the same command again"
        ) from error
