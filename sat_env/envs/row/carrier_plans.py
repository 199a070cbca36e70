"""The carrier plans that cannot take one more carrier: the actions of `control="plan"`."""

import functools
from collections.abc import Iterator

import numpy as np

from sat_env.kernels.arrays import IntArray

MAX_PLANS = 100_000


def _next_counts(band: int, carriers: int, full: bool) -> Iterator[tuple[int, bool]]:
    """Yield each count that the next beam may hold, and whether it fills the band with this one.

    `full` says whether this beam fills the band with its left neighbour. If it does not, it must
    do so with its right one, or the plan could take one more carrier.
    """
    if full:
        yield from ((count, False) for count in range(band - carriers))
    yield band - carriers, True


def count_plans(beams: int, band: int) -> int:
    ways = {(count, count == band): 1 for count in range(band + 1)}
    for _ in range(beams - 1):
        before, ways = ways, {}
        for state, number in before.items():
            for following in _next_counts(band, *state):
                ways[following] = min(ways.get(following, 0) + number, MAX_PLANS + 1)
    return sum(number for (_, full), number in ways.items() if full)


@functools.lru_cache(maxsize=8)
def full_plans(beams: int, band: int) -> IntArray:
    """List the plans, the uniform one first and the rest in lexicographic order."""
    if count_plans(beams, band) > MAX_PLANS:
        raise ValueError(
            f"control='plan' would list more than {MAX_PLANS:,} carrier plans for {beams} beams "
            f"and {band} carriers; use control='beam'"
        )
    rows = [([count], count == band) for count in range(band + 1)]
    for _ in range(beams - 1):
        rows = [
            ([*plan, count], fills)
            for plan, full in rows
            for count, fills in _next_counts(band, plan[-1], full)
        ]
    uniform = [band // 2] * beams
    return np.array([uniform] + [plan for plan, full in rows if full and plan != uniform])
