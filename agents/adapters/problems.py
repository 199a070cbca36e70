"""What `as_policy` does differently for each problem: one record each, and a table of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic

import gymnasium
from gymnasium.vector import VectorEnv

from agents.adapters import allocation, hopping
from agents.adapters.model_agent import ModelAgent
from agents.adapters.recognition import (
    HAND_OVER,
    USE_ROLLOUT,
    has_our_methods,
    interface_of,
    is_batch_of_processes,
    layers_of,
    link_of,
    refuse_wrappers_in_other_processes,
)
from agents.adapters.wrappers import Wrappers
from agents.agent import Agent
from agents.problems.record import InterfaceT
from sat_env import System
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import Interface


@dataclass(frozen=True)
class ProblemAdapter(Generic[InterfaceT]):
    """How a user's model becomes a policy for one problem.

    Attributes:
        interface_class: The class of its environments' `interface`. The functions below take and
            return instances of it.
        acts_as_ours: Says whether a user's subclass of its single environment observes and acts
            as ours does.
        checked_interface: Given a model, its environment's interface, and the keywords and the
            system that `as_policy` was given, returns the interface to act through. It refuses
            whatever contradicts the environment.
        require_env: Given a model without an environment, and the `control` if one was given,
            refuses a model that seems to be for this problem and needs one.
        size_mismatch: Given an interface and the size of one of its spaces, ends the message for
            a model whose space has another size.
        wrapper_advice: Ends the message for a model that needs a wrapper which it was not given.
        make_agent: Returns the agent of a model, its wrappers and an interface.
    """

    interface_class: type[InterfaceT]
    acts_as_ours: Callable[[Any], bool]
    checked_interface: Callable[[Any, InterfaceT, Mapping[str, Any], System | None], InterfaceT]
    require_env: Callable[[Any, str | None], None]
    size_mismatch: Callable[[InterfaceT, str], str]
    wrapper_advice: str
    make_agent: Callable[[Any, Wrappers, InterfaceT], Agent]


ADAPTERS: dict[str, ProblemAdapter] = {
    "allocation": ProblemAdapter(
        interface_class=Interface,
        acts_as_ours=allocation.passes_trial_step,
        checked_interface=allocation.checked_interface,
        require_env=lambda model, control: None,  # The keywords can stand in for the environment.
        size_mismatch=allocation.size_mismatch,
        wrapper_advice=HAND_OVER,
        make_agent=ModelAgent.of,
    ),
    "hopping": ProblemAdapter(
        interface_class=HoppingInterface,
        acts_as_ours=has_our_methods,
        checked_interface=hopping.checked_interface,
        require_env=hopping.require_env,
        size_mismatch=hopping.size_mismatch,
        wrapper_advice=USE_ROLLOUT,  # Few wrappers are accepted, so handing one over may fail too.
        make_agent=hopping.make_agent,
    ),
}


def adapter_for(interface: object) -> ProblemAdapter:
    """Return the record of the problem that an environment's interface belongs to."""
    for adapter in ADAPTERS.values():
        if isinstance(interface, adapter.interface_class):
            return adapter
    raise ValueError(f"as_policy does not know this environment's problem; {USE_ROLLOUT}")


def interface_under(env: Any) -> Interface | None:
    """Return the interface of the environment at the bottom, or None if it is in another process.

    Raises ValueError if what lies there may change observations or actions, but cannot be copied.
    """
    bottom = layers_of(env)[-1]
    if is_batch_of_processes(bottom):
        refuse_wrappers_in_other_processes(bottom)
        return None
    if link_of(bottom):  # A wrapper around nothing: a `VecNormalize` that was only unpickled.
        return None
    interface = interface_of(bottom)
    if interface is None or not _acts_as_ours(bottom, interface):
        raise ValueError(
            f"{type(bottom).__name__} may change observations or actions, but is no wrapper; "
            f"write it as a gymnasium.Wrapper, and {USE_ROLLOUT}"
        )
    return interface


def _acts_as_ours(
    env: gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any], interface: object
) -> bool:
    """Say whether an environment observes and acts as ours do. It may change the rewards."""
    if type(env).__module__.startswith("sat_env."):
        return True
    if isinstance(env, VectorEnv):
        return has_our_methods(env)
    return adapter_for(interface).acts_as_ours(env)
