"""A user's model of `BeamHopping-v0` as a policy."""

import contextlib
from typing import Any

import numpy as np

from agents.adapters.model_agent import WrappedModel
from agents.adapters.recognition import USE_ROLLOUT, interface_under, predicts_as_library
from agents.adapters.wrappers import Wrappers
from agents.hopping_agent import HoppingAgent
from sat_env import Hopping, System
from sat_env.seam.hopping import HOPPING_CONTROLS, HoppingInterface

GIVE_HOPPING_ENV = (
    "give as_policy env=gymnasium.make('sat_env:BeamHopping-v0', control=...), with the control "
    f"and the other keywords of its training, or {USE_ROLLOUT}"
)


def refuse_hopping(model: Any, control: str | None) -> None:
    """Refuse a model without an environment if it has hopping's control or default spaces."""
    spaces = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    usual = (HoppingInterface(System.preset("hopping"), Hopping(), c) for c in HOPPING_CONTROLS)
    if control in HOPPING_CONTROLS or any(spaces == _spaces_of(each) for each in usual):
        raise ValueError(f"a model for beam hopping needs its environment; {GIVE_HOPPING_ENV}")


def require_trained_control(model: Any, interface: HoppingInterface) -> None:
    """Refuse another control than that of the model's own environment. Spaces do not show it."""
    own = None
    if (env := getattr(model, "env", None)) is not None:
        with contextlib.suppress(ValueError):  # It is out of reach, so the user's env must do.
            own = interface_under(env)
    if isinstance(own, HoppingInterface) and own.control != interface.control:
        raise ValueError(
            f"the model's own environment has control={own.control!r}, but env has "
            f"{interface.control!r}; leave out env, or make it with control={own.control!r}"
        )


def hopping_agent(model: Any, wrappers: Wrappers, interface: Any) -> HoppingAgent:
    """Return the agent, or refuse a model or wrappers that remember earlier slots."""
    if wrappers.remember:
        raise ValueError(
            f"as_policy cannot tell whether the wrappers ({', '.join(wrappers.remembering)}) "
            f"remember earlier slots, which it cannot follow in beam hopping; {USE_ROLLOUT}"
        )
    act = WrappedModel(model, wrappers.frozen(interface), interface)
    # A trial refuses a recurrent model at once. The user's own code is not tried, since a call
    # may change it, so it is refused at its first decision.
    if predicts_as_library(model):
        act(np.zeros((1, *interface.observation_space.shape), np.float32))
    kind = interface.payload, interface.control, interface.dynamic
    return HoppingAgent(act, interface.system, *kind, hopping=interface.hopping)


def _spaces_of(interface: HoppingInterface) -> tuple[Any, Any]:
    return interface.observation_space, interface.action_space
