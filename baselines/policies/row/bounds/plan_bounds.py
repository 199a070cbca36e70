"""The best lower bound known for every carrier plan of a row, and the lowest of them.

A *plan* gives each beam a number of carriers. A long row has too many plans to list, so it is split
into blocks of beams, which meet at *joins*. The lowest sum of the blocks' bounds is then found by
dynamic programming, since a block limits only the carriers of the beams next to it.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sat_env.seam.model import BoolArray, FloatArray, IntArray

_MOST_PLANS = 100_000  # In one block.
_MOST_BLOCK_BEAMS = 2**11

LONG_ROW = 200
"""Beyond this many beams, a block sets aside the plans that are far above the lowest.

The gap between bound and ceiling grows with the row, until the ceiling rules out none of a block's
plans. So a plan counts as far if the gap of a row of this length would have ruled it out.
"""

_FIRST_BEAM = 0
_LAST_BEAM = -1


@functools.lru_cache(maxsize=16)
def _all_plans(beams: int, least: int, most: int, band: int) -> IntArray:
    """Return every feasible plan, one in each column."""
    counts = np.arange(least, most + 1)
    plans = counts[None]
    for _ in range(beams - 1):
        # Extend each plan by each count that fits in the band beside its last beam.
        fits = plans[_LAST_BEAM, :, None] + counts <= band
        extended, added = np.nonzero(fits)
        plans = np.vstack([plans[:, extended], counts[added]])
    return plans


def _block_beams(least: int, most: int, band: int) -> int:
    """Return the most beams, in whole amplifiers, whose plans are few enough to list."""
    counts = np.arange(least, most + 1)
    # The entries of this matrix to the power n add up to the number of plans for n + 1 beams.
    fits = (counts[:, None] + counts <= band).astype(np.float64)
    beams = 2
    while beams < _MOST_BLOCK_BEAMS:
        plans_with_next_amplifier = np.linalg.matrix_power(fits, beams + 1).sum()
        if plans_with_next_amplifier > _MOST_PLANS:
            break
        beams += 2
    return beams


@dataclass
class _Block:
    """Some adjacent beams, and those of their plans that have not been ruled out.

    Attributes:
        first_beam: The index in the row of the block's first beam.
        plans: The carriers of each beam, with one plan in each column.
        bound: Each plan's lower bound.
        aside: How many plans, from the first, are set aside. Their bounds are never raised.
    """

    first_beam: int
    plans: IntArray
    bound: FloatArray
    aside: int = 0

    def pairs(self) -> list[tuple[int, IntArray, IntArray]]:
        """List each amplifier with its two beams' carriers in every plan that is not set aside."""
        first_amplifier = self.first_beam // 2
        plans = self.plans[:, self.aside :]
        amplifiers = len(plans) // 2
        return [(first_amplifier + j, plans[2 * j], plans[2 * j + 1]) for j in range(amplifiers)]

    def narrow(self, alive: BoolArray, far: BoolArray, band: int) -> None:
        """Drop the plans that are not `alive`, and set aside those that are `far` from the lowest.

        Other blocks see only a plan's first and last beam. So of the plans set aside with the same
        ends, the one with the least bound stands for all.
        """
        far[: self.aside] = True
        aside = np.flatnonzero(alive & far)
        ends = (self.plans[_FIRST_BEAM, aside], self.plans[_LAST_BEAM, aside])
        least_by_ends = np.full((band + 1, band + 1), np.inf)
        np.minimum.at(least_by_ends, ends, self.bound[aside])
        is_least = self.bound[aside] == least_by_ends[ends]
        aside = aside[is_least]
        kept = np.concatenate([aside, np.flatnonzero(alive & ~far)])
        self.plans = self.plans[:, kept]
        self.bound = self.bound[kept]
        self.aside = len(aside)


class PlanBounds:
    """The bound of a row's plan is the sum of its blocks'. The paper's row is a single block.

    Attributes:
        joins: The first beam of every block but the first.
    """

    def __init__(self, beams: int, band: int, flexible_carriers: bool) -> None:
        self._beams = beams
        self._band = band
        least = 0 if flexible_carriers else band // 2
        most = band if flexible_carriers else band // 2
        size = _block_beams(least, most, band) if flexible_carriers else beams
        self._blocks = []
        for first in range(0, beams, size):
            plans = _all_plans(min(size, beams - first), least, most, band)
            no_bound_yet = np.full(plans.shape[1], -np.inf)
            self._blocks.append(_Block(first, plans, no_bound_yet))
        self.joins = [block.first_beam for block in self._blocks[1:]]

    def wanted(self) -> BoolArray:
        """Return `wanted[j, m, n]`: whether a remaining plan gives amplifier j m and n carriers."""
        wanted = np.zeros((self._beams // 2, self._band + 1, self._band + 1), np.bool_)
        for block in self._blocks:
            for j, first, second in block.pairs():
                wanted[j, first, second] = True
        return wanted

    def raise_to(self, amplifier_bounds: FloatArray) -> None:
        """Raise each plan's bound to the sum of its amplifiers', where that is higher."""
        for block in self._blocks:
            total = sum(amplifier_bounds[j][first, second] for j, first, second in block.pairs())
            block.bound[block.aside :] = np.maximum(block.bound[block.aside :], total)

    def lowest(self, ceiling: float) -> tuple[float, IntArray | None]:
        """Return the least bound and its plan, or the ceiling and None if none is below it.

        The ceiling is the cost of a known allocation, so plans bounded above it are dropped.
        """
        from_left = self._sweep(self._blocks, entry=_FIRST_BEAM, leave=_LAST_BEAM)
        from_right = self._sweep(self._blocks[::-1], entry=_LAST_BEAM, leave=_FIRST_BEAM)
        least = ceiling
        room = self._band  # The most carriers that the next block's first beam may have.
        plan = []
        for block, left, right in zip(self._blocks, from_left, from_right[::-1], strict=True):
            # For each of the block's plans, `onward` is the least bound from here to the right end,
            # and `through` is the least bound of the whole row.
            onward = block.bound + right[block.plans[_LAST_BEAM]]
            through = onward + left[block.plans[_FIRST_BEAM]]
            least = min(least, through.min())
            alive = through < ceiling
            if not alive.any():
                return ceiling, None
            fits = block.plans[_FIRST_BEAM] <= room
            chosen = block.plans[:, np.where(fits, onward, np.inf).argmin()]
            plan.append(chosen)
            room = self._band - chosen[_LAST_BEAM]
            gap_of_shorter_row = (ceiling - least) * LONG_ROW / self._beams
            far = through > least + gap_of_shorter_row
            if far.any() or not alive.all():
                block.narrow(alive, far, self._band)
        return least, np.concatenate(plan)

    def _sweep(self, blocks: list[_Block], entry: int, leave: int) -> list[FloatArray]:
        """Return, for each block, the least total bound of the blocks before it.

        The sweep enters each block at the beam `entry`, and leaves it at the beam `leave`. Entry m
        of a block's array holds the total if its entry beam has m carriers.
        """
        reached = [np.zeros(self._band + 1)]
        for block in blocks[:-1]:
            total = block.bound + reached[-1][block.plans[entry]]
            least = np.full(self._band + 1, np.inf)
            np.minimum.at(least, block.plans[leave], total)
            # With m carriers in the next block's entry beam, this one may leave with band - m.
            least_with_at_most = np.minimum.accumulate(least)
            reached.append(least_with_at_most[::-1])
        return reached
