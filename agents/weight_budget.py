"""Stop building a network as soon as it outgrows the stored weights that it is meant to take."""

from collections.abc import Iterable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from agents.stored import DOES_NOT_FIT

# For layers that are made and then replaced, and for tensors that are not stored.
_SPARE_BYTES = 100_000_000


class WeightBudget(TorchFunctionMode):
    """A context that raises ValueError before layers allocate much more than `weights` hold.

    A few bytes of description can ask for gigabytes, whereas the weights are there to be measured.
    """

    def __init__(self, weights: Iterable[Any]) -> None:
        super().__init__()
        self._bytes_left = _SPARE_BYTES + sum(getattr(each, "nbytes", 0) for each in weights)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func is torch.empty:  # Every layer begins its weights with it.
            without_storage = func(*args, **kwargs | {"device": "meta"})
            self._bytes_left -= without_storage.nbytes
            if self._bytes_left < 0:
                raise ValueError(DOES_NOT_FIT)
        return func(*args, **kwargs)
