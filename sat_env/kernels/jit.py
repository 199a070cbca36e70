"""The decorators that compile kernels.

No kernel uses `fastmath`, so results do not depend on the processor's vector width, and none uses
`parallel`, whose thread pool kills forked workers.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import sigutils, types, typing
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from sat_env.kernels import compilation, parts
from sat_env.kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
Types = tuple[Any, ...]


class Kernel(CPUDispatcher):
    """Numba's compiled function, with our cache, and compiled as a part if another calls it."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions, parts.EntryCompiler)
        self._stored = KernelCache(py_func, self.targetctx)
        self._parts: dict[Types, parts.Part] = {}

    @property
    def _numba_type_(self) -> parts.KernelType:
        return parts.KernelType(self)

    def compile(self, sig: Any) -> Any:
        """Return the function that Python calls for some types of arguments."""
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        with global_compiler_lock:
            if arguments not in self.overloads:
                self._add_entry(arguments)
            return self.overloads[arguments].entry_point

    def get_call_template(self, args: Types, kws: dict[str, Any]) -> tuple[Any, ...]:
        """Tell numba the signature of a call from another kernel."""
        python_signature, arguments = self._compiler.fold_argument_types(args, kws)
        # Numba would compile a function afresh for each constant that is passed to it.
        part = self._part(tuple(map(types.unliteral, arguments)))
        template = typing.make_concrete_template(self.__name__, self.__name__, [part.signature])
        return template, python_signature, arguments, {}

    def get_overload(self, sig: Any) -> Any:
        """Tell numba what a call from another kernel links to."""
        return self._part(tuple(sigutils.normalize_signature(sig)[0])).descriptor

    def _add_entry(self, arguments: Types) -> None:
        self.targetctx.refresh()
        place = self._stored.place("entry", arguments)
        if not place.is_filled():
            compilation.announce()  # The pause is the same if another process does the work.
        with place.turn():
            if stored := place.load():
                self.add_overload(CompileResult._rebuild(self.targetctx, *stored))
                return
            with _compiling():
                super().compile(arguments)
            parts.set_environments(self.overloads[arguments])
            if not self.overloads[arguments].library.has_dynamic_globals:
                place.save(self.overloads[arguments]._reduce())

    def _part(self, arguments: Types) -> parts.Part:
        if arguments not in self._parts:
            place = self._stored.place("part", arguments)
            with place.turn():
                if (part := place.load()) is None:
                    part = parts.translate(self, arguments)
                    if not part.holds_addresses:
                        place.save(part)
            parts.register(part, self.targetctx)
            self._parts[arguments] = part
        return self._parts[arguments]


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Explain the pause. Meanwhile collect no garbage, which would add a tenth to it."""
    compilation.announce()
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(F, Kernel(function, {}, shared | options))


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True, forceinline=False)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)
