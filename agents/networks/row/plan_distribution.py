"""A probability distribution over all feasible carrier plans, in time linear in the beams."""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

# Keeps the product of two weights within the range of a double.
_LEAST_SCORE = -200.0


class _Sums(NamedTuple):
    """Sums over all feasible plans, for each state. A plan's weight is exp(its score)."""

    # Entry m of a beam's tensor is proportional to the total weight of the plans, from that beam
    # to the right end, in which the beam has at most m carriers.
    cumulative: list[Tensor]
    log_total: Tensor  # the log of the total weight
    mean_score: Tensor  # the expected score of a plan


class PlanDistribution:
    """Gives a feasible plan a probability in proportion to exp(sum of its beams' scores).

    `scores[s, b, m]` is the score of m carriers in beam b, in state s. A plan is feasible when
    adjacent beams hold at most the band between them, so sums and maxima over all plans factor
    along the row. Plans have the shape (states, plans for each state, beams).
    """

    def __init__(self, scores: Tensor) -> None:
        scores = scores.double()
        best = scores.detach().amax(2, keepdim=True)
        self._scores = (scores - best).clamp(min=_LEAST_SCORE)
        self._band = scores.shape[2] - 1

    @cached_property
    def _sums(self) -> _Sums:
        """Sum over plans, one beam at a time from the right end of the row."""
        counts = torch.arange(self._band + 1)
        fits = (counts[:, None] + counts <= self._band).double()
        # `weight[:, m]` sums the weights of the partial plans that fit beside a beam with m
        # carriers. `weighted_score` sums those weights times the plans' scores.
        weight = torch.ones_like(self._scores[:, 0])
        weighted_score = torch.zeros_like(weight)
        log_total = weight.new_zeros(len(weight))
        cumulative = []
        for score in reversed(self._scores.unbind(1)):
            beam_weight = score.exp()
            # Rescaling at each beam keeps the weights of a long row from underflowing.
            scale = (beam_weight * weight).detach().sum(1, keepdim=True)
            beam_weight = beam_weight / scale
            onwards = beam_weight * weight
            cumulative.append(onwards.detach().cumsum(1))
            weighted_score = (onwards * score + beam_weight * weighted_score) @ fits
            weight = onwards @ fits
            log_total = log_total + scale[:, 0].log()
        # The first beam is as free as one whose left neighbour has no carriers.
        total = weight[:, 0]
        return _Sums(
            cumulative=cumulative[::-1],
            log_total=log_total + total.log(),
            mean_score=weighted_score[:, 0] / total,
        )

    def sample(self, uniform: Tensor) -> Tensor:
        """Turn numbers drawn uniformly from [0, 1), one for each beam of each plan, into plans."""
        # The list starts with a beam of no carriers to the left of the row, which is dropped.
        carriers = [torch.zeros(uniform.shape[:2], dtype=torch.long)]
        for cumulative, fraction in zip(self._sums.cumulative, uniform.unbind(2), strict=True):
            room = self._band - carriers[-1]
            allowed = cumulative.gather(1, room)
            carriers.append(torch.searchsorted(cumulative, fraction * allowed))
        return torch.stack(carriers[1:], dim=2)

    def log_prob(self, plans: Tensor) -> Tensor:
        score = self._scores.gather(2, plans.transpose(1, 2)).sum(1)
        return (score - self._sums.log_total[:, None]).float()

    def entropy(self) -> Tensor:
        return (self._sums.log_total - self._sums.mean_score).float()

    def mode(self) -> Tensor:
        """Return each state's likeliest plan, by dynamic programming."""
        # From the right: find each beam's best number of carriers, if it may have at most m.
        onwards = torch.zeros_like(self._scores[:, 0])
        choices = []
        for score in reversed(self._scores.unbind(1)):
            best, choice = (score + onwards).cummax(1)
            choices.append(choice)
            onwards = best.flip(1)  # A beam with m carriers leaves its neighbour band - m.
        # From the left: give each beam its best choice within what the last one left.
        carriers = [torch.zeros((len(onwards), 1), dtype=torch.long)]
        for choice in reversed(choices):
            room = self._band - carriers[-1]
            carriers.append(choice.gather(1, room))
        return torch.stack(carriers[1:], dim=2)
