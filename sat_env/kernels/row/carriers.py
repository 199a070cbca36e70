"""Turn wishes for carriers into the nearest feasible plan, on a row."""

from sat_env.kernels.arrays import HUGE, FloatArray, IntArray
from sat_env.kernels.jit import kernel


@kernel
def nearest_plan(wanted: FloatArray, band: int, carriers: IntArray, cost: FloatArray) -> None:
    """Find the feasible whole numbers of carriers nearest to `wanted`, in squared distance.

    It is dynamic programming along the row: `cost[b, m]` is the least distance of beams 0 to b,
    when beam b has at most m carriers.
    """
    for b in range(len(wanted)):
        best = HUGE
        for m in range(band + 1):
            best = min(best, (m - wanted[b]) ** 2 + (cost[b - 1, band - m] if b else 0.0))
            cost[b, m] = best
    most = band
    for b in range(len(wanted) - 1, -1, -1):
        while most > 0 and cost[b, most - 1] == cost[b, most]:
            most -= 1
        carriers[b] = most
        most = band - most
