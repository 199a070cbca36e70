"""Hints to the processor, which change no result."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sat_env.kernels.jit import inlined

_LINE_BYTES = 64
# LLVM's words for: to be read, into the second cache, and data rather than code. The first cache
# can wait for far fewer lines at once.
_HINTS = 0, 2, 1


@intrinsic
def _prefetch_line(context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, pointer), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, *map(number, _HINTS)])

    return types.void(array, types.int64), generate


@inlined
def prefetch(array: np.ndarray) -> None:
    """Begin to fetch a contiguous array. A large batch outgrows the processor's caches."""
    for offset in range(0, array.nbytes + _LINE_BYTES - 1, _LINE_BYTES):
        _prefetch_line(array, offset)


@intrinsic
def either(context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose one of two numbers without a branch, for a condition that cannot be predicted."""
    kind = context.unify_types(if_true, if_false)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return kind(types.boolean, kind, kind), generate
