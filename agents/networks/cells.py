"""The network for beam hopping: the same small one for every cell, so any number of cells fits."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from sat_env.seam.hopping import HoppingInterface


class CellNetwork(nn.Module):
    """Gives each cell's entries of the action from its own features and a mean over all cells.

    It does not know where the cells lie, so it cannot foresee their interference.
    """

    def __init__(self, interface: HoppingInterface, width: int, depth: int) -> None:
        super().__init__()
        self._features = interface.cell_features
        ages = interface.hopping.deadline_slots
        # A cell's first features are its traffic of each age. Besides all its features, the
        # network sees how much of its traffic has at least each age.
        # Multiplying by `_widening` keeps the features, and appends those sums.
        older = torch.eye(self._features, ages).cumsum(0)
        older[ages:] = 0  # The other features take no part in the sums.
        self._widening = torch.cat([torch.eye(self._features), older], dim=1)

        sizes = [self._features + ages] + [width] * depth
        self.layers = nn.ModuleList(nn.Linear(before, after) for before, after in pairwise(sizes))
        self.context = nn.Linear(width, width, bias=False)
        self.head = nn.Linear(width, interface.cell_entries)

    def encode(self, observations: Tensor) -> Tensor:
        """Return the (batch, cells, width) hidden state."""
        features = observations.unflatten(1, (-1, self._features))
        # Queues differ in length a hundredfold, which the square root evens out.
        roots = (features @ self._widening).sqrt()
        inputs = roots * 2 - 1  # From about [0, 1] to about [-1, 1].
        hidden = self.layers[0](inputs)
        mean_over_cells = relu(hidden).mean(1, keepdim=True)
        hidden = relu(hidden + self.context(mean_over_cells))
        for layer in self.layers[1:]:
            hidden = relu(layer(hidden))
        return hidden

    def decide(self, hidden: Tensor) -> Tensor:
        """Return the action: each cell's score or weight, and then each one's power if it has one.

        Only the differences between the scores or weights matter, so those are centred.
        """
        scores, *powers = self.head(hidden).unbind(2)
        centred_scores = scores - scores.mean(1, keepdim=True)
        return torch.cat([centred_scores, *powers], dim=1).tanh()

    def forward(self, observations: Tensor) -> Tensor:
        return self.decide(self.encode(observations))
