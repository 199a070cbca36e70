"""The Muon optimiser, for many small matrices.

It follows the momentum with all its singular values set to about 1. Torch's own version takes one
matrix at a time, which here would cost about as much as the gradient.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95

_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
"""The coefficients of an odd polynomial that, applied repeatedly, takes (0, 1] to near 1."""

_NEWTON_SCHULZ_STEPS = 5

_TYPICAL_ADAM_STEP = 0.2  # How far Adam typically moves a weight, as a share of its rate.
_TINY = 1e-20  # Added to a norm that is used as a divisor.


class Muon:
    """Updates matrices in place, all those of one shape together."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        by_shape: dict[torch.Size, list[Tensor]] = {}
        for matrix in matrices:
            by_shape.setdefault(matrix.shape, []).append(matrix)
        self._matrices = by_shape
        self._momentum = {
            shape: torch.zeros(len(of_shape), *shape) for shape, of_shape in by_shape.items()
        }
        self._weight_decay = weight_decay

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move each weight by about a fifth of `rate`, as Adam typically does."""
        for shape, matrices in self._matrices.items():
            momentum = self._momentum[shape]
            slopes = torch.stack([matrix.grad for matrix in matrices])  # type: ignore[misc]
            momentum.lerp_(slopes, 1 - _MOMENTUM)
            look_ahead = slopes.lerp_(momentum, _MOMENTUM)  # This is Nesterov's momentum.
            steps = _orthogonalised(look_ahead)
            # The entries of an orthogonal matrix have a typical size of 1 / sqrt(its longer side).
            size = _TYPICAL_ADAM_STEP * rate * max(shape) ** 0.5
            for matrix, step in zip(matrices, steps, strict=True):
                matrix.mul_(1 - rate * self._weight_decay).sub_(step, alpha=size)


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Return a stack of matrices with their singular values brought near 1."""
    _, rows, columns = matrices.shape
    if rows > columns:  # The transpose gives the same result from smaller products.
        return _orthogonalised(matrices.mT).mT
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + _TINY)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        square = matrices @ matrices.mT
        factor = torch.baddbmm(square, square, square, beta=cubic, alpha=quintic)
        matrices = torch.baddbmm(matrices, factor, matrices, beta=linear)
    return matrices
