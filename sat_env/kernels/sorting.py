"""Sorting, grouping and selection. NumPy's routines allocate arrays, which a kernel cannot."""

import numpy as np

from sat_env.kernels.arrays import FloatArray, IndexArray, IntArray
from sat_env.kernels.jit import inlined, kernel


@kernel
def sort_descending(items: IntArray | IndexArray, key: FloatArray) -> None:
    """Order `items` by falling `key[item]`, ties by rising item (Shell's sort)."""
    gap = 1  # Knuth's gaps are 1, 4, 13 and so on.
    while gap < len(items) // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, len(items)):
            item = items[i]
            place = i
            while place >= gap:
                other = items[place - gap]
                if key[other] > key[item] or (key[other] == key[item] and other < item):
                    break
                items[place] = other
                place -= gap
            items[place] = item
        gap //= 3


@kernel
def group_by(group: IntArray | IndexArray, start: IndexArray, member: IndexArray) -> None:
    """List the indices of group g, rising, in `member[start[g]:start[g + 1]]` (counting sort)."""
    start[:] = 0
    for g in group:
        start[np.uint64(g)] += 1
    for g in range(1, len(start)):
        start[g] += start[g - 1]
    # Each `start[g]` is now the end of its group. Filling backwards moves it to the beginning.
    for from_end in range(len(group)):
        i = np.uint32(len(group) - 1 - from_end)
        g = np.uint64(group[i])
        place = np.uint32(start[g] - 1)
        start[g] = place
        member[place] = i


@inlined
def least_of_highest(values: FloatArray, count: int) -> tuple[float, int]:
    """Return the least of the `count` highest values, and how many of them equal it.

    This is quickselect, without a branch that depends on one value. It overwrites `values`.
    """
    size = len(values)
    while True:
        pivot = values[size // 2]
        above = 0
        reached = 0
        for n in range(size):
            above += values[n] > pivot
            reached += values[n] >= pivot
        if above < count <= reached:
            return pivot, count - above
        # Keep only the values on the side of the pivot where the answer lies.
        side = 1.0 if count <= above else -1.0
        kept = 0
        for n in range(size):
            value = values[n]
            values[np.uint64(kept)] = value  # The next value overwrites one that is not kept.
            kept += side * value > side * pivot
        size = kept
        count = count if count <= above else count - reached
