"""Call a kernel from Python without numba's check of each argument's type."""

from collections.abc import Callable

import numba

from sat_env.kernels.arrays import SystemArrays

# Each kernel's code for layouts and for rows, by whether the system has a layout.
_COMPILED: dict[tuple[Callable[..., None], bool], Callable[..., None]] = {}


def call(kernel: Callable[..., None], system: SystemArrays, *arguments: object) -> None:
    """Call a kernel whose first argument is the system, and whose other types never vary.

    Numba would otherwise work the types out at each call, which takes longer than scoring a row.
    """
    key = (kernel, system.layout is not None)
    if key not in _COMPILED:
        types = tuple(map(numba.typeof, (system, *arguments)))
        _COMPILED[key] = kernel.compile(types)  # type: ignore[attr-defined]
    _COMPILED[key](system, *arguments)
