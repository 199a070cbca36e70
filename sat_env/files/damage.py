"""One error for a stored file that cannot be used, whatever went wrong inside it."""

import contextlib
import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator


class LimitError(ValueError):
    """A file goes beyond what any file of its kind holds. `reading` adds the remedy."""


# What JSON, zip archives, NumPy's headers and the code that takes their values raise on damage.
_DAMAGE = (
    *(TypeError, IndexError, EOFError, MemoryError, OverflowError, RuntimeError, SyntaxError),
    *(
        LimitError,
        UnicodeDecodeError,
        json.JSONDecodeError,
        tokenize.TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ),
)


@contextlib.contextmanager
def reading(path: str | os.PathLike[str], remedy: str) -> Iterator[None]:
    """Blame a block's errors on a file. A plain `ValueError` brings its own remedy."""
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
