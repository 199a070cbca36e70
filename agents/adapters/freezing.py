"""Copies a user's model, so that a policy does not change as the model's training goes on."""

import copy
import pickle
from types import FunctionType
from typing import Any

from agents.adapters.recognition import (
    USE_ROLLOUT,
    family_of,
    is_a,
    is_library_model,
    is_torch_module,
    predicts_as_library,
)
from agents.adapters.wrappers import Copies, rebound

# What `copy.deepcopy` raises for a lock, an open file or a handle of compiled code.
_UNCOPYABLE = (TypeError, ValueError, RuntimeError, pickle.PicklingError)


def frozen_model(model: Any) -> Any:
    """Return a copy of the part of a Stable-Baselines3 model or a torch module that acts.

    A function or any other object is returned as it is: nothing shows what it acts with.
    """
    if predicts_as_library(model):
        # A library model cannot be pickled, because of its logger, but its policy can.
        model = getattr(model, "policy", model)
    if not (is_torch_module(model) or is_library_model(model)):
        return model
    parts = _parts_of(model)
    try:
        return _copied(model, parts, _not_for_acting(parts))
    except _UNCOPYABLE:  # Try again, and share with the model what cannot be copied.
        shared = _not_for_acting(parts) | _uncopyable(parts)
    try:
        return _copied(model, parts, shared)
    except _UNCOPYABLE as error:
        raise TypeError(f"as_policy cannot copy the model ({error}); {USE_ROLLOUT}") from error


def _parts_of(model: Any) -> list[Any]:
    """Return a model and all its torch modules."""
    if is_torch_module(model):
        return list(model.modules())
    networks = filter(is_torch_module, vars(model).values())
    return [model, *(module for network in networks for module in network.modules())]


def _attributes(parts: list[Any]) -> list[Any]:
    return [value for part in parts for value in vars(part).values()]


def _not_for_acting(parts: list[Any]) -> Copies:
    """Return, by `id`, what the copy holds in place of the large things that only training uses."""
    replacements: Copies = {}
    for value in _attributes(parts):
        if is_a(value, "Optimizer", ("torch.optim.",)):
            replacements[id(value)] = None
        elif family_of(value) or is_a(value, "BaseBuffer"):
            replacements[id(value)] = value
    return replacements


def _uncopyable(parts: list[Any]) -> Copies:
    """Return, by `id`, the attributes that the copy must share with the model."""
    skipped = _not_for_acting(parts) | {id(part): part for part in parts}
    shared = {}
    for value in _attributes(parts):
        try:
            _deep_copy(value, dict(skipped))
        except _UNCOPYABLE:
            shared[id(value)] = value
    return shared


def _copied(model: Any, parts: list[Any], copies: Copies) -> Any:
    """Copy a model, apart from the objects that `copies` has already. The rest are added to it."""
    copied = _deep_copy(model, copies)
    copied_parts = [copies[id(part)] for part in parts if id(part) in copies]
    for part in copied_parts:
        for name, value in vars(part).items():
            # An attribute such as `lambda x: self.layer(x)` must read the copy.
            if isinstance(value, FunctionType) and _reads_any(value, parts):
                vars(part)[name] = rebound(value, copies)
    return copied


def _reads_any(function: FunctionType, parts: list[Any]) -> bool:
    cells = function.__closure__ or ()
    return any(cell.cell_contents is part for cell in cells for part in parts)


def _deep_copy(value: Any, copies: Copies) -> Any:
    """Do as `copy.deepcopy` does, but also copy tensors that are still part of a gradient graph."""
    import torch

    class Detaching(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, func: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if func is torch.Tensor.__deepcopy__:
                tensor = args[0]
                if not tensor.is_leaf:
                    return tensor.detach().clone()
            return func(*args, **(kwargs or {}))

    with Detaching():
        return copy.deepcopy(value, copies)
