"""`RowNetwork.forward` for one observation of a one-step environment, three times as fast.

On so few numbers, torch spends its time in starting each operation. Here it does only those whose
rounding is its own, such as products of matrices. The rest has the same result in NumPy.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from agents.networks.row.likeliest_plan import likeliest_plan
from agents.networks.row.network import RowNetwork
from agents.networks.row.plan_distribution import LEAST_SCORE

Layer = Callable[[Tensor], Tensor]


class OneDecision:
    """Shares the network's memory, so it follows any change of the weights."""

    def __init__(self, network: RowNetwork) -> None:
        self._sizes, self._beams, self._per_colour = (
            network.layout,
            network.beams,
            network.per_colour,
        )
        self._centre, self._spread = network.centre.numpy(), network.spread.numpy()
        self._wishes, self._at_end = network._shares.numpy() - 1, network._at_end.numpy()
        # Run the network's own rearrangements on indices, to learn where each entry comes from.
        places = torch.arange(self._beams * len(self._centre))
        self._facing = network._facing(places[None])[0].numpy()
        self._around = network._with_neighbours(torch.arange(self._beams)[:, None]).numpy()
        self._count = torch.tensor(float(self._beams))
        self._embed, self._plan_out = _layer(network.embed), _layer(network.plan_out)
        self._layers = [
            (_layer(local), _layer(whole))
            for local, whole in zip(network.local, network.whole, strict=True)
        ]
        head = network.level_state, network.level_plan, network.level_hidden, network.level_out
        self._head = list(map(_layer, head))
        # Of each beam's five outputs, 1 is for its outer boundary and 3 for its inner one.
        left = np.arange(self._beams - 1)
        output = np.where(left % 2 == 1, 1, 3)
        self._from_left, self._from_right = 5 * left + output, 5 * (left + 1) + output

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        hidden = self._encode(observation)
        plan = self._plan(hidden) / self._per_colour - 1
        power, transfers = self._levels(hidden, plan)
        sizes = self._sizes
        parts = plan[: sizes.carriers], power[: sizes.power], transfers[: sizes.transfers]
        # The network's soft clip changes only what this one cuts off.
        return np.asarray(np.minimum(np.maximum(np.concatenate(parts), -1), 1))

    def _encode(self, observation: np.ndarray) -> Tensor:
        inputs = (observation[self._facing] - self._centre) / self._spread
        inputs = np.concatenate([inputs, self._at_end], axis=1)
        hidden = self._embed(self._with_neighbours(inputs))
        for local, whole in self._layers:
            active = silu(hidden)
            hidden += local(self._with_neighbours(active.numpy()))
            hidden += whole(active.sum(0, True).div_(self._count))
        return silu(hidden)

    def _plan(self, hidden: Tensor) -> np.ndarray:
        if not self._sizes.carriers:
            return np.full(self._beams, self._per_colour, np.float32)
        out = self._plan_out(hidden)
        sharpness, values = out[:, 1:2].exp().numpy(), out.numpy()
        scores = 2 * values[:, 4:] - 5 * (self._wishes - values[:, :1]) ** 2 * sharpness
        plan = np.empty(self._beams, np.float32)
        likeliest_plan(scores, LEAST_SCORE, np.empty(scores.shape), plan)
        return plan

    def _levels(self, hidden: Tensor, plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_state, of_plan, middle, last = self._head
        mixed = of_state(hidden) + of_plan(self._with_neighbours(plan * 2))
        mixed += middle(silu(mixed))
        out = last(silu(mixed)).numpy().ravel()
        return out[0::10] + out[5::10], out[self._from_left] - out[self._from_right]

    def _with_neighbours(self, beams: np.ndarray) -> Tensor:
        return torch.from_numpy(beams.take(self._around, 0).reshape(self._beams, -1))


def _layer(layer: nn.Module) -> Layer:
    """Return the one operation that a linear layer comes down to."""
    assert isinstance(layer, nn.Linear)
    weight = layer.weight.detach().T
    if layer.bias is None:
        return lambda inputs: torch.mm(inputs, weight)
    bias = layer.bias.detach()
    return lambda inputs: torch.addmm(bias, inputs, weight)
