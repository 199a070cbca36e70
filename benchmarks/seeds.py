"""Measure how often the interval over training seeds covers the true mean.

Run as `python -m benchmarks.seeds`. A simulated score is the sum of three effects whose mean is
zero: the seed's, the draw's, which is skewed as NQU is, and one for that seed on that draw.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from baselines.evaluation.report.statistics import estimate, paired

Interval = Callable[[list[np.ndarray]], tuple[float, float]]
DRAWS = 100


class Case(NamedTuple):
    """The standard deviations of the effects. With `rivals`, two methods' difference is wanted."""

    seed: float
    draw: float = 1.0
    both: float = 0.3
    rivals: bool = False
    failure_rate: float = 0.0


CASES = {
    "Seeds are alike": Case(seed=0.0),
    "Seeds matter as much as draws": Case(seed=0.2),
    "Seeds matter most": Case(seed=1.0),
    "Difference of two methods": Case(seed=0.2, rivals=True),
    "One training in ten fails": Case(seed=0.2, failure_rate=0.1),
}
_FAILURE_COSTS = 2.0


def scores(case: Case, seeds: int, generator: np.random.Generator) -> list[np.ndarray]:
    """Return a table of seeds by draws for each method. The methods share their draws."""
    of_draws = case.draw * (generator.gamma(4, size=DRAWS) - 4) / 2
    tables = []
    for _ in range(2 if case.rivals else 1):
        failed = generator.random((seeds, 1)) < case.failure_rate
        of_seeds = generator.normal(0, case.seed, (seeds, 1))
        of_seeds += _FAILURE_COSTS * (failed - case.failure_rate)
        tables.append(of_seeds + of_draws + generator.normal(0, case.both, (seeds, DRAWS)))
    return tables


def expanded(tables: list[np.ndarray]) -> tuple[float, float]:
    """Return the interval that the evaluation prints."""
    mean, ci95 = estimate(tables[0]) if len(tables) == 1 else paired(tables[0], tables[1])[0]
    assert ci95 is not None
    return mean - ci95, mean + ci95


def percentile(tables: list[np.ndarray], resamples: int = 500) -> tuple[float, float]:
    """Return the plain bootstrap's interval, from resamples of the seeds and of the draws."""
    generator = np.random.default_rng(0)

    def weights(count: int) -> np.ndarray:
        picks = generator.integers(count, size=(resamples, count))
        picks += count * np.arange(resamples)[:, None]
        return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape) / count

    of_draws = weights(DRAWS)
    means = [((weights(len(table)) @ table) * of_draws).sum(axis=1) for table in tables]
    low, high = np.quantile(means[0] - sum(means[1:]), [0.025, 0.975])
    return low, high


def coverage(interval: Interval, case: Case, seeds: int, trials: int) -> tuple[float, float]:
    """Return the share of trials whose interval holds the true mean, and its median half-width."""
    generator = np.random.default_rng(seeds)
    low, high = np.array([interval(scores(case, seeds, generator)) for _ in range(trials)]).T
    return float(np.mean((low <= 0) & (high >= 0))), float(np.median(high - low) / 2)


def main(trials: int = 4000, counts: tuple[int, ...] = (2, 3, 5, 10, 20)) -> None:
    print(f"Coverage (and median half-width) in {trials:,} trials of {DRAWS} draws")
    print(f"{'Seeds':32}" + "".join(f"{n:>14}" for n in counts) + "  3, percentile")
    for name, case in CASES.items():
        runs = [*((expanded, seeds) for seeds in counts), (percentile, 3)]
        found = [coverage(interval, case, seeds, trials) for interval, seeds in runs]
        cells = "".join(f"{share:7.1%} ({width:4.2f})" for share, width in found)
        print(f"{name:32}" + cells, flush=True)


if __name__ == "__main__":
    main()
