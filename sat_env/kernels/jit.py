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

from sat_env.imports import module_root, with_imports

F = TypeVar("F", bound=Callable[..., Any])

_KERNELS = Path(__file__).parent
# Numba adds a folder and a file name of about this length, and Windows allows 260 in all.
_ROOM_IN_PATH = 260 - 135 if os.name == "nt" else 4000


@functools.cache
def _cache_folder(module: str, path: Path) -> str | None:
    """Return a writable folder named after the sources of a module, or None if there is none.

    Numba checks only a function's own file, so a cached caller would outlive a change to a
    function that it calls in another. The name therefore covers all that the module imports.
    """
    digest = hashlib.sha256(_digest_of_kernels())
    if not path.is_relative_to(_KERNELS) and path.is_file():
        root = module_root(module, path)
        # A package's own __init__.py only gathers its names, and would bring in every module.
        skipped = root / module.partition(".")[0] / "__init__.py"
        files = with_imports(
            root, path, lambda f: f != skipped and _KERNELS.parent not in f.parents
        )
        for file in sorted(files):
            digest.update(file.read_bytes())
    return _writable_folder(digest.hexdigest()[:16])


@functools.cache
def _digest_of_kernels() -> bytes:
    sources = b"".join(path.read_bytes() for path in sorted(_KERNELS.rglob("*.py")))
    return hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode() + sources).digest()


@functools.cache
def _writable_folder(name: str) -> str | None:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for base in (numba.config.CACHE_DIR or _KERNELS / "__pycache__", user_cache / "sat-env"):
        folder = Path(base, name)
        if len(str(folder.absolute())) > _ROOM_IN_PATH:
            continue
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _compile(function: F, **options: bool) -> F:
    folder = _cache_folder(function.__module__, Path(inspect.getfile(function)))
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
