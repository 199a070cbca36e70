"""Records and recognises the observation function that a user's model was trained on.

Such a model's observation space says nothing of its environment. So `make_vec_env` attaches a
description to the space, which Stable-Baselines3 saves with the model.
"""

import copy
import dataclasses
from typing import Any

from gymnasium import spaces

from agents.observation_check import Observation, ObservationCheck, not_handed_over
from sat_env.seam.commands import opened_traffic
from sat_env.seam.model import Interface, UserFunction, checks, space_of

# Saved models hold the description, so its attribute and its keys must not change.
_ATTRIBUTE = "sat_env_training"
_VERSION = 1
_KEYWORDS = ("payload", "control", "dynamic", "users", "grid")


def is_from_function(space: object) -> bool:
    """Say whether a space is that of an environment with an observation function."""
    return isinstance(space, spaces.Box) and space == space_of(space.shape)


def function_for(
    space: spaces.Space[Any] | None, observation: Observation | None, model_name: str
) -> UserFunction | None:
    """Return the function handed over, unless the model's `space` shows that it has none."""
    needed = is_from_function(space)
    if needed and observation is None:
        raise not_handed_over(model_name)
    has_built_in_space = space is not None and not needed
    if observation is None or has_built_in_space:
        return None
    return UserFunction.of("observation", observation)


def described_space(env: Any) -> spaces.Space[Any]:
    """Return a copy of an environment's observation space, with a description attached."""
    interface = env.interface
    space = copy.deepcopy(interface.observation_space)
    check = ObservationCheck.draw(interface, opened_traffic(env.traffic), env.dynamics)
    if not check.difference(interface.observation):  # One that adds noise cannot be recognised.
        keywords = {name: getattr(interface, name) for name in _KEYWORDS}
        description = {"version": _VERSION, "keywords": keywords, "probes": check.to_arrays()}
        setattr(space, _ATTRIBUTE, description)
    return space


def described_interface(
    space: spaces.Space[Any] | None, observation: Observation | None, model_name: str
) -> Interface | None:
    """Return the interface that a space describes, if it does. Refuse any but its own function."""
    description = getattr(space, _ATTRIBUTE, None)
    if space is None or description is None:
        return None
    checks.format_version(description["version"], _VERSION)
    check = ObservationCheck.from_arrays(description["probes"])
    function = check.recognised(observation, model_name)
    system = check.snapshots[0].system
    keywords = description["keywords"] | {"observation": function, "shape": space.shape}
    if keywords["control"] == "user":  # The traffic may have another number than the system.
        system = dataclasses.replace(system, users=keywords["users"])
    return Interface(system, **keywords)
