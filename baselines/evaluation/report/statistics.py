"""Means and paired differences, with 95% intervals.

A policy's scores are one value for each draw, or a table with a row for each training seed and a
column for each draw. The interval then covers both sources of chance. Its error is that of a
bootstrap that resamples the seeds and the draws (after Agarwal et al., 2021), which for a mean has
a closed form, so no random resample is needed. A few seeds understate their own spread, so the
error is expanded by a quantile of Student's distribution. `benchmarks/seeds.py` measures how often
the interval covers the true mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

# Two policies can reach the same allocation and still differ by rounding. That counts as a tie.
# This is a share of the scores' size.
TIE = 1e-9


class Estimate(NamedTuple):
    """A mean, and half the width of its 95% interval. A single score has no interval."""

    mean: float
    ci95: float | None


class Variance(NamedTuple):
    """What one source of chance adds to the variance of a mean, and how well that is known."""

    value: float
    degrees_of_freedom: int


def estimate(scores: np.ndarray) -> Estimate:
    """Return the mean of a policy's scores. For one seed, the interval is Student's."""
    return _sum_of_means([np.atleast_2d(scores)])


def paired(
    ours: np.ndarray, theirs: np.ndarray, lower_wins: bool = True, scale: float = 1.0
) -> tuple[Estimate, float, float]:
    """Return the mean of `ours - theirs` on shared draws, and the shares that we won and tied.

    The two policies' seeds are independent, so each of ours meets each of theirs on every draw.
    For ties, a score that is nearer to zero than `scale` counts as being of that size.
    """
    if ours is theirs:
        return estimate(np.zeros(ours.shape[-1])), 0.0, 1.0
    ours = np.atleast_2d(ours)
    theirs = np.atleast_2d(theirs)
    won = tied = 0
    for rival in theirs:
        lead = rival - ours if lower_wins else ours - rival
        tie = TIE * np.maximum(np.maximum(np.abs(ours), np.abs(rival)), scale)
        won += int((lead > tie).sum())
        tied += int((np.abs(lead) <= tie).sum())
    meetings = ours.size * len(theirs)
    return _sum_of_means([ours, -theirs]), won / meetings, tied / meetings


def variances(tables: Sequence[np.ndarray]) -> list[Variance]:
    """Split the variance of the sum of the tables' means: each table's seeds, then the draws.

    Resampling n values gives their mean the variance `var(values) / n`. Dividing by n - 1 instead
    removes its bias. A single draw, such as a replayed day, is no source of chance.
    """
    several = [table for table in tables if len(table) > 1]
    parts = []
    for table in several:
        degrees = len(table) - 1
        parts.append(Variance(table.mean(axis=1).var() / degrees, degrees))
    draws = tables[0].shape[1]
    if draws == 1:
        return parts
    of_draws = np.sum([table.mean(axis=0) for table in tables], axis=0).var() / (draws - 1)
    for table in several:
        # One seed's luck on one draw moves both kinds of mean, and must count only once.
        luck = table - table.mean(axis=1, keepdims=True) - table.mean(axis=0)
        of_draws -= luck.var() / ((len(table) - 1) * (draws - 1))
    return [*parts, Variance(max(of_draws, 0.0), draws - 1)]


def _sum_of_means(tables: Sequence[np.ndarray]) -> Estimate:
    mean = float(np.sum([table.mean(axis=0) for table in tables], axis=0).mean())
    if all(table.size == 1 for table in tables):
        return Estimate(mean, None)
    values, degrees = np.array(variances(tables)).T
    if not values.any():
        return Estimate(mean, 0.0)
    # Satterthwaite's rule pools the degrees of freedom. Weighted by the variances alone, it would
    # trust three seeds too much whenever they happen to agree.
    weights = values * stdtrit(degrees, 0.975) ** 2
    pooled = 1 / np.sum((weights / weights.sum()) ** 2 / degrees)
    return Estimate(mean, float(stdtrit(pooled, 0.975) * np.sqrt(values.sum())))
