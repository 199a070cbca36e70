"""The Muon optimiser, for many small matrices.

It follows the momentum with all its singular values set to about 1. Torch's own version takes one
matrix at a time, which here would cost about as much as the gradient.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315


class Muon:
    """Updates matrices in place, all those of one shape together."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        by_shape: dict[torch.Size, list[Tensor]] = {}
        for matrix in matrices:
            by_shape.setdefault(matrix.shape, []).append(matrix)
        self._groups = [(each, torch.zeros(len(each), *shape)) for shape, each in by_shape.items()]
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move each weight by about a fifth of `rate`, as Adam typically does."""
        for matrices, momentum in self._groups:
            slopes = torch.stack([matrix.grad for matrix in matrices])  # type: ignore[misc]
            momentum.lerp_(slopes, 1 - _MOMENTUM)
            steps = _orthogonalised(slopes.lerp_(momentum, _MOMENTUM))
            size = 0.2 * rate * max(momentum.shape[1:]) ** 0.5
            for matrix, step in zip(matrices, steps, strict=True):
                matrix.mul_(1 - rate * self._weight_decay).sub_(step, alpha=size)


def _orthogonalised(matrices: Tensor) -> Tensor:
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalised(matrices.mT).mT
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)
    for _ in range(5):
        square = matrices @ matrices.mT
        factor = torch.baddbmm(square, square, square, beta=cubic, alpha=quintic)
        matrices = torch.baddbmm(matrices, factor, matrices, beta=linear)
    return matrices
