"""A user's model as an `Agent`, with its wrappers and its memory of the episode."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.adapters.stand_in import Frame
from agents.adapters.wrappers import WrapperRun, Wrappers
from agents.agent import Agent
from sat_env import Allocation, Snapshot, score
from sat_env.seam.model import METRICS, Interface


@dataclass(frozen=True, eq=False)
class WrappedModel:
    """A model and its wrappers. Called on a batch of observations, it takes each as a first step.

    `model` has a `predict` method, or is a torch module, or is a function of one observation.
    """

    model: Any
    wrappers: Wrappers
    interface: Interface

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.array([Memory(self).act(Frame(each, self.interface)) for each in observations])


class Memory:
    """What a model and its wrappers remember of one episode."""

    def __init__(self, wrapped: WrappedModel) -> None:
        self.wrapped, self._run = wrapped, WrapperRun(wrapped.wrappers)
        self._model_state: Any = None

    @property
    def matters(self) -> bool:
        """Whether the next action may depend on the steps so far."""
        return self._model_state is not None or self.wrapped.wrappers.remember

    def act(self, frame: Frame) -> np.ndarray:
        """Return the environment's action for the episode's next frame."""
        if self.wrapped.wrappers:
            return np.asarray(self._run.action_for(frame, self._ask_model))
        return self._ask_model(frame.observation, self.wrapped.wrappers)

    def _ask_model(self, observation: Any, wrappers: Wrappers) -> Any:
        model = self.wrapped.model
        if isinstance(observation, np.ndarray) and np.isnan(observation).any():
            raise ValueError("a wrapper gave NaN; if it needs the reward, call agent(snapshot)")
        if hasattr(model, "predict"):
            extra = {} if self._model_state is None else {"state": self._model_state}
            if takes_masks(model):
                extra["action_masks"] = wrappers.single[-1].get_wrapper_attr("action_masks")()
            batch = _batch_of_one(observation)
            action, self._model_state = model.predict(batch, deterministic=True, **extra)
        elif isinstance(model, getattr(sys.modules.get("torch.nn"), "Module", ())):
            action = _forward(model, observation)
        else:
            action = model(observation)
        space = wrappers.spaces[1] if wrappers else self.wrapped.interface.action_space
        if space.shape is None:  # A wrapper's Dict or Tuple, which only it can check.
            return action
        if isinstance(action, tuple) and len(action) and np.ndim(action[0]):
            raise TypeError("the model returned a tuple; let it return the action alone")
        action = np.asarray(action.detach().cpu() if hasattr(action, "detach") else action)
        if action.shape not in (space.shape, (1, *space.shape)):
            raise ValueError(
                f"given one observation, the model returned shape {action.shape}, but an action "
                f"has shape {space.shape}; give as_policy the model's payload, control and system"
            )
        return action.reshape(space.shape)


@dataclass
class _Decision:
    snapshot: Snapshot
    allocation: Allocation
    memory: Memory


@dataclass(frozen=True, eq=False)
class ModelAgent(Agent):
    """An agent that gives a user's model what the environment and its wrappers would give it."""

    act: WrappedModel = field(repr=False)
    _last: list[_Decision] = field(default_factory=list, init=False, repr=False)

    def __call__(self, snapshot: Snapshot) -> Allocation:
        if not isinstance(self.act, WrappedModel):  # After `dataclasses.replace`.
            return super().__call__(snapshot)
        interface = self._interface_for(snapshot)
        observation = interface.observe(snapshot)
        memory, frame = Memory(self.act), Frame(observation, interface, snapshot)
        remembers = (self._last[0].memory if self._last else memory).matters
        if self.dynamic and snapshot.in_force is not None and remembers:
            if self._last and snapshot is self._last[0].snapshot:
                return self._last[0].allocation
            last = self._step_before(snapshot)
            outcome = score(last.snapshot, last.allocation)
            info = {name: float(getattr(outcome, name)) for name in METRICS}
            memory, frame = last.memory, Frame(observation, interface, snapshot, -outcome.nqu, info)
        allocation = interface.decode(snapshot, memory.act(frame))
        self._last[:] = [_Decision(snapshot, allocation, memory)]
        return allocation

    def _step_before(self, snapshot: Snapshot) -> _Decision:
        """Return the last decision, if the users who stayed show that it was the step before."""
        assert snapshot.in_force is not None
        stayed = ~snapshot.in_force.arrived
        for last in self._last:
            before, now = last.snapshot.positions_km, snapshot.positions_km
            if before.shape == now.shape and np.array_equal(before[stayed], now[stayed]):
                return last
        raise ValueError(
            "the model or its wrappers remember earlier steps, so the agent must be shown every "
            "step of one episode, in order; call as_policy for each episode, or give it env= "
            "without the wrappers that only shape rewards or log"
        )

    def _predict(self, observations: np.ndarray, state: Any, starts: Any) -> tuple[np.ndarray, Any]:
        starts = np.broadcast_to(False if starts is None else starts, len(observations))
        memories = [
            Memory(self.act) if state is None or start or not self.dynamic else state[slot]
            for slot, start in enumerate(starts)
        ]
        frames = (Frame(each, self.act.interface) for each in observations)
        actions = [memory.act(frame) for memory, frame in zip(memories, frames, strict=True)]
        return np.array(actions), memories

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": []}


def takes_masks(model: Any) -> bool:
    return any(kind.__name__.startswith("Maskable") for kind in type(model).__mro__)


def _batch_of_one(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {name: _batch_of_one(part) for name, part in observation.items()}
    return np.asarray(observation)[None]


def _forward(module: Any, observation: Any) -> Any:
    """Evaluate a torch module on a batch of one, with dropout and the like switched off."""
    import torch

    like = next(module.parameters(), torch.empty(0))
    inputs = _batch_of_one(observation)
    if isinstance(inputs, dict):
        inputs = {name: torch.tensor(part).to(like) for name, part in inputs.items()}
    else:
        inputs = torch.tensor(inputs).to(like)
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            return module(inputs)
    finally:
        for part, training in modes.items():
            part.training = training
