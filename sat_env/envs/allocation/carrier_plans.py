"""The carrier plans that cannot take one more carrier: the actions of `control="plan"`."""

import functools

import numpy as np

from sat_env.kernels.arrays import IntArray

MAX_PLANS = 100_000


@functools.lru_cache(maxsize=8)
def full_plans(beams: int, band: int) -> IntArray:
    """List the plans, the uniform one first and the rest in lexicographic order.

    They are built beam by beam. A beam that does not fill the band with its left neighbour must do
    so with its right one, or the plan could take one more carrier.
    """
    counts = np.arange(band + 1)
    plans, full = counts[:, None], counts == band
    for b in range(1, beams):
        held = plans[:, -1, None] + counts
        fills = held == band
        before, added = np.nonzero(fills | ((held < band) & full[:, None] & (b < beams - 1)))
        if len(added) > MAX_PLANS:
            raise ValueError(
                f"control='plan' would list more than {MAX_PLANS:,} carrier plans for {beams} "
                f"beams and {band} carriers; use control='beam'"
            )
        plans, full = np.column_stack([plans[before], added]), fills[before, added]
    return plans[np.argsort((plans != band // 2).any(axis=1), kind="stable")]
