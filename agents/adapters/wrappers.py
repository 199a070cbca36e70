"""A user's wrappers, lifted off their environment so that they can be applied to any snapshot.

The wrappers are copied onto a stand-in for the environment. The stand-in shows them the
observations that we choose, and hands back the action that comes out at the bottom.
"""

import copy
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from agents.adapters.stand_in import EnvStep, RepeatedEnv, StandIn, first, repeated
from sat_env import score
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import Interface, UserFunction

# Wrappers are recognised by name, so that Stable-Baselines3 need not be installed.
# These change neither observations nor actions. They are left out, as some of them write files.
_PASSIVE = {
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
# The attributes in which the two libraries' wrappers keep what they wrap.
_LINKS = ("env", "venv")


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
        for layer in _layers(env):
            # A changed reward matters only if a wrapper further out may read it.
            unread = _only_rewards(type(layer)) and not wrappers.remember
            if not _link_of(layer) or _library_name(layer) in _PASSIVE or unread:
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
        return any(_library_name(layer) not in _MEMORYLESS for layer in self.single + self.batched)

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

    def copied_onto(self, stand_in: StandIn | None) -> "Wrappers":
        """Return copies of the wrappers around a stand-in. The copies' statistics are frozen."""
        twins: dict[int, Any] = {id(each): stand_in for each in self.left_out if each is not None}
        twins |= {id(layer): object.__new__(type(layer)) for layer in self.single + self.batched}
        below: Any = stand_in
        for layer in self.single:
            below = _fill_twin(layer, below, twins)
        if self.batched and stand_in is not None:
            # VecNormalize fits a batch of any size, and one slot is quickest.
            any_size = all(_library_name(layer) == "VecNormalize" for layer in self.batched)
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
        actions = repeated(action_space, action, _below(self.batched[0]).num_envs)
        return first(observation_space, self.batched[-1].step(actions)[0])

    def __reduce__(self) -> tuple[Callable[..., "Wrappers"], tuple[Any, ...]]:
        """Pickle the wrappers without the environment, its files or its threads."""
        interface = _interface_of(self.left_out[0]) if self.left_out else None
        steps = [] if interface is None else [EnvStep(np.empty(0), interface)]
        copies = self.copied_onto(StandIn(steps, np.random.default_rng(0)) if steps else None)
        if not copies.batched or isinstance(copies.batched[0], VectorEnv):
            return Wrappers, (copies.single, copies.batched, copies.left_out)
        # Those of Stable-Baselines3 cannot be unpickled whole, so they go as their attributes.
        parts = [(type(layer), vars(layer) | {"venv": None}) for layer in copies.batched]
        return _from_parts, (copies.single, parts, copies.left_out)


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
    """Say whether an environment observes and acts as ours do. It may change the rewards.

    A user's subclass is tried out: a copy of it takes one step.
    """
    if type(env).__module__.startswith("sat_env."):
        return True
    if isinstance(env.interface, HoppingInterface):
        methods = type(env).step, type(env).reset
        return all(method.__module__.startswith("sat_env.") for method in methods)
    env = copy.deepcopy(env)
    env.action_space.seed(0)
    seen, action, snapshot = env.reset(seed=0)[0], env.action_space.sample(), env.snapshot
    if not np.array_equal(seen, env.interface.observe(snapshot)):
        return False
    seen, *_, info = env.step(action)
    nqu = score(snapshot, env.interface.decode(snapshot, action)).nqu
    return info.get("nqu") == nqu and np.array_equal(seen, env.interface.observe(env.snapshot))


def _interface_of(bottom: Any) -> Interface | None:
    is_env = isinstance(bottom, gymnasium.Env | VectorEnv)
    return getattr(bottom, "interface", None) if is_env else None


def _wrappers_in_other_processes(bottom: Any) -> list[str]:
    """Name the wrappers inside a batch's worker processes that may change what a model sees."""
    if getattr(bottom, "closed", False):
        return []
    if hasattr(bottom, "remotes"):
        described = bottom.env_method("__str__", indices=[0])[0]
    elif hasattr(bottom, "parent_pipes"):
        described = bottom.call("__str__")[0]
    else:
        return []
    names = re.findall(r"<(\w+)", described)
    harmless = {k.__name__ for k in gymnasium.RewardWrapper.__subclasses__() if _only_rewards(k)}
    return [name for name in names if name not in _PASSIVE | harmless and name[:4] != "Beam"]


def _only_rewards(kind: Any) -> bool:
    """Say whether a class of wrapper can change nothing but the reward."""
    shaper = gymnasium.RewardWrapper
    return issubclass(kind, shaper) and (kind.step, kind.reset) == (shaper.step, shaper.reset)


def _layers(env: Any) -> Iterator[Any]:
    """Yield the wrappers from the outside in, then the environment. In a batch, follow slot 0."""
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
    """Fill in and return a wrapper's copy, its twin, which wraps `below`.

    `twins` maps the `id` of each layer to its copy, so that references between layers are kept.
    """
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
