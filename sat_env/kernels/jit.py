"""The decorators that compile kernels.

No kernel uses `fastmath`, so results do not depend on the processor's vector width, and none uses
`parallel`, whose thread pool kills forked workers.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from sat_env.kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return function
    decorate = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    dispatcher: Any = decorate(function)
    # The sources say nothing of what a closure holds, or of a function typed at a prompt.
    if function.__closure__ is None and Path(function.__code__.co_filename).is_file():
        _keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def _keep_on_disk(dispatcher: Any) -> None:
    cache = KernelCache(dispatcher.py_func, dispatcher.targetctx)
    load_or_compile = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        if signature in dispatcher.overloads:
            return load_or_compile(signature)
        with global_compiler_lock, cache.turn_to_compile(signature):
            return load_or_compile(signature)

    dispatcher._cache = cache
    dispatcher.compile = compile_in_turn


def compiled(function: F) -> F:
    """Compile a function that may allocate arrays."""
    return _compile(function, _nrt=True)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, so its arrays need no reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a small `kernel` into each of its callers."""
    return _compile(function, _nrt=False, forceinline=True)
