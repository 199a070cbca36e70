"""`as_policy`: turns a user's model into a policy, or says what is missing."""

import os
from collections.abc import Mapping
from typing import Any

import gymnasium

from agents.adapters import allocation
from agents.adapters.freezing import frozen_model
from agents.adapters.observation_functions import described_interface, function_for
from agents.adapters.problems import ADAPTERS, adapter_for, interface_under
from agents.adapters.recognition import (
    graph_policy_of,
    predicts_as_library,
    require_known_model,
    spaces_of,
)
from agents.adapters.training_signs import missing_wrapper, require_statistics, trained_on_graph
from agents.adapters.wrappers import Wrappers
from agents.agent import Agent
from agents.observation_check import Observation
from sat_env import System, draw
from sat_env.seam.model import Interface, checked_system, checks, observed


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

    Wrappers that only watch or limit an episode, such as `Monitor` and `TimeLimit`, are left out.
    A `DummyVecEnv` gives the wrappers of its first environment. A wrapper may read the `snapshot`,
    `system` and `graph` of the bare environment, but not its traffic. `MaskablePPO` needs the
    wrapper that gives its masks. If a model was loaded with `PPO.load(path, env=env)`, that
    environment is taken on trust to be the one of its training.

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
    attached_env = getattr(model, "env", None)
    if env is None:
        env = attached_env
    wrappers = Wrappers.of(env)
    arguments = {"payload": payload, "control": control, "dynamic": dynamic}
    keywords = {name: value for name, value in arguments.items() if value is not None}
    if system is not None:
        system = checked_system(system)
    env_interface = None if env is None else interface_under(env)

    if graph_policy := graph_policy_of(model):
        if env is attached_env and env_interface is not None:
            _require_same_system(graph_policy.interface, env_interface)
        if wrappers.normalise_only_rewards:
            # The agent then needs no wrappers, and fits any system. The interface is built only
            # so that keywords which contradict it are refused.
            allocation.interface_on(system, graph_policy.interface, keywords)
            return graph_policy._as_agent(system)

    if env_interface is None:
        interface = _inferred_interface(model, wrappers, keywords, system, observation)
        adapter = adapter_for(interface)
    else:
        adapter = adapter_for(env_interface)
        interface = adapter.checked_interface(model, env_interface, keywords, system)
    _require_spaces(model, wrappers, interface)
    require_statistics(model, wrappers, has_env=env is not None)
    if sign := missing_wrapper(model, model, wrappers, interface):
        raise ValueError(f"the model {sign}; {adapter.wrapper_advice}")
    return adapter.make_agent(frozen_model(model), wrappers, interface)


def _require_same_system(policy_interface: Interface, env_interface: Interface) -> None:
    """Refuse a `GraphPolicy` that was told of another system than the one it was trained on."""
    if env_interface.system != policy_interface.system:
        differing = checks.differing_fields(env_interface.system, policy_interface.system)
        raise ValueError(
            f"the model's policy was given a system with other {', '.join(differing)} than its "
            "environment; train with policy_kwargs={'system': env.unwrapped.system}"
        )


def _inferred_interface(
    model: Any,
    wrappers: Wrappers,
    keywords: Mapping[str, Any],
    system: System | None,
    observation: Observation | None,
) -> Interface:
    """Return the interface of a model whose environment is missing, or in another process.

    It is the one that the model's observation space describes, or else the one that has the
    model's spaces, or else the one that the keywords name.
    """
    # Wrappers may change the spaces, so those of the layer under them count.
    innermost = model
    if wrappers and wrappers.left_out:
        innermost = wrappers.left_out[0]
    observation_space = spaces_of(innermost).observation
    if described := described_interface(observation_space, observation, "the model"):
        return allocation.interface_on(system, described, keywords)

    has_spaces = hasattr(innermost, "observation_space") and hasattr(innermost, "action_space")
    # A model of the user's own may declare loose bounds, which say nothing of a function.
    trusted = has_spaces and (innermost is not model or predicts_as_library(model))
    function = function_for(observation_space if trusted else None, observation, "the model")
    if has_spaces:
        fitting = allocation.only_fitting_interface(innermost, system, function, keywords)
        if fitting is not None:
            return fitting

    for adapter in ADAPTERS.values():
        adapter.require_env(innermost, keywords.get("control"))
    system = checked_system(system)
    shows_grid = not wrappers and bool(trained_on_graph(model))
    grid = system.layout is not None or shows_grid
    shape = () if function is None else observed(function, draw(system=system)).shape
    return Interface(system, **keywords, grid=grid, observation=function, shape=shape)


def _require_spaces(model: Any, wrappers: Wrappers, interface: Interface) -> None:
    """Refuse a model whose spaces are not those of the wrapped environment."""
    adapter = adapter_for(interface)
    env_spaces = wrappers.spaces if wrappers else spaces_of(interface)
    for name, env_space in zip(("observation_space", "action_space"), env_spaces, strict=True):
        model_space = getattr(model, name, env_space)
        if _size(model_space) != _size(env_space):
            mismatch = adapter.size_mismatch(interface, _size(env_space))
            raise ValueError(f"the model's {name} has {_size(model_space)}, but {mismatch}")
        # A model of the user's own may declare loose bounds for its observations.
        if model_space != env_space and (predicts_as_library(model) or name == "action_space"):
            raise ValueError(
                f"the model's {name} has other bounds than the environment's, so it was trained "
                f"behind a wrapper; {adapter.wrapper_advice}"
            )


def _size(space: gymnasium.Space[Any]) -> str:
    return f"{space.n} choices" if hasattr(space, "n") else f"shape {space.shape}"
