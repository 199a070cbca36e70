"""The wiring in torch, for learning: its sparse matrices multiply tensors and pass gradients on."""

from typing import Any

import torch
from scipy import sparse
from torch import Tensor

from agents.networks.graph.wiring import Wiring


def wiring_for_torch(wiring: Wiring, device: torch.device | None = None) -> Wiring:
    """Return the same tables in a form that works with tensors."""
    return Wiring._make(
        TensorMatrix(table) if sparse.issparse(table) else torch.from_numpy(table).to(device)
        for table in wiring
    )


class TensorMatrix:
    """A sparse matrix that multiplies tensors. SciPy does that faster than torch does."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix
        self.transposed = matrix.T

    def __matmul__(self, values: Tensor) -> Tensor:
        return _Product.apply(self, values)


class _Product(torch.autograd.Function):
    """The product of a `TensorMatrix` and a tensor, with its gradient."""

    @staticmethod
    def forward(context: Any, matrix: TensorMatrix, values: Tensor) -> Tensor:
        context.transposed = matrix.transposed
        return _times(matrix.matrix, values)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor]:
        return None, _times(context.transposed, gradient)


def _times(matrix: sparse.sparray, values: Tensor) -> Tensor:
    return torch.from_numpy(matrix @ values.numpy(force=True)).to(values.device)
