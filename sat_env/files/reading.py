"""Read and decode a file, with errors that name the file, the cause and the fix."""

import codecs
import contextlib
import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
# UTF-16 without a mark is recognised by the zero bytes at the start of the file. They must make up
# some share of it, and far outnumber any stray zeros in the other byte of the pairs.
_HEAD_BYTES = 4096
_LEAST_SHARE_OF_ZEROS = 1 / 8
_ZEROS_FOR_EACH_STRAY = 4


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's content, refusing one above `max_bytes` before it is read."""
    try:
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read() if path.is_file() else file.read(max_bytes + 1)
            if len(data) <= max_bytes:
                return data
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from None
    raise ValueError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB")


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of bare UTF-16."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # In UTF-16, one byte of each ASCII character is zero, and it is always the same one of the two.
    head = data[:_HEAD_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer_zeros, more_zeros = sorted((even_zeros, odd_zeros))
    if more_zeros > _LEAST_SHARE_OF_ZEROS * len(head) + _ZEROS_FOR_EACH_STRAY * fewer_zeros:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def decode(data: bytes, encoding: str, fix: str) -> str:
    """Decode text, or raise an error that gives the place of the first bad byte and `fix`."""
    try:
        return data.decode(encoding).replace("\ufeff", "")
    except LookupError:
        raise ValueError(
            f"unknown encoding {encoding!r}; try cp1252, cp1251 or shift_jis"
        ) from None
    except UnicodeDecodeError as error:
        good_text = data[: error.start].decode(encoding, "replace")
        lines = (good_text + "?").splitlines()  # The ? stands for the bad character.
        raise ValueError(
            f"line {len(lines)}, character {len(lines[-1])} is not valid {encoding.upper()}; {fix}"
        ) from None


class LimitError(ValueError):
    """A file is larger or deeper than its format allows. `reading_stored` adds the remedy."""


# What JSON, zip archives, NumPy's headers and the code that takes their values raise on damage.
_DAMAGE = (
    EOFError,
    IndexError,
    LimitError,
    MemoryError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    UnicodeDecodeError,
    json.JSONDecodeError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextlib.contextmanager
def reading_stored(path: str | os.PathLike[str], remedy: str) -> Iterator[None]:
    """Turn whatever a damaged stored file raises in a block into one error that names the file.

    `remedy` is added, except to a plain `ValueError`, which is expected to state one already.
    """
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror or error}") from None
    except KeyError as error:
        raise ValueError(f"cannot use {path}: it lacks {error}; {remedy}") from None
    except _DAMAGE as error:
        raise ValueError(f"cannot use {path}: {error}; {remedy}") from None
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None
