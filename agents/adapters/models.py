"""`as_policy`: work out which environment a user's model is for, or say what is missing."""

import dataclasses
import itertools
import os
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from agents.adapters.model_agent import ModelAgent, WrappedModel, takes_masks
from agents.adapters.wrappers import Wrappers, interface_under
from agents.agent import Agent
from sat_env import System
from sat_env.seam.model import PAYLOADS, Interface, checks, count_plans

HAND_OVER = "agents.as_policy(model, env=env), where env is wrapped as it was in training"

_DEFAULTS = {"payload": "joint", "control": "beam", "dynamic": False}
_MODEL_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "sbx.")


def as_policy(
    model: Any,
    *,
    env: Any = None,
    payload: str | None = None,
    control: str | None = None,
    system: System | None = None,
    dynamic: bool | None = None,
) -> Agent:
    """Return your own model as a policy, which scores what a loop over its environment would.

    The policy acts without exploration. It applies the environment's wrappers, with their running
    statistics frozen, and carries their state and a recurrent model's through each episode.

    Args:
        model: A Stable-Baselines3 or sb3-contrib model; a torch module from a batch of
            observations to a batch of actions; or a function from one observation to one action.
        env: The environment with the wrappers that the model was trained behind: a Gymnasium
            environment, a `VectorEnv` or a `VecEnv`. It gives the keywords below, and is not
            stepped. None takes the model's own environment, which a loaded model lacks.
        payload: The environment's, needed only if neither `env` nor the model's spaces tell it.
        control: Likewise.
        system: The system that the model was trained on. None gives `env`'s, or the paper's.
        dynamic: Whether the model is for `BeamRowDynamic-v0`.

    Raises:
        ValueError: If the model shows signs of wrappers that were not handed over, or if its
            spaces do not fit the keywords.

    Example:
        >>> import agents, sat_env
        >>> policy = agents.as_policy(lambda observation: np.zeros(6), payload="bw")
        >>> policy(sat_env.draw("hs")).carriers.tolist()
        [4, 4, 4, 4, 4, 4]
    """
    if isinstance(model, str | os.PathLike) or not (hasattr(model, "predict") or callable(model)):
        raise TypeError(
            "model must be a Stable-Baselines3 model, a torch module or a function, not a "
            f"{type(model).__name__}; for a name, a folder or a file use agents.load"
        )
    if env is not None and not hasattr(env, "step"):
        raise TypeError(f"env must be an environment with its wrappers, not a {type(env).__name__}")
    env = getattr(model, "env", None) if env is None else env
    wrappers = Wrappers.of(env)
    given = {"payload": payload, "control": control, "dynamic": dynamic}
    given = {name: value for name, value in given.items() if value is not None}
    if system is not None:
        checks.instance("system", system, System)
    if (known := None if env is None else interface_under(env)) is not None:
        interface = _agreeing(known, given, system)
    else:
        interface = _guessed(model, wrappers, given, system or System())
    require_fit(model, wrappers, interface, has_env=env is not None)
    wrapped = WrappedModel(acting_part(model), wrappers, interface)
    return ModelAgent(
        wrapped, interface.system, interface.payload, interface.control, interface.dynamic
    )


def acting_part(model: Any) -> Any:
    """Return a stock model's policy, which can be pickled, unlike the model with its logger."""
    return getattr(model, "policy", model) if _is_stock(model) else model


def _is_stock(model: Any) -> bool:
    return getattr(getattr(model, "predict", None), "__module__", "").startswith(_MODEL_LIBRARIES)


def interfaces_of(system: System, action_space: Any, **fixed: Any) -> Iterator[Interface]:
    """Yield every interface of a system that may have the action space, and has these keywords."""
    kinds = list(itertools.product(PAYLOADS, ("beam", "user")))
    if hasattr(action_space, "n"):
        plans = count_plans(system.beams, system.carriers)
        kinds = [("bw", "plan")] if action_space.n - plans in (0, 1) else []
    for (payload, control), dynamic in itertools.product(kinds, (False, True)):
        keywords = {"payload": payload, "control": control, "dynamic": dynamic}
        if keywords | fixed == keywords:
            yield Interface(system, payload, control, dynamic)


def has_spaces(holder: Any, interface: Interface) -> bool:
    ours = interface.observation_space, interface.action_space
    return (holder.observation_space, holder.action_space) == ours


def was_normalised(model: Any) -> bool | None:
    """Say whether a Stable-Baselines3 model saw its observations through `VecNormalize`.

    A saved model keeps its last observation, both as it saw it and as it was before normalising.
    Loading it with an environment erases the first, and the answer is then None: unknown.
    """
    seen, raw = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if raw is None:
        return False
    space = model.observation_space
    comparable = isinstance(seen, np.ndarray) and np.shape(raw) == seen.shape
    if comparable and space.is_bounded("below"):  # Normalised features fall below the bounds.
        return _within(space, raw) and not _within(space, seen)
    return None if seen is None or hasattr(model, "replay_buffer") else True


def _within(space: Any, observations: Any) -> bool:
    return bool(((observations >= space.low) & (observations <= space.high)).all())


def _agreeing(known: Interface, given: dict[str, Any], system: System | None) -> Interface:
    for name, value in given.items():
        if value != getattr(known, name):
            raise ValueError(
                f"the model's environment has {name}={getattr(known, name)!r}, not {value!r}; "
                f"leave out {name}"
            )
    system = system or known.system
    if known.control == "user":  # A list of terminals may have another number than the system.
        system = dataclasses.replace(system, users=known.users)
    return Interface(system, known.payload, known.control, known.dynamic)


def _guessed(model: Any, wrappers: Wrappers, given: dict[str, Any], system: System) -> Interface:
    """Return the interface that has the model's spaces, or else the one that the keywords name."""
    holder = wrappers.bottom[0] if wrappers and wrappers.bottom else model
    fitting = []
    if hasattr(holder, "observation_space") and hasattr(holder, "action_space"):
        candidates = interfaces_of(system, holder.action_space, **given)
        fitting = [each for each in candidates if has_spaces(holder, each)]
    if len(fitting) > 1:
        payloads = " or ".join(repr(each.payload) for each in fitting)
        raise ValueError(f"the model's spaces fit payload={payloads}; give as_policy the payload")
    return fitting[0] if fitting else Interface(system, **_DEFAULTS | given)  # type: ignore[arg-type]


def require_fit(model: Any, wrappers: Wrappers, interface: Interface, has_env: bool) -> None:
    """Refuse a model that was not trained on these spaces, behind these wrappers."""
    ours = wrappers.spaces if wrappers else (interface.observation_space, interface.action_space)
    for name, space in zip(("observation_space", "action_space"), ours, strict=True):
        theirs = getattr(model, name, space)
        if _size(theirs) != _size(space):
            raise ValueError(
                f"the model's {name} has {_size(theirs)}, but {interface.system.beams} beams with "
                f"payload={interface.payload!r}, control={interface.control!r} and "
                f"dynamic={interface.dynamic} need {_size(space)}; give as_policy the keywords "
                f"that the model was trained with. If a wrapper, such as a frame stack, changed "
                f"the shape, call {HAND_OVER}"
            )
        # A model of the user's own may declare loose bounds for its observations.
        if theirs != space and (_is_stock(model) or name == "action_space"):
            raise ValueError(
                f"the model's {name} has other bounds than the environment's, so it was trained "
                f"behind a wrapper; call {HAND_OVER}"
            )
    if takes_masks(model) and not any(hasattr(type(w), "action_masks") for w in wrappers.single):
        raise ValueError(f"the model needs a wrapper that gives its action masks; call {HAND_OVER}")
    normalised = False if "VecNormalize" in wrappers.names else was_normalised(model)
    # Only an on-policy model keeps a raw observation because of VecNormalize alone.
    doubtful = normalised is None and not hasattr(model, "replay_buffer")
    if normalised or doubtful:
        message = (
            "the model was trained behind VecNormalize, whose statistics a saved model lacks; "
            "call agents.as_policy(model, env=VecNormalize.load(path, env))"
        )
        if normalised or not has_env:
            raise ValueError(message)
        warnings.warn(f"{message}, unless it normalised only the rewards", stacklevel=3)
    seen = getattr(model, "_last_obs", None)
    if not wrappers and isinstance(seen, np.ndarray) and not _within(ours[0], seen):
        raise ValueError(
            "the model was trained on observations that the environment never gives, so behind a "
            f"wrapper; call {HAND_OVER}"
        )


def _size(space: gymnasium.Space[Any]) -> str:
    return f"{space.n} choices" if hasattr(space, "n") else f"shape {space.shape}"
