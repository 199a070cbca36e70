"""Makes numba's cache safe for kernels that call each other, and for processes that share it.

Numba checks only a function's own file, so a cached caller would outlive an edit to a function
that it calls in another. Each kernel's name therefore gets a tag, which changes with all that its
machine code depends on. Numba also updates its index of a function's files without a lock, so two
processes could file one signature's code under another. Processes therefore take turns.
"""

import contextlib
import functools
import gc
import hashlib
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import filelock
import numba
import numpy as np

from sat_env.imports import PACKAGES, module_root, with_imports
from sat_env.kernels import compilation

T = TypeVar("T")

_KERNELS = Path(__file__).parent
_SEAM = _KERNELS.parent / "seam"
_TAG_LENGTH = 16
# A process that keeps its turn for longer than this is compiling, and not only loading.
_LONGEST_LOAD_S = 10
# After so long, the process that is compiling has probably been suspended.
_LONGEST_WAIT_S = 300

# Each source's digest when this process first read it, and those that have changed since. After a
# change, the files no longer say what code is in memory, so the process uses no cache.
_first_read: dict[Path, bytes] = {}
_edited: set[Path] = set()

# Each lock that is held, with its thread. A recursive kernel must not wait for itself.
_held: set[tuple[Path, int]] = set()


def digest_of_sources(function: Callable[..., Any]) -> str | None:
    """Return a digest of the sources that a function depends on, or None if they do not say."""
    path = Path(function.__code__.co_filename)
    # The sources say nothing of what a closure holds, or of a function typed at a prompt.
    if function.__closure__ is not None or not path.is_file():
        return None
    return _digest_of_module(function.__module__, path, path.stat().st_mtime_ns)


def njit(function: Callable[..., Any], sources: str | None, options: Mapping[str, object]) -> Any:
    """Return `numba.njit` of a function, with a cache if it has `sources` and a writable folder."""
    if sources is None or _edited:
        # Even without a cache, its symbol must differ from those that were loaded from one.
        return numba.njit(_tagged(function, uuid.uuid4().hex), **options)
    tag = _tag(function, sources, options)
    tagged = _tagged(function, tag)
    try:
        dispatcher = numba.njit(tagged, cache=True, **options)
    except RuntimeError:  # Numba found no folder that it can write to.
        return numba.njit(tagged, **options)
    lock_path = Path(dispatcher.stats.cache_path, f"{tag}.lock")
    # Numba loads, compiles and saves in this one method, which it calls for each new signature.
    dispatcher.compile = functools.partial(_compile_in_turn, dispatcher.compile, lock_path)
    return dispatcher


def cache_folder() -> Path | None:
    """Return where numba keeps the kernels of this folder, or None if it can write nowhere."""
    try:
        return Path(numba.njit(cache_folder, cache=True).stats.cache_path)
    except RuntimeError:
        return None


def _tag(function: Callable[..., Any], sources: str, options: Mapping[str, object]) -> str:
    """Digest all that a function's code depends on, except its types and the processor."""
    identity = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
    libraries = (numba.__version__, np.__version__)
    # Numba reads the variable again when it compiles, in case the program has set it since.
    bounds_checks = (numba.config.BOUNDSCHECK, os.environ.get("NUMBA_BOUNDSCHECK"))
    key = (identity, sources, options, libraries, bounds_checks, int(numba.config.OPT))
    return hashlib.sha256(repr(key).encode()).hexdigest()[:_TAG_LENGTH]


def _tagged(function: Callable[..., Any], tag: str) -> FunctionType:
    """Copy a function under a longer name. Numba names its cache files and symbols after that."""
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )
    copy.__qualname__ = f"{function.__qualname__}_{tag}"
    return copy


def _compile_in_turn(compile_signature: Callable[[Any], T], lock_path: Path, signature: Any) -> T:
    with _turn(lock_path), _no_garbage_collection():
        try:
            return compile_signature(signature)
        except OSError:
            # The disk refused the code, but numba has it in memory and now returns that.
            return compile_signature(signature)


@contextlib.contextmanager
def _turn(lock_path: Path) -> Iterator[None]:
    """Wait while another process compiles a kernel, and then make the others wait.

    A caller's lock is always taken before its callee's, so no two processes wait for each other.
    The operating system releases the locks of a process that is killed.
    """
    holder = (lock_path, threading.get_ident())
    with contextlib.ExitStack() as stack:
        if holder not in _held:
            _held.add(holder)
            stack.callback(_held.remove, holder)
            # Kernels must also run on a file system without locks, and after the longest wait.
            with contextlib.suppress(OSError, NotImplementedError), compilation.waiting():
                stack.enter_context(_acquire(filelock.FileLock(lock_path)))
        yield


def _acquire(lock: filelock.BaseFileLock) -> filelock.AcquireReturnProxy:
    try:
        return lock.acquire(_LONGEST_LOAD_S)
    except filelock.Timeout:
        compilation.announce()  # The pause is the same if another process does the work.
        return lock.acquire(_LONGEST_WAIT_S)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Collecting garbage would add a tenth to the time of a compilation."""
    if not gc.isenabled():  # Whoever turned it off, perhaps another thread, turns it on again.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@functools.cache
def _digest_of_module(module: str, path: Path, modified_ns: int = 0) -> str:
    """Digest the contents of a module and of all that it imports and could compile in.

    `modified_ns` only makes a module that is reloaded after an edit be read again.
    """
    root = module_root(module, path)
    package = module.partition(".")[0]
    # Once we are installed, every library lies below the root too.
    home = root / package if package in ("sat_env", *PACKAGES) else root

    def may_be_compiled_in(file: Path) -> bool:
        if file.is_relative_to(_KERNELS.parent):
            return file.is_relative_to(_KERNELS) or file.parent == _SEAM
        # A package's own __init__.py only gathers its names, and would bring in every module.
        return file.is_relative_to(home) and file != root / package / "__init__.py"

    files = with_imports(root, path, may_be_compiled_in)
    # The rest of the seam matters only for the kernels' modules that it leads to.
    files = {file for file in files if file.parent != _SEAM or file.stem == "kernels"}
    if root != _KERNELS.parents[1]:  # Imports are followed only below one root.
        files.update(_KERNELS.rglob("*.py"))
    return hashlib.sha256(b"".join(sorted(map(_digest_of_file, files)))).hexdigest()


def _digest_of_file(file: Path) -> bytes:
    digest = hashlib.sha256(file.read_bytes()).digest()
    if _first_read.setdefault(file, digest) != digest:
        _edited.add(file)
    return digest
