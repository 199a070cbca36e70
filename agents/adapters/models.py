"""`as_policy`: work out which environment a user's model is for, or say what is missing."""

import dataclasses
import itertools
import os
import warnings
from typing import Any

import gymnasium
import numpy as np

from agents.adapters.freezing import frozen_model
from agents.adapters.hopping import hopping_agent, refuse_hopping, require_trained_control
from agents.adapters.model_agent import ModelAgent, takes_masks
from agents.adapters.own_observation import described_interface, function_for, is_from_function
from agents.adapters.recognition import (
    USE_ROLLOUT,
    interface_under,
    predicts_as_library,
    require_known_model,
)
from agents.adapters.wrappers import Wrappers
from agents.agent import Agent
from agents.observation_check import Observation
from sat_env import System, draw
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import (
    LAYOUT_PRESET,
    PAYLOADS,
    Interface,
    UserFunction,
    checked_system,
    checks,
    observed,
    parts_of,
)
from sat_env.seam.model import graph_observations as feature

HAND_OVER = (
    "call agents.as_policy(model, env=env), where env is wrapped as it was in training, or "
    f"{USE_ROLLOUT}"
)


def as_policy(
    model: Any,
    *,
    env: Any = None,
    payload: str | None = None,
    control: str | None = None,
    system: System | str | None = None,
    dynamic: bool | None = None,
    observation: Observation | None = None,
) -> Agent:
    """Turn your own model into a policy, which acts as the model does in its environment.

    The policy acts without exploration. It applies the environment's wrappers, and carries their
    state and a recurrent model's through each episode. It keeps copies of the wrappers, of their
    running statistics and of a Stable-Baselines3 model or torch module, so later training does
    not change it. A function or any other object is not copied.

    For other libraries, and for whatever this refuses, use `baselines.rollout`.

    Args:
        model: A Stable-Baselines3 or sb3-contrib model; a torch module from a batch of
            observations to a batch of actions; or a function from one observation to one action.
        env: The environment with the wrappers that the model was trained behind: a Gymnasium
            environment, a `VectorEnv` or a `VecEnv`. It gives the keywords below, and is not
            stepped. None takes the model's own environment, which a loaded model lacks. A model
            of `BeamHopping-v0` needs one or the other.
        payload: The `payload` of that environment. Give it only if neither `env` nor the
            model's spaces show it.
        control: The `control` of that environment, on the same terms.
        system: The system that the model was trained on, or a preset's name. None gives `env`'s,
            or else the paper's, or `"3gpp"` if the model has the spaces of that.
        dynamic: Whether the model is for episodes of many steps. None infers it likewise.
        observation: The observation function of that environment, if it had one and there is no
            `env`. A model with the spaces of the built-in observation ignores it.

    Returns:
        An agent, which `baselines.compare` takes as a policy.

    Raises:
        TypeError: If the model is of none of these kinds.
        ValueError: If any layer of the environment is of another kind, if a normalising wrapper
            has no statistics, if the model shows signs of wrappers that were not handed over, or
            if its spaces do not fit the keywords.

    Example:
        >>> import agents, numpy as np, sat_env
        >>> policy = agents.as_policy(lambda observation: np.zeros(6), payload="bw")
        >>> policy(sat_env.draw("hs")).carriers.tolist()
        [4, 4, 4, 4, 4, 4]
    """
    if isinstance(model, str | os.PathLike):
        raise TypeError(
            "model must be a Stable-Baselines3 model, a torch module or a function, not a "
            f"{type(model).__name__}; for a name, a folder or a file use agents.load"
        )
    require_known_model(model)
    if env is not None and not hasattr(env, "step"):
        raise TypeError(f"env must be an environment with its wrappers, not a {type(env).__name__}")
    env = getattr(model, "env", None) if env is None else env
    wrappers = Wrappers.of(env)
    keywords = {"payload": payload, "control": control, "dynamic": dynamic}
    given = {name: value for name, value in keywords.items() if value is not None}
    system = None if system is None else checked_system(system)
    known: Any = None if env is None else interface_under(env)
    if graph := graph_policy_of(model):
        if env is getattr(model, "env", None) and known and known.system != graph.interface.system:
            other = ", ".join(checks.differing_fields(known.system, graph.interface.system))
            raise ValueError(
                f"the model's policy was given a system with other {other} than its environment; "
                "train with policy_kwargs={'system': env.unwrapped.system}"
            )
        layers = wrappers.single + wrappers.batched
        # VecNormalize without `norm_obs` changes only the rewards.
        if all(vars(layer).get("norm_obs") is False for layer in layers):
            _agreeing(graph.interface, given, system)
            return graph._as_agent(system)
    is_hopping = isinstance(known, HoppingInterface)
    if is_hopping:
        _require_agreement(known, given | ({} if system is None else {"system": system}))
        require_trained_control(model, known)
        interface: Any = known
    elif known is not None:
        if known.observation is not None:  # Refuses another function than that of the training.
            described_interface(_space_of(model), known.observation, "the model")
        interface = _agreeing(known, given, system)
    else:
        interface = _guessed(model, wrappers, given, system, observation)
    _require_spaces(model, wrappers, interface)
    _require_statistics(model, wrappers, has_env=env is not None)
    if sign := missing_wrapper(model, model, wrappers, interface):
        raise ValueError(f"the model {sign}; {_advice_on_wrappers(interface)}")
    make_agent = hopping_agent if is_hopping else ModelAgent.of
    return make_agent(frozen_model(model), wrappers, interface)


def graph_policy_of(model: Any) -> Any:
    """Return the model's `GraphPolicy`, if it has one. That knows its own environment."""
    policy = getattr(model, "policy", model)
    return policy if hasattr(policy, "_as_agent") else None


def _space_of(model: Any) -> Any:
    return getattr(model, "observation_space", None)


def _advice_on_wrappers(interface: Interface) -> str:
    """In beam hopping few wrappers are accepted, so handing one over is likely to fail too."""
    return USE_ROLLOUT if isinstance(interface, HoppingInterface) else HAND_OVER


def fitting_interfaces(
    model: Any, system: System, function: UserFunction | None = None, **fixed: Any
) -> list[Interface]:
    """Return the interfaces of a system that have the model's spaces and the `fixed` keywords.

    A row can be in either kind of environment. Unless the model shows which, the row's own come
    first. `function` is the model's observation function, if it has one.
    """
    spaces, shown = (model.observation_space, model.action_space), _saw_a_graph(model)
    discrete = hasattr(model.action_space, "n")
    kinds = [("bw", "plan")] if discrete else list(itertools.product(PAYLOADS, ("beam", "user")))
    own: dict[str, Any] = {}
    if function is not None:  # The control then shows only in the actions that map users.
        own = {"observation": function, "shape": model.observation_space.shape}
        kinds = [k for k in kinds if k[1] != "user" or "mapping" in parts_of(k[0])]
    for grid, possible in ((False, system.layout is None), (True, not discrete)):
        if not possible or shown not in (None, grid):
            continue
        every = (
            Interface(system, *k, dynamic, grid=grid, **own)
            for k in kinds
            for dynamic in (False, True)
        )
        allowed = (each for each in every if all(getattr(each, k) == v for k, v in fixed.items()))
        if found := [e for e in allowed if spaces == (e.observation_space, e.action_space)]:
            return found
    return []


def last_observation(model: Any) -> np.ndarray | None:
    """Return one that a Stable-Baselines3 model has kept from training, before `VecNormalize`."""
    raw = getattr(model, "_last_original_obs", None)
    kept = getattr(model, "_last_obs", None) if raw is None else raw
    return kept[0] if isinstance(kept, np.ndarray) and kept.ndim == 2 else None


def _saw_a_graph(model: Any) -> bool | None:
    """Say whether a model was trained in a grid environment, or None if it does not show.

    The spaces of a layout can be those of a longer row. But where a grid observation says how many
    beams the first amplifier feeds, a row's describes users to the left of the first beam: none.
    """
    seen = last_observation(model)
    if seen is None or len(seen) <= feature.BEAMS_FED or is_from_function(_space_of(model)):
        return None
    return {0.0: False, 0.5: True, 1.0: True}.get(float(seen[feature.BEAMS_FED]))


def missing_wrapper(policy: Any, model: Any, wrappers: Wrappers, interface: Interface) -> str:
    """Return a phrase that says why the model needs a further wrapper, or "" if nothing shows it.

    `policy` is the part that acts. `model` holds the last observation of its training.
    """
    if takes_masks(policy) and not any(hasattr(type(w), "action_masks") for w in wrappers.single):
        return "needs the wrapper that gives its action masks"
    seen, space = getattr(model, "_last_obs", None), interface.observation_space
    if not wrappers and isinstance(seen, np.ndarray) and not _within(space, seen):
        return "was trained on observations that the environment never gives, so behind a wrapper"
    return ""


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
    # Normalised features fall below the bounds of the built-in observation.
    if comparable and space.is_bounded("below") and not is_from_function(space):
        return _within(space, raw) and not _within(space, seen)
    return None if seen is None or hasattr(model, "replay_buffer") else True


def _within(space: Any, observations: Any) -> bool:
    return bool(((observations >= space.low) & (observations <= space.high)).all())


def _require_agreement(known: Any, given: dict[str, Any]) -> None:
    for name, value in given.items():
        if value != getattr(known, name):
            raise ValueError(
                f"the model's environment has {name}={getattr(known, name)!r}, not {value!r}; "
                f"leave out {name}"
            )


def _agreeing(known: Interface, given: dict[str, Any], system: System | None) -> Interface:
    """Return the environment's interface on `system`, and refuse keywords that contradict it."""
    _require_agreement(known, given)
    system = system or known.system
    if known.control == "user":  # A list of terminals may have another number than the system.
        system = dataclasses.replace(system, users=known.users)
    kind = known.payload, known.control, known.dynamic, None, known.grid
    return Interface(system, *kind, known.observation, known.observation_space.shape)


def _guessed(
    model: Any,
    wrappers: Wrappers,
    given: dict[str, Any],
    system: System | None,
    observation: Observation | None,
) -> Interface:
    """Return the interface that has the model's spaces, or else the one that the keywords name."""
    holder = wrappers.left_out[0] if wrappers and wrappers.left_out else model
    if described := described_interface(_space_of(holder), observation, "the model"):
        return _agreeing(described, given, system)
    has_spaces = hasattr(holder, "observation_space") and hasattr(holder, "action_space")
    declared = has_spaces and (holder is not model or predicts_as_library(model))
    function = function_for(_space_of(holder) if declared else None, observation, "the model")
    fitting: list[Interface] = []
    for candidate in [system or checked_system(None), system or checked_system(LAYOUT_PRESET)]:
        if has_spaces and not fitting:
            fitting = fitting_interfaces(holder, candidate, function, **given)
    if len(fitting) > 1:
        payloads = " or ".join(repr(each.payload) for each in fitting)
        raise ValueError(f"the model's spaces fit payload={payloads}; give as_policy the payload")
    if fitting:
        return fitting[0]
    refuse_hopping(holder, given.get("control"))
    system = checked_system(system)
    grid = system.layout is not None or (not wrappers and bool(_saw_a_graph(model)))
    shape = () if function is None else observed(function, draw(system=system)).shape
    return Interface(system, **given, grid=grid, observation=function, shape=shape)


def _require_spaces(model: Any, wrappers: Wrappers, interface: Interface) -> None:
    """Refuse a model whose spaces are not those of the wrapped environment."""
    ours = wrappers.spaces if wrappers else (interface.observation_space, interface.action_space)
    for name, space in zip(("observation_space", "action_space"), ours, strict=True):
        theirs = getattr(model, name, space)
        if _size(theirs) != _size(space) and isinstance(interface, HoppingInterface):
            raise ValueError(
                f"the model's {name} has {_size(theirs)}, but the environment's has "
                f"{_size(space)}; make env with the keywords of the training. If a wrapper changed "
                f"the shape, {USE_ROLLOUT}"
            )
        if _size(theirs) != _size(space):
            raise ValueError(
                f"the model's {name} has {_size(theirs)}, but {interface.system.beams} beams with "
                f"payload={interface.payload!r}, control={interface.control!r} and "
                f"dynamic={interface.dynamic} need {_size(space)}; give as_policy the system and "
                f"keywords that the model was trained with. If a wrapper, such as a frame stack, "
                f"changed the shape, or if the model is of BeamHopping-v0, {HAND_OVER}"
            )
        # A model of the user's own may declare loose bounds for its observations.
        if theirs != space and (predicts_as_library(model) or name == "action_space"):
            raise ValueError(
                f"the model's {name} has other bounds than the environment's, so it was trained "
                f"behind a wrapper; {_advice_on_wrappers(interface)}"
            )


def _require_statistics(model: Any, wrappers: Wrappers, has_env: bool) -> None:
    """Refuse a model that was trained behind `VecNormalize` if that is not among the wrappers."""
    if any(kind.__name__ == "VecNormalize" for w in wrappers.batched for kind in type(w).mro()):
        return
    normalised = was_normalised(model)
    message = (
        "the model was trained behind VecNormalize, whose statistics a saved model lacks; "
        "call agents.as_policy(model, env=VecNormalize.load(path, env))"
    )
    # An off-policy model always keeps a raw observation; others do so only behind VecNormalize.
    doubtful = normalised is None and not hasattr(model, "replay_buffer")
    if normalised or (doubtful and not has_env):
        raise ValueError(message)
    if doubtful:
        warnings.warn(f"{message}, unless it normalised only the rewards", stacklevel=3)


def _size(space: gymnasium.Space[Any]) -> str:
    return f"{space.n} choices" if hasattr(space, "n") else f"shape {space.shape}"
