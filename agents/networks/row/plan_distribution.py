"""A probability distribution over all feasible carrier plans, in time linear in the beams."""

from functools import cached_property

import torch
from torch import Tensor

# Keeps the product of two weights within the range of a double.
LEAST_SCORE = -200.0


class PlanDistribution:
    """Gives a feasible plan a probability in proportion to exp(sum of its beams' scores).

    `scores[s, b, m]` is the score of m carriers in beam b, in state s. A plan is feasible when
    adjacent beams hold at most the band between them, so sums and maxima over all plans factor
    along the row. Plans have the shape (states, plans for each state, beams).
    """

    def __init__(self, scores: Tensor) -> None:
        scores = scores.double()
        self._scores = (scores - scores.detach().amax(2, keepdim=True)).clamp(min=LEAST_SCORE)
        self._band = scores.shape[2] - 1

    @cached_property
    def _sums(self) -> tuple[list[Tensor], Tensor, Tensor]:
        """Sum over plans, from the right end of the row.

        Returns each beam's cumulative weights, the log of the total weight and the mean score.
        """
        counts = torch.arange(self._band + 1)
        fits = (counts[:, None] + counts <= self._band).double()
        weight = torch.ones_like(self._scores[:, 0])
        weighted_score = torch.zeros_like(weight)
        log_total = weight.new_zeros(len(weight))
        cumulative = []
        for score in reversed(self._scores.unbind(1)):
            own = score.exp()
            scale = (own * weight).detach().sum(1, keepdim=True)
            own = own / scale
            onwards = own * weight
            cumulative.append(onwards.detach().cumsum(1))
            weighted_score = (onwards * score + own * weighted_score) @ fits
            weight = onwards @ fits
            log_total = log_total + scale[:, 0].log()
        # The first beam is as free as one whose left neighbour has no carriers.
        total = weight[:, 0]
        return cumulative[::-1], log_total + total.log(), weighted_score[:, 0] / total

    def sample(self, uniform: Tensor) -> Tensor:
        """Turn numbers drawn uniformly from [0, 1), one for each beam of each plan, into plans."""
        carriers = [torch.zeros(uniform.shape[:2], dtype=torch.long)]
        for cumulative, fraction in zip(self._sums[0], uniform.unbind(2), strict=True):
            allowed = cumulative.gather(1, self._band - carriers[-1])
            carriers.append(torch.searchsorted(cumulative, fraction * allowed))
        return torch.stack(carriers[1:], dim=2)

    def log_prob(self, plans: Tensor) -> Tensor:
        score = self._scores.gather(2, plans.transpose(1, 2)).sum(1)
        return (score - self._sums[1][:, None]).float()

    def entropy(self) -> Tensor:
        _, log_total, mean_score = self._sums
        return (log_total - mean_score).float()

    def mode(self) -> Tensor:
        """Return each state's likeliest plan."""
        onwards = torch.zeros_like(self._scores[:, 0])
        best_up_to = []
        for score in reversed(self._scores.unbind(1)):
            best, where = (score + onwards).cummax(1)
            best_up_to.append(where)
            onwards = best.flip(1)
        carriers = [torch.zeros((len(onwards), 1), dtype=torch.long)]
        for where in reversed(best_up_to):
            carriers.append(where.gather(1, self._band - carriers[-1]))
        return torch.stack(carriers[1:], dim=2)
