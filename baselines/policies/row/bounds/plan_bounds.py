"""The best lower bound known for every carrier plan.

A long row has too many plans to list, so it is split into blocks of beams, which meet at *joins*.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sat_env.seam.model import BoolArray, FloatArray, IntArray

_MOST_PLANS = 100_000

LONG_ROW = 200
"""The gap between bound and ceiling grows with the row, until the ceiling rules out no block's
plan. So a longer row sets aside the plans that the gap of this many beams would rule out."""


@functools.lru_cache(maxsize=16)
def _all_plans(beams: int, least: int, most: int, band: int) -> IntArray:
    """Return every feasible plan, one in each column."""
    counts = np.arange(least, most + 1)
    plans = counts[None]
    for _ in range(beams - 1):
        before, added = np.nonzero(plans[-1, :, None] + counts <= band)
        plans = np.vstack([plans[:, before], counts[added]])
    return plans


def _block_beams(least: int, most: int, band: int) -> int:
    """Return the most beams, in whole amplifiers, whose plans are few enough to list."""
    counts = np.arange(least, most + 1)
    fits = (counts[:, None] + counts <= band).astype(np.float64)
    beams = 2
    while beams < 2**11 and np.linalg.matrix_power(fits, beams + 1).sum() <= _MOST_PLANS:
        beams += 2
    return beams


@dataclass
class _Block:
    first_beam: int
    plans: IntArray
    bound: FloatArray
    aside: int = 0  # The first so many plans are set aside, and their bounds are never raised.

    def pairs(self) -> list[tuple[int, IntArray, IntArray]]:
        """List each amplifier with its two beams' carriers in every plan that is not set aside."""
        first, plans = self.first_beam // 2, self.plans[:, self.aside :]
        return [(first + j, plans[2 * j], plans[2 * j + 1]) for j in range(len(plans) // 2)]

    def narrow(self, alive: BoolArray, far: BoolArray, band: int) -> None:
        """Drop the plans that are not `alive`, and set aside those that are `far`.

        Other blocks see only a plan's first and last beam. So of the plans set aside with the same
        ends, the one with the least bound stands for all.
        """
        far[: self.aside] = True
        aside = np.flatnonzero(alive & far)
        ends, bound = self.plans[0, aside] * (band + 1) + self.plans[-1, aside], self.bound[aside]
        least = np.full((band + 1) ** 2, np.inf)
        np.minimum.at(least, ends, bound)
        aside = aside[bound == least[ends]]
        kept = np.concatenate([aside, np.flatnonzero(alive & ~far)])
        self.plans, self.bound, self.aside = self.plans[:, kept], self.bound[kept], len(aside)


class PlanBounds:
    """The bound of a row's plan is the sum of its blocks'. The paper's row is a single block."""

    def __init__(self, beams: int, band: int, flexible_carriers: bool) -> None:
        self._beams, self._band = beams, band
        span = (0, band) if flexible_carriers else (band // 2, band // 2)
        size = _block_beams(*span, band) if flexible_carriers else beams
        self._blocks = []
        for first in range(0, beams, size):
            plans = _all_plans(min(size, beams - first), *span, band)
            self._blocks.append(_Block(first, plans, np.full(plans.shape[1], -np.inf)))
        self.joins = [block.first_beam for block in self._blocks[1:]]

    def wanted(self) -> BoolArray:
        """Say which carrier counts each amplifier has in the plans that are left."""
        wanted = np.zeros((self._beams // 2, self._band + 1, self._band + 1), np.bool_)
        for block in self._blocks:
            for pair in block.pairs():
                wanted[pair] = True
        return wanted

    def raise_to(self, amplifier_bounds: FloatArray) -> None:
        for block in self._blocks:
            total = sum(amplifier_bounds[j][m, n] for j, m, n in block.pairs())
            block.bound[block.aside :] = np.maximum(block.bound[block.aside :], total)

    def lowest(self, ceiling: float) -> tuple[float, IntArray | None]:
        """Return the least bound and its plan, or the ceiling and None if none is below it.

        The ceiling is the cost of a known allocation, so plans bounded above it are dropped.
        """
        before, after = self._sweep(self._blocks, 0, -1), self._sweep(self._blocks[::-1], -1, 0)
        least, most, plan = ceiling, self._band, []
        for block, left, right in zip(self._blocks, before, after[::-1], strict=True):
            onward = block.bound + right[block.plans[-1]]
            through = onward + left[block.plans[0]]
            least, alive = min(least, through.min()), through < ceiling
            if not alive.any():
                return ceiling, None
            chosen = block.plans[:, np.where(block.plans[0] <= most, onward, np.inf).argmin()]
            plan.append(chosen)
            most = self._band - chosen[-1]
            far = through > least + (ceiling - least) * LONG_ROW / self._beams
            if far.any() or not alive.all():
                block.narrow(alive, far, self._band)
        return least, np.concatenate(plan)

    def _sweep(self, blocks: list[_Block], near: int, far: int) -> list[FloatArray]:
        """For each block, find the least total of those before, by its near beam's carriers."""
        reached = [np.zeros(self._band + 1)]
        for block in blocks[:-1]:
            least = np.full(self._band + 1, np.inf)
            np.minimum.at(least, block.plans[far], block.bound + reached[-1][block.plans[near]])
            reached.append(np.minimum.accumulate(least)[::-1])
        return reached
