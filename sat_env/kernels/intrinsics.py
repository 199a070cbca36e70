"""Processor instructions that kernels need for speed, and that Python has no words for.

Each is a numba intrinsic. It gets the types of its arguments, and returns its signature and a
function that writes its LLVM code. Numba's and llvmlite's objects have no type annotations.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sat_env.kernels.jit import inlined

_CACHE_LINE_BYTES = 64

# The options of LLVM's prefetch. The first-level cache can wait for far fewer lines at once.
_FOR_READING = 0
_INTO_SECOND_LEVEL_CACHE = 2
_DATA_NOT_CODE = 1


@intrinsic
def same_bits(context: Any, value: Any) -> Any:
    """Read a float's bits as an integer, or the reverse."""
    result_type = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result_type))

    return result_type(value), generate


@intrinsic
def either(context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose one of two numbers without a branch, for a condition that cannot be predicted."""
    number_type = context.unify_types(if_true, if_false)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return number_type(types.boolean, number_type, number_type), generate


@intrinsic
def _prefetch_line(context: Any, array: Any, offset: Any) -> Any:
    """Begin to fetch the cache line that lies `offset` bytes into an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = cgutils.voidptr_t
        int32 = cgutils.int32_t
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, pointer), [arguments[1]])
        function_type = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        options = [int32(_FOR_READING), int32(_INTO_SECOND_LEVEL_CACHE), int32(_DATA_NOT_CODE)]
        builder.call(function, [address, *options])

    return types.void(array, types.int64), generate


@inlined
def prefetch(array: np.ndarray) -> None:
    """Begin to fetch a contiguous array. A large batch outgrows the processor's caches."""
    for offset in range(0, array.nbytes + _CACHE_LINE_BYTES - 1, _CACHE_LINE_BYTES):
        _prefetch_line(array, offset)
