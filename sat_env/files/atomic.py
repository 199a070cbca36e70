"""Write files so that a kill or a full disk damages nothing that was already there."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

# Windows allows 260 characters, and the temporary file's name is longer than the real one.
_LONGEST_WINDOWS_PATH = 260 - len("..partial")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, which replaces `path` once it is safely on disk."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        with _explained(path):
            with _synced(draft, "wb") as stream:
                yield stream
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write(path: Path, data: bytes) -> None:
    """Replace a file's content, either wholly or not at all."""
    with replacing(path) as stream:
        stream.write(data)


def append_lines(path: Path, lines: bytes) -> None:
    """Add whole lines, first dropping any line that an earlier write left unfinished."""
    with _explained(path), _synced(path, "a+b") as stream:
        end = stream.seek(0, os.SEEK_END)
        while end > 0:
            stream.seek(end - 1)
            if stream.read(1) == b"\n":
                break
            end -= 1
        stream.truncate(end)
        stream.write(lines)


@contextlib.contextmanager
def _synced(path: Path, mode: Literal["wb", "a+b"]) -> Iterator[BinaryIO]:
    """Open a file, and make sure that its content is on the disk before closing it."""
    with path.open(mode) as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Make the error of a failed write name its file and say what to do."""
    try:
        yield
    except OSError as error:
        remedy = "free some space or allow writing there"
        if isinstance(error, PermissionError):
            remedy = "close it in any other program, such as a spreadsheet, or allow writing there"
        if sys.platform == "win32" and len(str(path.absolute())) >= _LONGEST_WINDOWS_PATH:
            remedy = "choose a folder with a shorter path, as Windows allows 260 characters"
        raise type(error)(
            f"cannot write {path}: {error.strerror or error}. What was saved is intact; {remedy}, "
            "then run the same command again, or resume it"
        ) from error
