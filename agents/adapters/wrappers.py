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
    Spaces,
    interface_of,
    layers_of,
    library_name,
    link_of,
    only_rewards,
)
from agents.adapters.stand_in import EnvStep, RepeatedEnv, StandIn, first, repeated
from sat_env.seam.model import EnvInterface, UserFunction

# These treat every step alike, so the steps need not come in order.
_MEMORYLESS = {
    "ClipAction",
    "DtypeObservation",
    "FlattenObservation",
    "NormalizeObservation",
    "NormalizeReward",
    "RescaleAction",
    "RescaleObservation",
    "ReshapeObservation",
    "VecNormalize",
}

Copies = dict[int, Any]
"""Maps the `id` of an object to its copy, as the memo of `copy.deepcopy` does."""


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
        return bool(self.applied)

    @property
    def applied(self) -> list[Any]:
        """All the wrappers that a policy applies, innermost first."""
        return self.single + self.batched

    @property
    def normalise_only_rewards(self) -> bool:
        """Whether there is no wrapper but `VecNormalize` without `norm_obs`."""
        return all(vars(layer).get("norm_obs") is False for layer in self.applied)

    @property
    def remember(self) -> bool:
        """Whether what the wrappers do may depend on earlier steps."""
        return bool(self.remembering)

    @property
    def remembering(self) -> list[str]:
        """The names of the wrappers that are not known to treat every step alike."""
        layers = [layer for layer in self.applied if library_name(layer) not in _MEMORYLESS]
        return [type(layer).__name__ for layer in layers]

    @property
    def reward(self) -> str | UserFunction:
        """The reward of the environment at the bottom; the default if that is out of reach."""
        if not self.left_out:
            return "nqu"
        bottom = self.left_out[0]
        batch = vars(bottom).get("_batch")
        return "nqu" if batch is None else batch.config.checked_reward

    @property
    def spaces(self) -> Spaces:
        """The spaces of one environment, as the model sees them."""
        top = self.applied[-1]
        if isinstance(top, VectorEnv):
            return Spaces(top.single_observation_space, top.single_action_space)
        return Spaces(top.observation_space, top.action_space)

    def frozen(self, interface: EnvInterface) -> "Wrappers":
        """Return the wrappers as they are now, apart from the user's environment.

        Raises ValueError if one of them would normalise with statistics that it does not have.
        """
        for layer in self.applied:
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
        # Whatever refers to the environment is to refer to the stand-in. The wrappers' copies
        # begin empty, so that they can refer to each other while they are filled.
        copies: Copies = {id(layer): stand_in for layer in self.left_out if layer is not None}
        copies |= {id(layer): object.__new__(type(layer)) for layer in self.applied}
        below: Any = stand_in
        for layer in self.single:
            below = _fill_copy(layer, below, copies)
        if self.batched and stand_in is not None:
            # VecNormalize fits a batch of any size, and a batch of one is quickest.
            any_size = all(library_name(layer) == "VecNormalize" for layer in self.batched)
            num_envs = 1 if any_size else self.batched[0].num_envs
            as_vec_env = not isinstance(self.batched[0], VectorEnv)
            below = RepeatedEnv(below, num_envs, as_vec_env)
        for layer in self.batched:
            below = _fill_copy(layer, below, copies)
        return Wrappers(
            single=[copies[id(layer)] for layer in self.single],
            batched=[copies[id(layer)] for layer in self.batched],
            left_out=[stand_in],
        )

    def reset(self) -> Any:
        """Reset the wrappers, and return the observation that the model sees."""
        top = self.applied[-1]
        if not self.batched:
            observation, *_ = top.reset()
            return observation
        if isinstance(top, VectorEnv):
            observations, *_ = top.reset()
        else:  # A VecEnv returns no info.
            observations = top.reset()
        return first(self.spaces.observation, observations)

    def step(self, action: Any) -> Any:
        """Pass the model's action down, and return the next observation that the model sees."""
        top = self.applied[-1]
        if not self.batched:
            observation, *_ = top.step(action)
            return observation
        spaces = self.spaces
        innermost = self.batched[0]
        batch = vars(innermost)[link_of(innermost)]
        actions = repeated(spaces.action, action, batch.num_envs)
        observations, *_ = top.step(actions)
        return first(spaces.observation, observations)

    def __reduce__(self) -> tuple[Callable[..., "Wrappers"], tuple[Any, ...]]:
        """Pickle the wrappers without the environment, its files or its threads."""
        interface = interface_of(self.left_out[0]) if self.left_out else None
        copies = self.copied_onto(None if interface is None else _unused_stand_in(interface))
        if not copies.batched or isinstance(copies.batched[0], VectorEnv):
            return Wrappers, (copies.single, copies.batched, copies.left_out)
        # Those of Stable-Baselines3 cannot be unpickled whole, so they go as their attributes.
        parts = [(type(layer), vars(layer) | {"venv": None}) for layer in copies.batched]
        return _from_parts, (copies.single, parts, copies.left_out)


def _unused_stand_in(interface: EnvInterface) -> StandIn:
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
    # A wrapper of a `Dict` space has statistics for each key.
    by_key = statistics if isinstance(statistics, dict) else {"": statistics}
    return any(map(_is_initial, by_key.values()))


def _is_initial(statistics: Any) -> bool:
    """Say whether running statistics have the mean 0 and the variance 1."""
    mean: Any = getattr(statistics, "mean", None)
    variance: Any = getattr(statistics, "var", None)
    if not (hasattr(mean, "shape") and hasattr(variance, "shape")):
        return False
    return bool((mean == 0).all() and (variance == 1).all())


def _fill_copy(layer: Any, below: Any, copies: Copies) -> Any:
    """Fill in and return a wrapper's empty copy, so that it wraps `below`."""
    attributes = vars(layer)
    # The first two are caches of the libraries, which describe the original.
    replaced = {"class_attributes": {}, "_cached_spec": None, link_of(layer): below}
    if "obs_rms" in attributes:  # The copy of a normaliser must not update its statistics.
        replaced |= {"training": False, "_update_running_mean": False}
    for name, value in attributes.items():
        if isinstance(value, FunctionType):
            replaced[name] = rebound(value, copies)
        elif isinstance(value, gymnasium.Space):
            replaced[name] = value
        elif isinstance(value, io.IOBase):  # The copy must not add to the user's log.
            replaced[name] = io.StringIO() if isinstance(value, io.TextIOBase) else io.BytesIO()
    copied: object = copies[id(layer)]
    for name, value in attributes.items():
        if name in replaced:
            vars(copied)[name] = replaced[name]
            continue
        try:
            vars(copied)[name] = copy.deepcopy(value, copies)
        except TypeError:  # A lock or a logger, say, which the copies then share.
            vars(copied)[name] = value
    return copied


def rebound(function: FunctionType, copies: Copies) -> FunctionType:
    """Copy a function such as `lambda _: f(env.unwrapped.snapshot)`, so that it reads the copies.

    The functions of its own module that it calls are copied in the same way.
    """
    namespace = function.__globals__
    module = namespace.get("__name__")

    def copy_of(value: Any) -> Any:
        # A copy has globals of its own, so only their name shows that two share a module.
        is_helper = isinstance(value, FunctionType) and value.__globals__.get("__name__") == module
        if is_helper and id(value) not in copies:
            copies[id(value)] = value  # For now, in case it calls itself.
            copies[id(value)] = rebound(value, copies)
        return copies.get(id(value), value)

    global_names = [name for name in function.__code__.co_names if name in namespace]
    used = {name: copy_of(namespace[name]) for name in global_names}
    if any(value is not namespace[name] for name, value in used.items()):
        namespace = namespace | used
    defaults = tuple(map(copy_of, function.__defaults__ or ()))
    cells = function.__closure__ or ()
    closure = tuple(CellType(copy_of(cell.cell_contents)) for cell in cells)
    copied = FunctionType(function.__code__, namespace, argdefs=defaults, closure=closure)
    copied.__kwdefaults__ = function.__kwdefaults__
    return copied


def _from_parts(
    single: list[Any], parts: list[tuple[type, dict[str, Any]]], left_out: list[Any]
) -> Wrappers:
    """Undo `Wrappers.__reduce__`. Each part is a batched wrapper's class and its attributes."""
    batched = []
    for wrapper_class, attributes in parts:
        layer: Any = object.__new__(wrapper_class)
        vars(layer).update(attributes)
        batched.append(layer)
    return Wrappers(single, batched, left_out)
