"""Keeps compiled kernels on disk, each in a file named after all that its machine code depends on.

Numba's own cache checks only a function's own file, so a caller would outlive a change to a
function that it calls in another. It is also tied to the path of the sources, and lets processes
that start together each compile the same code.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize, types

from sat_env.imports import PACKAGES, module_root, with_imports

_KERNELS = Path(__file__).parent
_SEAM = _KERNELS.parent / "seam"
# A file's name is shorter than 100 characters, and Windows allows 260 in all.
_ROOM_IN_PATH = 260 - 100 if os.name == "nt" else 4000
# After so long, the process that is compiling has probably been suspended.
_LONGEST_WAIT_S = 300
_CHECKSUM_BYTES = hashlib.sha256().digest_size

# Each source's digest when this process first read it, and those that have changed since. After a
# change, the files no longer say what code is in memory, so the process uses no cache.
_first_read: dict[Path, bytes] = {}
_edited: set[Path] = set()


class Place:
    """Where one compiled form of a kernel is kept. Without a name, it keeps nothing."""

    def __init__(self, name: str | None) -> None:
        self._name = name
        self._paths = [folder / name for folder in _folders()] if name else []

    def is_filled(self) -> bool:
        return any(os.access(path, os.R_OK) for path in self._paths)

    def load(self) -> Any:
        """Return what is stored, or None."""
        for path in self._paths:
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                # Damaged machine code could give wrong numbers, so it is compiled again.
                if hashlib.sha256(pickled).digest() == checksum:
                    return pickle.loads(pickled)
        return None

    def save(self, compiled: Any) -> None:
        """Store a compiled form, unless the disk refuses it."""
        if not (path := self._writable_path()):
            return
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            pickled = serialize.dumps(compiled)
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            partial.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """If nothing is stored, wait while another process compiles, and then make the others wait.

        A caller's lock is always taken before its callee's, so no two processes wait for each
        other. The operating system releases the locks of a process that is killed.
        """
        with contextlib.ExitStack() as held:
            if not self.is_filled() and (path := self._writable_path()):
                import filelock  # It is slow to import, and a warm cache needs no lock.

                # Without the lock, the only harm is that the work is done twice.
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(filelock.FileLock(f"{path}.lock", _LONGEST_WAIT_S))
            yield

    def _writable_path(self) -> Path | None:
        return folder / self._name if self._name and (folder := cache_folder()) else None


class KernelCache:
    """Names the files of one function."""

    def __init__(self, function: Callable[..., Any], target: Any) -> None:
        code, module = function.__code__, function.__module__
        self._name, self._target = function.__name__[:40], target
        self._identity = None
        # The sources say nothing of what a closure holds, or of a function typed at a prompt.
        if function.__closure__ is None and (path := Path(code.co_filename)).is_file():
            # They are read now, because they may have been edited by the time of the first call.
            sources = _digest_of_sources(module, path, path.stat().st_mtime_ns)
            self._identity = module, function.__qualname__, code.co_firstlineno, sources

    def place(self, form: str, arguments: tuple[Any, ...]) -> Place:
        """Return the place of the function as an entry or a part, for some types of arguments."""
        if self._identity is None or _edited:
            return Place(None)
        versions = (numba.__version__, np.__version__, sys.implementation.cache_tag)
        settings = (bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        processor = self._target.codegen().magic_tuple()
        key = (self._identity, [_describe(a) for a in arguments], versions, settings, processor)
        return Place(f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.{form}")


def _describe(kind: Any) -> Any:
    """Spell out a numba type. Its own name leaves out the fields of named tuples."""
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return named.__module__, named.__qualname__, kind.fields, [_describe(k) for k in kind]
    return [_describe(k) for k in kind] if isinstance(kind, types.BaseTuple) else str(kind)


@functools.cache
def _digest_of_sources(module: str, path: Path, modified_ns: int = 0) -> str:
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


def cache_folder() -> Path | None:
    """Return the folder that newly compiled kernels go to, or None if none can be written."""
    return next(filter(_is_writable, _folders()), None)


def _folders() -> tuple[Path, ...]:
    """Return where compiled kernels are looked for. A folder that is read-only still serves."""
    chosen = Path(numba.config.CACHE_DIR or _KERNELS / "__pycache__", "sat-env")
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return (chosen,) if _is_writable(chosen) else (chosen, user_cache / "sat-env")


@functools.cache
def _is_writable(folder: Path) -> bool:
    if len(str(folder.absolute())) > _ROOM_IN_PATH:
        return False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
