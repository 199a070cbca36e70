"""The likeliest feasible carrier plan of one state, as `PlanDistribution.mode` finds it."""

import numpy as np

from sat_env.seam.kernels import kernel
from sat_env.seam.model import FloatArray, SingleArray


@kernel
def likeliest_plan(
    scores: SingleArray, least_score: float, totals: FloatArray, plan: SingleArray
) -> None:
    """Fill in `plan` from each beam's score for each number of carriers.

    `totals[b, m]` becomes the best sum of scores from beam b on, if it has m carriers.
    """
    beams, band = len(scores), scores.shape[1] - 1
    for b in range(beams - 1, -1, -1):
        top, onwards = -np.inf, 0.0 if b == beams - 1 else -np.inf
        for score in scores[b]:
            top = max(top, score)
        for m in range(band, -1, -1):
            if b < beams - 1:
                onwards = max(onwards, totals[b + 1, band - m])
            totals[b, m] = max(scores[b, m] - top, least_score) + onwards
    best = 0
    for b in range(beams):
        most, best = band - best, 0
        for m in range(most + 1):
            best = m if totals[b, m] >= totals[b, best] else best
        plan[b] = best
