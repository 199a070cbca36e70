"""Turn wishes for carriers into a feasible plan, on any layout."""

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray
from sat_env.kernels.jit import kernel
from sat_env.kernels.sorting import sort_descending


@kernel
def feasible_plan(
    wanted: FloatArray,
    rivals: IndexArray,
    band: int,
    most_in_all: int,
    carriers: IntArray,
    lack: FloatArray,
    order: IndexArray,
) -> None:
    """Find whole numbers of carriers near `wanted`, within the conflicts and a limit on the sum.

    Each beam first gives up half of its worst excess over the band, and all are scaled down to
    the limit and rounded down. Then, as long as any beam lacks half a carrier or more and one more
    fits, it gets one, and those that lack most go first. So if the rounded wishes are feasible,
    they are the plan.
    """
    # Short rows of `rivals` are padded with the beam itself, which counts for nothing.
    total = 0.0
    for b in range(len(wanted)):
        rival_wish = 0.0
        for r in range(rivals.shape[1]):
            rival_wish = max(rival_wish, wanted[rivals[b, r]] * (rivals[b, r] != b))
        lack[b] = wanted[b] - max(wanted[b] + rival_wish - band, 0.0) / 2
        total += lack[b]
    scale = most_in_all / max(total, most_in_all)
    left = most_in_all
    for b in range(len(wanted)):
        carriers[b] = int(lack[b] * scale)
        left -= carriers[b]
        order[b] = b
    # Each round keeps the beams that may get another carrier at the front of `order`.
    waiting = len(wanted)
    while waiting:
        queue = order[:waiting]
        waiting = 0
        for b in queue:
            lack[b] = wanted[b] - carriers[b]
            queue[waiting] = b
            waiting += lack[b] >= 0.5
        queue = queue[:waiting]
        waiting = 0
        sort_descending(queue, lack)
        for b in queue:
            held = 0
            for r in range(rivals.shape[1]):
                held = max(held, carriers[rivals[b, r]] * (rivals[b, r] != b))
            if left > 0 and carriers[b] + held < band:
                carriers[b] += 1
                left -= 1
                queue[waiting] = b
                waiting += 1
