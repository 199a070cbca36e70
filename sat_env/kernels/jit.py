"""The decorators that compile kernels, and the cache that they share.

No kernel uses `fastmath`, so results do not depend on the processor's vector width, and none uses
`parallel`, whose thread pool kills forked workers.
"""

import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent


@functools.cache
def _cache_folder(sources: Path) -> str | None:
    """Return a writable folder named after the sources' content, or None if there is none.

    Numba checks only a function's own file, so a cached caller would outlive a change to a
    function that it calls in another.
    """
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for path in sorted({*_KERNELS.rglob("*.py"), *sources.rglob("*.py")}):
        digest.update(path.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for base in (numba.config.CACHE_DIR or _KERNELS / "__pycache__", user_cache / "sat-env"):
        folder = Path(base, digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _compile(function: F, **options: bool) -> F:
    sources = Path(inspect.getfile(function)).parent
    folder = _cache_folder(_KERNELS if sources.is_relative_to(_KERNELS) else sources)
    decorate = numba.njit(
        cache=folder is not None, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    # Numba reads the folder when it decorates; the user's own setting is put back at once.
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or previous
    try:
        return cast(F, decorate(function))
    finally:
        numba.config.CACHE_DIR = previous


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)
