"""How a user's model of `BeamHopping-v0` becomes a policy. `problems.py` lists these functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.adapters.model_agent import WrappedModel
from agents.adapters.recognition import (
    USE_ROLLOUT,
    has_our_methods,
    interface_of,
    layers_of,
    predicts_as_library,
    require_agreement,
    spaces_of,
)
from agents.adapters.wrappers import Wrappers
from agents.hopping_agent import HoppingAgent
from sat_env import Hopping, System
from sat_env.seam.hopping import HOPPING_CONTROLS, HoppingInterface


class MemorylessModel(WrappedModel):
    """A model that is asked about each slot on its own, and so must not keep a state."""

    def check_state(self, state: object) -> None:
        if state is not None:
            raise ValueError(
                "the model remembers earlier slots, which as_policy cannot follow in beam hopping; "
                f"{USE_ROLLOUT}"
            )


def require_env(model: Any, control: str | None) -> None:
    """Refuse a model without an environment if it has hopping's control or default spaces."""
    system = System.preset("hopping")
    defaults = [HoppingInterface(system, Hopping(), name) for name in HOPPING_CONTROLS]
    defaults.append(HoppingInterface(system, Hopping(flexible_power=True)))
    if control in HOPPING_CONTROLS or spaces_of(model) in map(spaces_of, defaults):
        raise ValueError(
            "a model for beam hopping needs its environment; give as_policy "
            "env=gymnasium.make('sat_env:BeamHopping-v0', control=...), with the control and the "
            f"other keywords of its training, or {USE_ROLLOUT}"
        )


def checked_interface(
    model: Any, interface: HoppingInterface, keywords: Mapping[str, Any], system: System | None
) -> HoppingInterface:
    """Return the environment's interface, and refuse a model or arguments that contradict it."""
    require_agreement(interface, keywords)
    if system is not None:
        require_agreement(interface, {"system": system})
    # Environments that differ may have the same spaces, so only the model's own can show a mix-up.
    trained = _trained_interface(model) or interface
    choices = {
        "control": (trained.control, interface.control),
        "flexible_power": (trained.hopping.flexible_power, interface.hopping.flexible_power),
    }
    for name, (in_training, given) in choices.items():
        if in_training != given:
            raise ValueError(
                f"the model's own environment has {name}={in_training!r}, but env has {given!r}; "
                f"leave out env, or make it with {name}={in_training!r}"
            )
    return interface


def _trained_interface(model: Any) -> HoppingInterface | None:
    """Return the interface of the environment that a model is attached to, if that can be read."""
    env = getattr(model, "env", None)
    if env is None:
        return None
    try:
        bottom = layers_of(env)[-1]
    except ValueError:  # It is out of reach, so the environment that the user gave must do.
        return None
    interface = interface_of(bottom)
    if isinstance(interface, HoppingInterface) and has_our_methods(bottom):
        return interface
    return None


def size_mismatch(interface: HoppingInterface, size: str) -> str:
    return (
        f"the environment's has {size}; make env with the keywords of the training. If a wrapper "
        f"changed the shape, {USE_ROLLOUT}"
    )


def make_agent(model: Any, wrappers: Wrappers, interface: HoppingInterface) -> HoppingAgent:
    """Return the agent, or refuse a model or wrappers that remember earlier slots."""
    if wrappers.remember:
        raise ValueError(
            f"as_policy cannot tell whether the wrappers ({', '.join(wrappers.remembering)}) "
            f"remember earlier slots, which it cannot follow in beam hopping; {USE_ROLLOUT}"
        )
    act = MemorylessModel(model, wrappers.frozen(interface), interface)
    # A trial refuses a recurrent model at once. The user's own code is not tried, since a call
    # may change it, so it is refused at its first decision.
    if predicts_as_library(model):
        act(np.zeros((1, *interface.observation_space.shape), np.float32))
    return HoppingAgent(
        act=act,
        system=interface.system,
        payload=interface.payload,
        control=interface.control,
        dynamic=interface.dynamic,
        hopping=interface.hopping,
    )
