"""Works out which allocation environment a user's model is for, as an `Interface`.

The model's environment says so, if there is one. Otherwise its spaces are compared with those of
every payload and control.
"""

import copy
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.adapters.observation_functions import described_interface
from agents.adapters.recognition import HAND_OVER, HasSpaces, require_agreement, spaces_of
from agents.adapters.training_signs import trained_on_graph
from sat_env import System, score
from sat_env.seam.model import (
    LAYOUT_PRESET,
    PAYLOADS,
    Interface,
    UserFunction,
    checked_system,
    parts_of,
)


def checked_interface(
    model: Any, interface: Interface, keywords: Mapping[str, Any], system: System | None
) -> Interface:
    """Return the interface to act through, for a model whose environment has `interface`."""
    if interface.observation is not None:
        # This raises an error if the model was trained with another observation function.
        described_interface(spaces_of(model).observation, interface.observation, "the model")
    return interface_on(system, interface, keywords)


def interface_on(system: System | None, known: Interface, keywords: Mapping[str, Any]) -> Interface:
    """Return a known interface, moved to `system` if given. Refuse keywords that contradict it."""
    require_agreement(known, keywords)
    system = system or known.system
    if known.control == "user":
        # The model acts for each user, and a list of terminals sets their number.
        system = dataclasses.replace(system, users=known.users)
    return Interface(
        system,
        payload=known.payload,
        control=known.control,
        dynamic=known.dynamic,
        grid=known.grid,
        observation=known.observation,
        shape=known.observation_space.shape,
    )


def only_fitting_interface(
    model: HasSpaces,
    system: System | None,
    function: UserFunction | None,
    keywords: Mapping[str, Any],
) -> Interface | None:
    """Return the interface that has the model's spaces, or None. Refuse to choose among several.

    Without a system, the default row is tried, and then the default layout.
    """
    candidates: list[System | str | None] = [None, LAYOUT_PRESET] if system is None else [system]
    for candidate in candidates:
        fitting = fitting_interfaces(model, checked_system(candidate), function, **keywords)
        if len(fitting) > 1:
            payloads = " or ".join(repr(interface.payload) for interface in fitting)
            raise ValueError(
                f"the model's spaces fit payload={payloads}; give as_policy the payload"
            )
        if fitting:
            return fitting[0]
    return None


def fitting_interfaces(
    model: HasSpaces, system: System, function: UserFunction | None = None, **fixed: Any
) -> list[Interface]:
    """Return the interfaces of a system that have the model's spaces and the `fixed` keywords.

    `function` is the model's observation function, if it has one.
    """
    shape: tuple[int, ...] = ()  # Only an observation function's shape has to be given.
    if function is not None:
        shape = model.observation_space.shape or ()
    choices = _payloads_and_controls(model, function)
    for grid in _possible_values_of_grid(model, system):
        fitting = []
        for (payload, control), dynamic in itertools.product(choices, (False, True)):
            interface = Interface(
                system,
                payload=payload,
                control=control,
                dynamic=dynamic,
                grid=grid,
                observation=function,
                shape=shape,
            )
            agrees = all(getattr(interface, name) == value for name, value in fixed.items())
            if agrees and spaces_of(model) == spaces_of(interface):
                fitting.append(interface)
        if fitting:
            return fitting
    return []


def _payloads_and_controls(
    model: HasSpaces, function: UserFunction | None
) -> list[tuple[str, str]]:
    """Return the pairs of a payload and a control that the model's spaces could tell apart."""
    if is_discrete(model):
        return [("bw", "plan")]
    pairs = []
    for payload in PAYLOADS:
        pairs.append((payload, "beam"))
        # control="user" adds features and mapping actions for each user. With an observation
        # function and no mapping it adds neither, so its spaces are those of control="beam".
        if function is None or "mapping" in parts_of(payload):
            pairs.append((payload, "user"))
    return pairs


def _possible_values_of_grid(model: HasSpaces, system: System) -> list[bool]:
    """Return the values of `Interface.grid` to try: False for `BeamRow-v0`, True for `BeamGrid-v0`.

    A row of beams suits both environments, and `BeamRow-v0` is tried first.
    """
    possible = []
    if system.layout is None:
        possible.append(False)
    if not is_discrete(model):
        possible.append(True)
    known_grid = trained_on_graph(model)
    if known_grid is None:
        return possible
    return [grid for grid in possible if grid == known_grid]


def is_discrete(model: HasSpaces) -> bool:
    return hasattr(model.action_space, "n")


def size_mismatch(interface: Interface, size: str) -> str:
    """Return the advice for a model whose observations or actions lack the interface's `size`."""
    return (
        f"{interface.system.beams} beams with payload={interface.payload!r}, "
        f"control={interface.control!r} and dynamic={interface.dynamic} need {size}; give "
        "as_policy the system and keywords that the model was trained with. If a wrapper, such as "
        f"a frame stack, changed the shape, or if the model is of BeamHopping-v0, {HAND_OVER}"
    )


def passes_trial_step(env: Any) -> bool:
    """Say whether a copy of a user's environment observes and acts as ours does, for one step."""
    env = copy.deepcopy(env)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    snapshot = env.snapshot
    if not np.array_equal(observation, env.interface.observe(snapshot)):
        return False
    action = env.action_space.sample()
    observation, *_, info = env.step(action)
    nqu = score(snapshot, env.interface.decode(snapshot, action)).nqu
    if info.get("nqu") != nqu:
        return False
    return np.array_equal(observation, env.interface.observe(env.snapshot))
