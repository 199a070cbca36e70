"""A user's wrappers, lifted off their environment so that they can be applied to any snapshot.

The wrappers are copied onto a stand-in for the environment. The stand-in shows them the
observations that we choose, and hands back the action that comes out at the bottom.
"""

import copy
import io
from collections.abc import Callable
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from agents.adapters.recognition import (
    PASSIVE,
    USE_ROLLOUT,
    interface_of,
    layers_of,
    library_name,
    link_of,
    only_rewards,
)
from agents.adapters.stand_in import EnvStep, RepeatedEnv, StandIn, first, repeated
from sat_env.seam.model import Interface, UserFunction

# These treat every step alike, so the steps need not come in order.
_MEMORYLESS = {
    *("VecNormalize", "NormalizeObservation", "RescaleObservation", "FlattenObservation"),
    *("ReshapeObservation", "DtypeObservation", "RescaleAction", "ClipAction"),
    "NormalizeReward",
}


@dataclass(eq=False)
class Wrappers:
    """The wrappers of an environment that act on observations or actions, innermost first.

    Attributes:
        single: Those made for one environment.
        batched: Those made for a batch, which lie outside the others.
        left_out: The environment itself, then the wrappers that need not be applied.
    """

    single: list[Any]
    batched: list[Any]
    left_out: list[Any]

    @classmethod
    def of(cls, env: Any) -> "Wrappers":
        """Take the wrappers of an environment, of a `VecEnv` or of a `VectorEnv`."""
        wrappers = cls([], [], [])
        for layer in layers_of(env):
            # A changed reward matters only if a wrapper further out may read it.
            unread = only_rewards(type(layer)) and not wrappers.remember
            if not link_of(layer) or library_name(layer) in PASSIVE or unread:
                wrappers.left_out.insert(0, layer)
            elif isinstance(layer, gymnasium.Env):
                wrappers.single.insert(0, layer)
            else:
                wrappers.batched.insert(0, layer)
        return wrappers

    def __bool__(self) -> bool:
        return bool(self.single or self.batched)

    @property
    def remember(self) -> bool:
        """Whether what the wrappers do may depend on earlier steps."""
        return bool(self.remembering)

    @property
    def remembering(self) -> list[str]:
        """The names of the wrappers that are not known to treat every step alike."""
        layers = self.single + self.batched
        return [type(layer).__name__ for layer in layers if library_name(layer) not in _MEMORYLESS]

    @property
    def reward(self) -> str | UserFunction:
        """The reward of the environment at the bottom; the default if that is out of reach."""
        batch = vars(self.left_out[0]).get("_batch") if self.left_out else None
        return "nqu" if batch is None else batch.problem.checked_reward

    @property
    def spaces(self) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
        """The observation and action spaces of one slot, as the model sees them."""
        top = (self.single + self.batched)[-1]
        if isinstance(top, VectorEnv):
            return top.single_observation_space, top.single_action_space
        return top.observation_space, top.action_space

    def frozen(self, interface: Interface) -> "Wrappers":
        """Return the wrappers as they are now, apart from the user's environment.

        Raises ValueError if one of them would normalise with statistics that it does not have.
        """
        for layer in self.single + self.batched:
            if _has_no_statistics(layer):
                raise ValueError(
                    f"{type(layer).__name__} has seen no observations, so it lacks the statistics "
                    "of the training; use the wrapper that the model was trained behind, or give "
                    "this one that wrapper's obs_rms (VecNormalize.load does so). If the model "
                    f"needs no statistics, {USE_ROLLOUT}"
                )
        return self.copied_onto(_unused_stand_in(interface))

    def copied_onto(self, stand_in: StandIn | None) -> "Wrappers":
        """Return copies of the wrappers around a stand-in. The copies' statistics are frozen."""
        twins: dict[int, Any] = {id(each): stand_in for each in self.left_out if each is not None}
        twins |= {id(layer): object.__new__(type(layer)) for layer in self.single + self.batched}
        below: Any = stand_in
        for layer in self.single:
            below = _fill_twin(layer, below, twins)
        if self.batched and stand_in is not None:
            # VecNormalize fits a batch of any size, and one slot is quickest.
            any_size = all(library_name(layer) == "VecNormalize" for layer in self.batched)
            slots = 1 if any_size else self.batched[0].num_envs
            below = RepeatedEnv(below, slots, as_vec_env=not isinstance(self.batched[0], VectorEnv))
        for layer in self.batched:
            below = _fill_twin(layer, below, twins)
        single, batched = ([twins[id(w)] for w in kind] for kind in (self.single, self.batched))
        return Wrappers(single, batched, [stand_in])

    def reset(self) -> Any:
        """Reset the wrappers, and return the observation that the model sees."""
        if not self.batched:
            return self.single[-1].reset()[0]
        top = self.batched[-1]
        return first(self.spaces[0], top.reset()[0] if isinstance(top, VectorEnv) else top.reset())

    def step(self, action: Any) -> Any:
        """Pass the model's action down, and return the next observation that the model sees."""
        if not self.batched:
            return self.single[-1].step(action)[0]
        observation_space, action_space = self.spaces
        below = vars(self.batched[0])[link_of(self.batched[0])]
        actions = repeated(action_space, action, below.num_envs)
        return first(observation_space, self.batched[-1].step(actions)[0])

    def __reduce__(self) -> tuple[Callable[..., "Wrappers"], tuple[Any, ...]]:
        """Pickle the wrappers without the environment, its files or its threads."""
        interface = interface_of(self.left_out[0]) if self.left_out else None
        copies = self.copied_onto(None if interface is None else _unused_stand_in(interface))
        if not copies.batched or isinstance(copies.batched[0], VectorEnv):
            return Wrappers, (copies.single, copies.batched, copies.left_out)
        # Those of Stable-Baselines3 cannot be unpickled whole, so they go as their attributes.
        parts = [(type(layer), vars(layer) | {"venv": None}) for layer in copies.batched]
        return _from_parts, (copies.single, parts, copies.left_out)


def _unused_stand_in(interface: Interface) -> StandIn:
    """Return a stand-in that gives the wrappers their spaces, and is never stepped."""
    return StandIn([EnvStep(np.empty(0), interface)], np.random.default_rng(0))


def _has_no_statistics(layer: Any) -> bool:
    """Say whether a wrapper normalises observations with the mean and variance that it began with.

    The count does not show that, as users restore the mean and the variance and leave the count.
    """
    attributes = vars(layer)
    if not attributes.get("norm_obs", True):
        return False
    statistics = attributes.get("obs_rms")
    by_key = statistics if isinstance(statistics, dict) else {"": statistics}
    return any(
        (each.mean == 0).all() and (each.var == 1).all()
        for each in by_key.values()
        if all(hasattr(getattr(each, name, None), "shape") for name in ("mean", "var"))
    )


def _fill_twin(layer: Any, below: Any, twins: dict[int, Any]) -> Any:
    """Fill in and return a wrapper's copy, its twin, which wraps `below`.

    `twins` maps the `id` of each layer to its copy, so that references between layers are kept.
    """
    attributes = vars(layer)
    replaced = {"class_attributes": {}, "_cached_spec": None, link_of(layer): below}
    if "obs_rms" in attributes:
        replaced |= {"training": False, "_update_running_mean": False}
    for name, value in attributes.items():
        if isinstance(value, FunctionType):
            replaced[name] = rebound(value, twins)
        elif isinstance(value, gymnasium.Space):
            replaced[name] = value
        elif isinstance(value, io.IOBase):  # The copy must not add to the user's log.
            replaced[name] = io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
    twin = twins[id(layer)]
    for name, value in attributes.items():
        try:
            vars(twin)[name] = replaced[name] if name in replaced else copy.deepcopy(value, twins)
        except TypeError:  # A lock or a logger, say, which the copies then share.
            vars(twin)[name] = value
    return twin


def rebound(function: FunctionType, twins: dict[int, Any]) -> FunctionType:
    """Copy a function such as `lambda _: f(env.unwrapped.snapshot)`, so that it reads the twins."""

    def moved(value: Any) -> Any:
        # A copy has globals of its own, so only their name shows that two share a module.
        helper = isinstance(value, FunctionType) and value.__globals__.get("__name__") == module
        if helper and id(value) not in twins:
            twins[id(value)] = value  # For now, in case it calls itself.
            twins[id(value)] = rebound(value, twins)
        return twins.get(id(value), value)

    names = function.__globals__
    module = names.get("__name__")
    used = {name: moved(names[name]) for name in function.__code__.co_names if name in names}
    unchanged = all(value is names[name] for name, value in used.items())
    twin = FunctionType(
        function.__code__,
        names if unchanged else names | used,
        argdefs=tuple(map(moved, function.__defaults__ or ())),
        closure=tuple(CellType(moved(cell.cell_contents)) for cell in function.__closure__ or ()),
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _from_parts(single: list[Any], parts: list[tuple[type, Any]], bottom: list[Any]) -> Wrappers:
    batched: list[Any] = [object.__new__(kind) for kind, _ in parts]
    for layer, (_, attributes) in zip(batched, parts, strict=True):
        vars(layer).update(attributes)
    return Wrappers(single, batched, bottom)
