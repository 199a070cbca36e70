"""`ModelAgent`: a user's model as an `Agent`, with its wrappers and its memory of the episode."""

import copy
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agents.adapters.recognition import USE_ROLLOUT, is_torch_module, takes_masks
from agents.adapters.stand_in import ActionReached, EnvStep, StandIn
from agents.adapters.wrappers import Wrappers
from agents.agent import Agent
from sat_env import Allocation, Outcome, Snapshot, score
from sat_env.seam.model import METRICS, EnvInterface, Interface, UserFunction, reward_of

_OUT_OF_ORDER = (
    "the model or its wrappers remember earlier steps, so the agent must be shown every step of "
    f"one episode, in order; call as_policy for each episode, or {USE_ROLLOUT}"
)


@dataclass(frozen=True, eq=False)
class WrappedModel:
    """A model and its wrappers, as a function from a batch of observations to a batch of actions.

    Each observation counts as the first step of an episode. `model` has a `predict` method, or is
    a torch module, or is a function of one observation. `reward` is what the wrappers are shown.
    """

    model: Any
    wrappers: Wrappers
    interface: EnvInterface
    reward: str | UserFunction = "nqu"

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        steps = (EnvStep(observation, self.interface) for observation in observations)
        return np.array([ModelEpisode(self).act(step) for step in steps])

    def check_state(self, state: object) -> None:
        """Accept the state that the model's `predict` returned. A subclass may refuse it."""


class ModelEpisode:
    """The state of a model and of its wrappers during one episode.

    A wrapper's `step` needs the next observation before it can return, but a policy only learns
    that at its next call. So each step runs twice: first on a throwaway copy of the wrappers, to
    catch the action, and again once the next observation is known. A wrapper that repeats an
    action waits for several observations.

    Attributes:
        snapshot: The last snapshot that the agent was called with.
        allocation: What the agent returned for it.
    """

    snapshot: Snapshot
    allocation: Allocation

    def __init__(self, wrapped: WrappedModel) -> None:
        self.wrapped = wrapped
        self._wrappers = wrapped.wrappers
        self._steps: list[EnvStep] = []
        self._model_state: Any = None
        self._model_action: Any = None

    @property
    def remembers(self) -> bool:
        """Whether the next action may depend on the steps so far."""
        return self._model_state is not None or self.wrapped.wrappers.remember

    def act(self, step: EnvStep) -> np.ndarray:
        """Return the action that reaches the environment at the episode's next step."""
        if not self._wrappers:
            return self._ask_model(step.observation)
        if not self._steps:
            # Wrappers that draw random numbers get a generator that depends on the episode alone.
            self._generator = np.random.default_rng(zlib.crc32(step.observation.tobytes()))
        self._steps.append(step)
        while True:
            stand_in = StandIn(self._steps, copy.deepcopy(self._generator))
            wrappers = self._wrappers.copied_onto(stand_in)
            try:
                if self._model_action is None:
                    seen = wrappers.reset()
                else:
                    seen = wrappers.step(self._model_action)
            except ActionReached as reached:
                (action,) = reached.args
                return np.asarray(action)
            # The wrappers returned, so keep this copy of them, and drop the steps that it used up.
            self._wrappers = wrappers
            self._generator = stand_in.np_random
            current_and_unplayed = 1 + len(stand_in.unplayed)
            self._steps = self._steps[-current_and_unplayed:]
            self._model_action = self._ask_model(seen)

    def _ask_model(self, observation: Any) -> Any:
        model = self.wrapped.model
        wrappers = self._wrappers
        if isinstance(observation, np.ndarray) and np.isnan(observation).any():
            raise ValueError(
                "a wrapper gave NaN; if it needs the reward, call agent(snapshot), not predict, "
                f"or {USE_ROLLOUT}"
            )
        if hasattr(model, "predict"):
            action = self._predict(observation)
        elif is_torch_module(model):
            action = _forward(model, observation)
        else:
            action = model(observation)
        space = wrappers.spaces.action if wrappers else self.wrapped.interface.action_space
        if space.shape is None:  # A wrapper's Dict or Tuple, which only it can check.
            return action
        return _checked_action(action, space.shape)

    def _predict(self, observation: Any) -> Any:
        """Ask a model that has Stable-Baselines3's `predict`, and keep its state."""
        model = self.wrapped.model
        extra = {} if self._model_state is None else {"state": self._model_state}
        if takes_masks(model):
            outermost = self._wrappers.single[-1]
            action_masks = outermost.get_wrapper_attr("action_masks")
            extra["action_masks"] = action_masks()
        answer = model.predict(_batch_of_one(observation), deterministic=True, **extra)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError(
                "the model's predict must return an action and a state, as Stable-Baselines3's "
                f"does; {USE_ROLLOUT}"
            )
        action, self._model_state = answer
        self.wrapped.check_state(self._model_state)
        return action


@dataclass(frozen=True, eq=False, repr=False)
class ModelAgent(Agent):
    """An agent that gives a user's model what the environment and its wrappers would give it."""

    act: WrappedModel = field(repr=False)
    # Empty, or the episode of the last call. It is a list because an agent is frozen.
    _last: list[ModelEpisode] = field(default_factory=list, init=False, repr=False)

    _REMEDY = (
        "train a model for it, or if the model was trained there, say so with "
        "agents.as_policy(model, env=env)"
    )

    @classmethod
    def of(cls, model: Any, wrappers: Wrappers, interface: Interface) -> Self:
        """Return the agent of a model, with copies of its wrappers as they are now."""
        # Only wrappers that remember may read the reward.
        reward = wrappers.reward if wrappers.remember else "nqu"
        return cls(
            act=WrappedModel(model, wrappers.frozen(interface), interface, reward),
            system=interface.system,
            payload=interface.payload,
            control=interface.control,
            dynamic=interface.dynamic,
            grid=interface.grid,
            observation=interface.observation,
            observation_shape=interface.observation_space.shape if interface.observation else (),
        )

    def __call__(self, snapshot: Snapshot) -> Allocation:
        if not isinstance(self.act, WrappedModel):  # The user has replaced `act` with a function.
            return super().__call__(snapshot)
        interface = self._interface_for(snapshot)
        step = EnvStep(interface.observe(snapshot), interface, snapshot)
        last = self._last[0] if self._last else None
        episode = ModelEpisode(self.act)
        mid_episode = self.dynamic and snapshot.in_force is not None
        if mid_episode and (last or episode).remembers:
            if last is None:
                raise ValueError(_OUT_OF_ORDER)
            if snapshot is last.snapshot:
                return last.allocation
            episode = last
            step = self._with_last_reward(step, last)
        allocation = interface.decode(snapshot, episode.act(step))
        episode.snapshot = snapshot
        episode.allocation = allocation
        self._last[:] = [episode]
        return allocation

    def _with_last_reward(self, step: EnvStep, last: ModelEpisode) -> EnvStep:
        """Add the last action's reward and info to a step. Refuse a step that is not the next."""
        assert step.snapshot is not None
        outcome = score(last.snapshot, last.allocation)
        if not _follows(step.snapshot, last.snapshot, outcome):
            raise ValueError(_OUT_OF_ORDER)
        reward = reward_of(self.act.reward, last.snapshot, last.allocation, outcome)
        info = {name: float(getattr(outcome, name)) for name in METRICS}
        return replace(step, reward=reward, info=info)

    def _predict(
        self, observations: np.ndarray, state: Any, episode_start: ArrayLike | None
    ) -> tuple[np.ndarray, list[ModelEpisode]]:
        """Act on a batch. The state holds the episode of each of its environments."""
        starts = np.broadcast_to(
            False if episode_start is None else episode_start, len(observations)
        )
        episodes = []
        actions = []
        for env_index, observation in enumerate(observations):
            continues = state is not None and self.dynamic and not starts[env_index]
            episode = state[env_index] if continues else ModelEpisode(self.act)
            episodes.append(episode)
            actions.append(episode.act(EnvStep(observation, self.act.interface)))
        return np.array(actions), episodes

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": []}


def _follows(snapshot: Snapshot, previous: Snapshot, outcome: Outcome) -> bool:
    """Say whether a snapshot is the step after another, which had this outcome.

    The users who stayed have not moved. In a replay they may have changed their order or their
    places, so there the outcome must be what is in force.
    """
    assert snapshot.in_force is not None
    stayed = ~snapshot.in_force.arrived
    # As complex numbers, places can be compared and looked up whole.
    places = snapshot.positions_km @ (1, 1j)
    previous_places = previous.positions_km @ (1, 1j)
    as_many_users = len(places) == len(previous_places)
    if as_many_users and np.array_equal(places[stayed], previous_places[stayed]):
        return True

    in_force = snapshot.in_force.allocation
    for name in ("carriers", "amplifier_power_w"):
        if not np.array_equal(getattr(in_force, name), getattr(outcome, name)):
            return False
    if np.isin(places[stayed], previous_places).all():
        return True
    if not as_many_users:
        return False
    return bool(np.all(in_force.serving_beam == outcome.serving_beam, where=stayed))


def _checked_action(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a model's answer as one action of this shape, or refuse it."""
    is_action_with_extras = isinstance(answer, tuple) and len(answer) and np.ndim(answer[0])
    is_mapping = hasattr(answer, "keys")
    is_distribution = hasattr(answer, "sample")
    if answer is None or is_action_with_extras or is_mapping or is_distribution:
        raise TypeError(
            f"the model returned a {type(answer).__name__}; let it return the action alone, "
            f"or {USE_ROLLOUT}"
        )
    action = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    if action.shape not in (shape, (1, *shape)):
        raise ValueError(
            f"given one observation, the model returned shape {action.shape}, but an action has "
            f"shape {shape}; give as_policy the model's payload, control and system, or "
            f"{USE_ROLLOUT}"
        )
    return action.reshape(shape)


def _batch_of_one(observation: Any, convert: Callable[[np.ndarray], Any] = np.asarray) -> Any:
    if isinstance(observation, dict):
        return {name: _batch_of_one(part, convert) for name, part in observation.items()}
    return convert(np.asarray(observation)[None])


def _forward(module: Any, observation: Any) -> Any:
    """Evaluate a torch module on a batch of one, with dropout and the like switched off."""
    import torch

    # The inputs take the type and the device of the module's weights.
    weights = next(module.parameters(), torch.empty(0))
    inputs = _batch_of_one(observation, lambda part: torch.tensor(part).to(weights))
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            return module(inputs)
    except Exception as error:
        error.add_note(
            "as_policy gives a torch module a batch of one observation, as a tensor. If this one "
            f"needs anything else, {USE_ROLLOUT}."
        )
        raise
    finally:
        for part, training in modes.items():
            part.training = training
