"""Turn all that a Stable-Baselines3 model has learnt into plain arrays, and back."""

from typing import Any

import numpy as np
import torch

from agents.stored import REMEDY, Arrays

_COUNTERS = ("num_timesteps", "_n_updates", "_n_calls")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def capture(model: Any) -> Arrays:
    """Return a model's weights, optimiser moments, counters and replay buffer."""
    arrays = {f"count/{name}": np.array(getattr(model, name, 0)) for name in _COUNTERS}
    for name, weights in model.policy.state_dict().items():
        arrays[f"policy/{name}"] = weights.numpy()
    for prefix, optimiser in _optimisers(model).items():
        for index, moments in optimiser.state_dict()["state"].items():
            arrays |= {f"{prefix}/{index}/{name}": value.numpy() for name, value in moments.items()}
    replay = getattr(model, "replay_buffer", None)
    if replay is not None:
        arrays |= {f"replay/{name}": getattr(replay, name)[: replay.size()] for name in _REPLAY}
        arrays["replay/position"] = np.array(replay.pos)
    return arrays


def restore(model: Any, arrays: Arrays) -> None:
    """Put what `capture` returned into a model built for the same run."""
    for name in _COUNTERS:
        setattr(model, name, arrays[f"count/{name}"].item())
    restore_networks(model, arrays)
    for prefix, optimiser in _optimisers(model).items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in _tensors_under(f"{prefix}/", arrays).items():
            index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = value
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
    replay = getattr(model, "replay_buffer", None)
    if replay is not None:
        rows = len(arrays["replay/rewards"])
        for name in _REPLAY:
            getattr(replay, name)[:rows] = arrays[f"replay/{name}"]
        replay.pos = arrays["replay/position"].item()
        replay.full = rows == replay.buffer_size


def restore_networks(model: Any, arrays: Arrays) -> None:
    """Put only the weights into a model, including those of its critics and target networks."""
    try:
        model.policy.load_state_dict(_tensors_under("policy/", arrays))
    except RuntimeError:
        raise ValueError(f"its weights do not fit this run's network; {REMEDY}") from None


def _optimisers(model: Any) -> dict[str, torch.optim.Optimizer]:
    if hasattr(model, "actor"):
        return {"adam-actor": model.actor.optimizer, "adam-critic": model.critic.optimizer}
    return {"adam": model.policy.optimizer}


def _tensors_under(prefix: str, arrays: Arrays) -> dict[str, torch.Tensor]:
    names = (name for name in arrays if name.startswith(prefix))
    return {name.removeprefix(prefix): torch.tensor(arrays[name]) for name in names}
