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
from numba.core import compiler, serialize, sigutils, types

from sat_env.imports import module_root, with_imports

_KERNELS = Path(__file__).parent
_SEAM = _KERNELS.parent / "seam"
# A file's name is shorter than 100 characters, and Windows allows 260 in all.
_ROOM_IN_PATH = 260 - 100 if os.name == "nt" else 4000
# After so long, the process that is compiling has probably been suspended.
_LONGEST_WAIT_S = 300


class KernelCache:
    """The compiled forms of one function. Numba's dispatcher calls the `_overload` methods."""

    def __init__(self, function: Callable[..., Any], context: Any) -> None:
        code = function.__code__
        self._name = function.__name__[:40]
        self._context = context
        # The sources are read now, because they may have been edited by the time of the first call.
        sources = _digest_of_sources(function.__module__, Path(code.co_filename))
        self._identity = (function.__module__, function.__qualname__, code.co_firstlineno, sources)

    @property
    def cache_path(self) -> Path | None:
        """The folder that new files go to."""
        return _writable_folder(_folders())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored result of compiling for a signature, or None."""
        context.refresh()
        for folder in _folders():
            try:
                stored = pickle.loads((folder / self._file_name(signature)).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue  # A damaged file is compiled and written again.
            return compiler.CompileResult._rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store the result of compiling, unless it holds addresses or the disk refuses it."""
        if self.cache_path is None or result.library.has_dynamic_globals:
            return
        partial = self.cache_path / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(serialize.dumps(result._reduce()))
            partial.replace(self.cache_path / self._file_name(signature))
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()

    @contextlib.contextmanager
    def turn_to_compile(self, signature: Any) -> Iterator[None]:
        """Wait while another process compiles this signature, and then make the others wait.

        A caller's lock is always taken before its callee's, so no two processes wait for each
        other. The operating system releases the locks of a process that is killed.
        """
        name = self._file_name(signature)
        with contextlib.ExitStack() as held:
            if not any(os.access(f / name, os.R_OK) for f in _folders()) and self.cache_path:
                import filelock  # It is slow to import, and a warm cache needs no lock.

                lock = filelock.FileLock(self.cache_path / f"{name}.lock", _LONGEST_WAIT_S)
                # Without the lock, the only harm is that the work is done twice.
                with contextlib.suppress(OSError, NotImplementedError):
                    held.enter_context(lock)
            yield

    def _file_name(self, signature: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        versions = (numba.__version__, np.__version__, sys.implementation.cache_tag)
        settings = (bool(numba.config.BOUNDSCHECK), int(numba.config.OPT))
        processor = self._context.codegen().magic_tuple()
        key = (self._identity, [_describe(a) for a in arguments], versions, settings, processor)
        return f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"


def _describe(kind: Any) -> Any:
    """Spell out a numba type. Its own name leaves out the fields of named tuples."""
    if isinstance(kind, types.BaseNamedTuple):
        named = kind.instance_class
        return named.__module__, named.__qualname__, kind.fields, [_describe(k) for k in kind]
    return [_describe(k) for k in kind] if isinstance(kind, types.BaseTuple) else str(kind)


@functools.cache
def _digest_of_sources(module: str, path: Path) -> str:
    """Digest the contents of a module and of all that it imports and could compile in."""
    root = module_root(module, path)
    # A package's own __init__.py only gathers its names, and would bring in every module.
    gatherer = root / module.partition(".")[0] / "__init__.py"

    def may_be_compiled_in(file: Path) -> bool:
        if file.is_relative_to(_KERNELS.parent):
            return file.is_relative_to(_KERNELS) or file.parent == _SEAM
        return file != gatherer

    files = with_imports(root, path, may_be_compiled_in)
    # The rest of the seam matters only for the kernels' modules that it leads to.
    files = {file for file in files if file.parent != _SEAM or file.stem == "kernels"}
    if root != _KERNELS.parents[1]:  # Imports are followed only below one root.
        files.update(_KERNELS.rglob("*.py"))
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _folders() -> tuple[Path, ...]:
    """Return where compiled kernels are looked for. A folder that is read-only still serves."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return Path(
        numba.config.CACHE_DIR or _KERNELS / "__pycache__", "sat-env"
    ), user_cache / "sat-env"


@functools.cache
def _writable_folder(folders: tuple[Path, ...]) -> Path | None:
    for folder in folders:
        if len(str(folder.absolute())) > _ROOM_IN_PATH:
            continue
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
