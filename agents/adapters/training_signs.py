"""What a trained model shows of its environment and wrappers, which it does not record.

A Stable-Baselines3 model keeps the last observation of its training, even when it is saved. Most
of the signs come from that.
"""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.adapters.observation_functions import is_from_function
from agents.adapters.recognition import spaces_of, takes_masks
from agents.adapters.wrappers import Wrappers
from sat_env.seam.model import Interface, graph_observations


def last_observation(model: Any) -> np.ndarray | None:
    """Return an observation that a model has kept from training, as it was before normalising."""
    raw = getattr(model, "_last_original_obs", None)
    kept = getattr(model, "_last_obs", None) if raw is None else raw
    return kept[0] if isinstance(kept, np.ndarray) and kept.ndim == 2 else None


def trained_on_graph(model: Any) -> bool | None:
    """Say whether a model saw the observations of `BeamGrid-v0`, or None if it does not show.

    The spaces of a layout can be those of a longer row, but one feature tells them apart. In
    `BeamGrid-v0` it is half the number of beams that the first amplifier feeds. In `BeamRow-v0` it
    describes the users to the left of the first beam, of whom there are none.
    """
    seen = last_observation(model)
    if seen is None or len(seen) <= graph_observations.BEAMS_FED:
        return None
    if is_from_function(spaces_of(model).observation):
        return None
    feature = float(seen[graph_observations.BEAMS_FED])
    if feature == 0:
        return False
    beams_fed = 2 * feature
    return True if beams_fed in (1, 2) else None


def missing_wrapper(policy: Any, model: Any, wrappers: Wrappers, interface: Interface) -> str:
    """Return a phrase that says why the model needs a further wrapper, or "" if nothing shows it.

    `policy` is the part that acts. `model` holds the last observation of its training.
    """
    has_masks = any(hasattr(type(wrapper), "action_masks") for wrapper in wrappers.single)
    if takes_masks(policy) and not has_masks:
        return "needs the wrapper that gives its action masks"
    seen = getattr(model, "_last_obs", None)
    if wrappers or not isinstance(seen, np.ndarray) or _within(interface.observation_space, seen):
        return ""
    return "was trained on observations that the environment never gives, so behind a wrapper"


def is_off_policy(model: Any) -> bool:
    """Say whether a model learns from a replay buffer.

    Such a model always keeps a raw observation. Others do so only behind `VecNormalize`.
    """
    return hasattr(model, "replay_buffer")


def was_normalised(model: Any) -> bool | None:
    """Say whether a Stable-Baselines3 model saw its observations through `VecNormalize`.

    A saved model keeps its last observation, both as it saw it and as it was before normalising.
    Loading it with an environment erases the first, and the answer is then None: unknown.
    """
    seen = getattr(model, "_last_obs", None)
    raw = getattr(model, "_last_original_obs", None)
    if raw is None:
        return False
    space = model.observation_space
    comparable = isinstance(seen, np.ndarray) and np.shape(raw) == seen.shape
    # Normalised features fall below the bounds of the built-in observation.
    if comparable and space.is_bounded("below") and not is_from_function(space):
        return _within(space, raw) and not _within(space, seen)
    if seen is None or is_off_policy(model):
        return None
    return True


def require_statistics(model: Any, wrappers: Wrappers, has_env: bool) -> None:
    """Refuse a model that was trained behind `VecNormalize` if that is not among the wrappers."""
    classes = [base for wrapper in wrappers.batched for base in type(wrapper).__mro__]
    if any(base.__name__ == "VecNormalize" for base in classes):
        return
    normalised = was_normalised(model)
    message = (
        "the model was trained behind VecNormalize, whose statistics a saved model lacks; "
        "call agents.as_policy(model, env=VecNormalize.load(path, env))"
    )
    doubtful = normalised is None and not is_off_policy(model)
    if normalised or (doubtful and not has_env):
        raise ValueError(message)
    if doubtful:
        warnings.warn(f"{message}, unless it normalised only the rewards", stacklevel=3)


def _within(space: spaces.Box, observations: Any) -> bool:
    return bool(((observations >= space.low) & (observations <= space.high)).all())
