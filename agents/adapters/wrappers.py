"""A user's wrappers, lifted off their environment so that they can be applied to any snapshot.

The wrappers are copied onto a stand-in for the environment. The stand-in shows them the
observations that we choose, and hands back the action that comes out at the bottom.
"""

import copy
import io
import re
import zlib
from collections.abc import Callable, Iterator
from types import CellType, FunctionType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from agents.adapters.stand_in import (
    ActionReached,
    Frame,
    RepeatedForGymnasium,
    RepeatedForStableBaselines,
    StandIn,
    first,
    repeated,
)
from sat_env import score
from sat_env.seam.model import Interface

# Wrappers are recognised by name, so that Stable-Baselines3 need not be installed.
# These change neither observations nor actions. They are left out, as some of them write files.
_BYSTANDERS = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "Monitor", "VecMonitor"),
    *("RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder", "RenderCollection"),
    *("HumanRendering", "VecCheckNan", "DictInfoToList"),
}
# These treat every step alike, so the steps need not come in order.
_MEMORYLESS = {
    *("VecNormalize", "NormalizeObservation", "RescaleObservation", "FlattenObservation"),
    *("ReshapeObservation", "DtypeObservation", "RescaleAction", "ClipAction"),
    "NormalizeReward",
}
_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_LINKS = ("env", "venv")


class Wrappers:
    """The wrappers of an environment that act on observations or actions, innermost first.

    Attributes:
        single: Those made for one environment.
        batched: Those made for a batch, which lie outside the others.
        bottom: Whatever lies beneath them, or between them and is left out.
    """

    def __init__(self, single: list[Any], batched: list[Any], bottom: list[Any]) -> None:
        self.single, self.batched, self.bottom = single, batched, bottom

    @classmethod
    def of(cls, env: Any) -> "Wrappers":
        """Take the wrappers of an environment, of a `VecEnv` or of a `VectorEnv`."""
        wrappers = cls([], [], [])
        for layer in _layers(env):
            unread = _only_rewards(type(layer)) and not wrappers.remember
            if not _link_of(layer) or _library_name(layer) in _BYSTANDERS or unread:
                wrappers.bottom.insert(0, layer)
            elif isinstance(layer, gymnasium.Env):
                wrappers.single.insert(0, layer)
            else:
                wrappers.batched.insert(0, layer)
        return wrappers

    def __bool__(self) -> bool:
        return bool(self.single or self.batched)

    @property
    def names(self) -> set[str]:
        """The names of the wrappers' classes and of those that they derive from."""
        return {kind.__name__ for layer in self.single + self.batched for kind in type(layer).mro()}

    @property
    def remember(self) -> bool:
        """Whether what the wrappers do may depend on earlier steps."""
        return any(_library_name(layer) not in _MEMORYLESS for layer in self.single + self.batched)

    @property
    def spaces(self) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
        """The observation and action spaces of one slot, as the model sees them."""
        top = (self.single + self.batched)[-1]
        if isinstance(top, VectorEnv):
            return top.single_observation_space, top.single_action_space
        return top.observation_space, top.action_space

    def copied_onto(self, stand_in: StandIn | None) -> "Wrappers":
        """Return copies of the wrappers around a stand-in. The copies' statistics are frozen."""
        single = [object.__new__(type(layer)) for layer in self.single]
        batched = [object.__new__(type(layer)) for layer in self.batched]
        twins: dict[int, Any] = {id(each): stand_in for each in self.bottom if each is not None}
        twins |= dict(zip(map(id, self.single + self.batched), single + batched, strict=True))
        below: Any = stand_in
        for layer in self.single:
            below = _fill_twin(layer, below, twins)
        if self.batched and stand_in is not None:
            innermost = self.batched[0]
            gymnasiums = isinstance(innermost, VectorEnv)
            kind = RepeatedForGymnasium if gymnasiums else RepeatedForStableBaselines
            # VecNormalize fits a batch of any size, and one slot is quickest.
            any_size = all(_library_name(layer) == "VecNormalize" for layer in self.batched)
            below = kind(below, 1 if any_size else innermost.num_envs)
        for layer in self.batched:
            below = _fill_twin(layer, below, twins)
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
        actions = repeated(action_space, action, _below(self.batched[0]).num_envs)
        return first(observation_space, self.batched[-1].step(actions)[0])

    def __reduce__(self) -> tuple[Callable[..., "Wrappers"], tuple[Any, ...]]:
        """Pickle the wrappers without the environment, its files or its threads."""
        interface = _interface_of(self.bottom[0]) if self.bottom else None
        frames = [] if interface is None else [Frame(np.empty(0), interface)]
        copies = self.copied_onto(StandIn(frames, np.random.default_rng(0)) if frames else None)
        if not copies.batched or isinstance(copies.batched[0], VectorEnv):
            return Wrappers, (copies.single, copies.batched, copies.bottom)
        # Those of Stable-Baselines3 cannot be unpickled whole, so they go as their attributes.
        parts = [(type(layer), vars(layer) | {"venv": None}) for layer in copies.batched]
        return _from_parts, (copies.single, parts, copies.bottom)


class WrapperRun:
    """One episode's passage through the wrappers.

    A wrapper's `step` wants the next observation before it returns, and a policy learns that only
    at its next call. So each step runs twice: on a throwaway copy, to catch the action, and again
    once the frame that follows is known. A wrapper that repeats an action needs several frames.
    """

    def __init__(self, wrappers: Wrappers) -> None:
        self._wrappers, self._frames = wrappers, list[Frame]()
        self._model_action: Any = None

    def action_for(self, frame: Frame, choose: Callable[[Any, Wrappers], Any]) -> Any:
        """Return the environment's action for the next frame. `choose` is the model."""
        if not self._frames:
            # Wrappers that use chance get a stream that depends on the episode alone.
            self._generator = np.random.default_rng(zlib.crc32(frame.observation.tobytes()))
        self._frames.append(frame)
        while True:
            stand_in = StandIn(self._frames, copy.deepcopy(self._generator))
            wrappers = self._wrappers.copied_onto(stand_in)
            try:
                begun = self._model_action is not None
                seen = wrappers.step(self._model_action) if begun else wrappers.reset()
            except ActionReached as reached:
                return reached.args[0]
            self._wrappers, self._generator = wrappers, stand_in.np_random
            self._frames = self._frames[-1 - len(stand_in.unplayed) :]
            self._model_action = choose(seen, wrappers)


def interface_under(env: Any) -> Interface | None:
    """Return the interface of the environment at the bottom, or None if it is in another process.

    Raises ValueError if what lies there may change observations or actions, but cannot be copied.
    """
    *_, bottom = _layers(env)
    interface = _interface_of(bottom)
    if hidden := _wrappers_in_other_processes(bottom):
        raise ValueError(
            f"the wrappers in other processes ({', '.join(hidden)}) cannot be copied; give "
            "as_policy env=, one environment that is wrapped in the same way"
        )
    if isinstance(bottom, gymnasium.Env) and not (interface and _acts_as_ours(bottom)):
        raise ValueError(
            f"{type(bottom).__name__} may change observations or actions, but is no wrapper; "
            "write it as a gymnasium.Wrapper, and give as_policy env=, a sat-env environment in it"
        )
    return interface


def _acts_as_ours(env: Any) -> bool:
    """Try a copy of a user's subclass: it may shape rewards, but nothing else."""
    if type(env).__module__.startswith("sat_env."):
        return True
    env = copy.deepcopy(env)
    env.action_space.seed(0)
    seen, action, snapshot = env.reset(seed=0)[0], env.action_space.sample(), env.snapshot
    if not np.array_equal(seen, env.interface.observe(snapshot)):
        return False
    seen, *_, info = env.step(action)
    nqu = score(snapshot, env.interface.decode(snapshot, action)).nqu
    return info.get("nqu") == nqu and np.array_equal(seen, env.interface.observe(env.snapshot))


def _interface_of(bottom: Any) -> Interface | None:
    return (
        getattr(bottom, "interface", None)
        if isinstance(bottom, gymnasium.Env | VectorEnv)
        else None
    )


def _wrappers_in_other_processes(bottom: Any) -> list[str]:
    if getattr(bottom, "closed", False):
        return []
    if hasattr(bottom, "remotes"):
        described = bottom.env_method("__str__", indices=[0])[0]
    elif hasattr(bottom, "parent_pipes"):
        described = bottom.call("__str__")[0]
    else:
        return []
    names = re.findall(r"<(\w+)", described)
    harmless = {
        kind.__name__ for kind in gymnasium.RewardWrapper.__subclasses__() if _only_rewards(kind)
    }
    return [name for name in names if name not in _BYSTANDERS | harmless and name[:4] != "Beam"]


def _only_rewards(kind: Any) -> bool:
    shaper = gymnasium.RewardWrapper
    return issubclass(kind, shaper) and (kind.step, kind.reset) == (shaper.step, shaper.reset)


def _layers(env: Any) -> Iterator[Any]:
    """Yield an environment's layers from the outside in. A list of environments gives its first."""
    while env is not None:
        yield env
        attributes = vars(env)
        inner = attributes["envs"][0] if "envs" in attributes else attributes.get("batch")
        env = _below(env) if _link_of(env) else inner


def _link_of(layer: Any) -> str:
    """Return the name of the attribute that holds what a wrapper wraps; "" if it is no wrapper."""
    return next((name for name in _LINKS if name in vars(layer)), "")


def _below(layer: Any) -> Any:
    return vars(layer)[_link_of(layer)]


def _library_name(layer: Any) -> str:
    """Return a library wrapper's name. A user's own class gets "", as it may do anything."""
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def _fill_twin(layer: Any, below: Any, twins: dict[int, Any]) -> Any:
    """Copy a wrapper's attributes to its twin. References to other layers go to their twins."""
    attributes = vars(layer)
    replaced = {"class_attributes": {}, "_cached_spec": None, _link_of(layer): below}
    if "obs_rms" in attributes:
        replaced |= {"training": False, "_update_running_mean": False}
    for name, value in attributes.items():
        if isinstance(value, FunctionType):
            replaced[name] = _rebound(value, twins)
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


def _rebound(function: FunctionType, twins: dict[int, Any]) -> FunctionType:
    """Copy a function such as `lambda _: f(env.unwrapped.snapshot)`, so that it reads the twins."""

    def moved(value: Any) -> Any:
        helper = isinstance(value, FunctionType) and value.__globals__ is names
        if helper and id(value) not in twins:
            twins[id(value)] = value  # For now, in case it calls itself.
            twins[id(value)] = _rebound(value, twins)
        return twins.get(id(value), value)

    names = function.__globals__
    read = [
        name for name in function.__code__.co_names if moved(names.get(name)) is not names.get(name)
    ]
    twin = FunctionType(
        function.__code__,
        names | {name: moved(names[name]) for name in read} if read else names,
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
