"""Find users' cells and neighbours, in the way that suits the system's beams."""

from sat_env.kernels.arrays import CoverageArrays, SnapshotArrays, SystemArrays
from sat_env.kernels.coverage import cells as on_layout
from sat_env.kernels.jit import inlined, kernel
from sat_env.kernels.row import cells as on_row


@inlined
def locate(
    system: SystemArrays,
    coverage: CoverageArrays | None,
    users: SnapshotArrays,
    start: int,
    end: int,
) -> None:
    """`coverage` is the system's own. Numba compiles only one branch if an argument decides it."""
    if coverage is None:
        on_row.locate(system, users, start, end)
    else:
        on_layout.locate(system, coverage, users, start, end)


@kernel
def locate_all(system: SystemArrays, users: SnapshotArrays) -> None:
    locate(system, system.coverage, users, 0, len(users.cell))
