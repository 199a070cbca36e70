"""The decorators that compile kernels with `numba.njit`.

No kernel uses `fastmath`, so results do not depend on the processor's vector width, and none uses
`parallel`, whose thread pool kills forked workers.
"""

import dis
import functools
from collections.abc import Callable, Iterator
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from sat_env.kernels import cache, compilation

F = TypeVar("F", bound=Callable[..., Any])

_SHARED_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel:
    """A function that numba compiles when Python or another kernel first calls it.

    The wrapper that lets Python call a function is slow to compile, so kernels call a form without
    it. That form would crash if Python called it, and only numba ever sees it.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = _SHARED_OPTIONS | options
        # The sources are read now, because they may have been edited by the first call.
        self._sources = cache.digest_of_sources(function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    def __reduce__(self) -> str:
        """Pickle by name, as a function does."""
        return self._function.__qualname__

    def compile(self, argument_types: tuple[Any, ...]) -> Callable[..., Any]:
        """Return the code for some numba types. Calling it is quicker, as it checks no types."""
        return self._for_python.compile(argument_types)

    @functools.cached_property
    def _for_python(self) -> Any:
        return self._njit(self._options)

    @functools.cached_property
    def _for_kernels(self) -> Any:
        return self._njit(self._options | {"no_cpython_wrapper": True})

    def _njit(self, options: dict[str, object]) -> Any:
        # Recursive code can crash when numba loads it from its cache, so it is never kept there.
        sources = None if self._leads_to_recursion(callers=()) else self._sources
        dispatcher = cache.njit(self._function, sources, options)
        dispatcher.compile = functools.partial(self._prepare, dispatcher.compile)
        return dispatcher

    def _prepare(self, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
        with compilation.preparing(self._function, signature):
            return load_or_compile(signature)

    def _leads_to_recursion(self, callers: tuple["Kernel", ...]) -> bool:
        if self in callers:
            return True
        return any(callee._leads_to_recursion((*callers, self)) for callee in self._callees)

    @functools.cached_property
    def _callees(self) -> set["Kernel"]:
        named = _globals_named(self._function.__code__, self._function.__globals__)
        return {value for value in named if isinstance(value, Kernel)}


@typeof_impl.register(Kernel)
def _type_of_kernel(callee: Kernel, context: Any) -> Any:
    """Tell numba what to call where a function that it is compiling names a kernel."""
    # Numba never asks this when it loads from its cache. A kernel that calls no other goes
    # unannounced, but compiles in a moment.
    compilation.announce()
    return numba.typeof(callee._for_kernels)


def _globals_named(code: CodeType, namespace: dict[str, Any]) -> Iterator[object]:
    """Yield the value of each global, and of each attribute of a module, that some code names."""
    value: object = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            value = namespace.get(instruction.argval)
            yield value
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            value = vars(value).get(instruction.argval)
            yield value
        elif isinstance(instruction.argval, CodeType):
            yield from _globals_named(instruction.argval, namespace)


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, Kernel(function, **options))


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True, forceinline=False)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, so its arrays need no reference counts.

    It may return an array only to another `kernel`. Python or a `compiled` function would release
    a reference that was never counted, and so corrupt the heap.
    """
    return _compile(function, _nrt=False, forceinline=False)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)


any_int = cast(Callable[[int], int], np.int64)
"""Gives an argument the usual integer type. Numba compiles a kernel anew for each literal."""
