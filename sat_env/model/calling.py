"""Call a kernel from Python without numba's check of each argument's type."""

from collections.abc import Callable, Hashable

import numba

from sat_env.kernels.arrays import SystemArrays

# The code of each kernel and variant.
_COMPILED: dict[tuple[Callable[..., None], Hashable], Callable[..., None]] = {}


def call(kernel: Callable[..., None], system: SystemArrays, *arguments: object) -> None:
    """Call a kernel whose first argument is the system, and whose other types never vary."""
    call_with_fixed_types(kernel, (system, *arguments), variant=system.layout is not None)


def call_with_fixed_types(
    kernel: Callable[..., None], arguments: tuple[object, ...], variant: Hashable = None
) -> None:
    """Call a kernel whose arguments have the same types in every call of one `variant`.

    Numba would otherwise work the types out at each call, which takes longer than scoring a row.
    """
    key = (kernel, variant)
    if key not in _COMPILED:
        types = tuple(map(numba.typeof, arguments))
        _COMPILED[key] = kernel.compile(types)  # type: ignore[attr-defined]
    _COMPILED[key](*arguments)
