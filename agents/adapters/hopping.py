"""A user's model of `BeamHopping-v0` as a policy."""

from typing import Any

import numpy as np

from agents.adapters.model_agent import ModelEpisode, WrappedModel
from agents.adapters.stand_in import EnvStep
from agents.adapters.wrappers import Wrappers
from agents.hopping_agent import HoppingAgent


def hopping_agent(model: Any, wrappers: Wrappers, interface: Any) -> HoppingAgent:
    """Return the agent, or refuse a model or wrappers that remember earlier slots."""
    act = WrappedModel(model, wrappers, interface)
    trial = ModelEpisode(act)
    if not trial.remembers:
        trial.act(EnvStep(np.zeros(interface.observation_space.shape, np.float32), interface))
    if trial.remembers:
        raise ValueError(
            "the model or its wrappers may remember earlier slots, which as_policy cannot follow "
            "in beam hopping; give it env= without the wrappers that only shape rewards or log"
        )
    kind = interface.payload, interface.control, interface.dynamic
    return HoppingAgent(act, interface.system, *kind, hopping=interface.hopping)
