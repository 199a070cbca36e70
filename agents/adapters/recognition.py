"""The kinds of environment and model that `as_policy` understands. It refuses all others."""

import copy
import inspect
import re
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from sat_env import score
from sat_env.seam.hopping import HoppingInterface
from sat_env.seam.model import Interface

USE_ROLLOUT = "score the model in a loop of your own, with baselines.rollout"

# Classes are recognised by name, so that neither Stable-Baselines3 nor torch need be installed.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "agents.adapters.")
_MODEL_LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "sbx.")
# These libraries' models are torch modules, but not from a batch of observations to one of actions.
_OTHER_PROTOCOLS = ("tensordict.", "tianshou.algorithm.", "tianshou.policy.", "skrl.", "ray.")

# For each family of environments, the attribute in which its wrappers keep what they wrap.
_LINKS = {"Env": "env", "VectorEnv": "env", "VecEnv": "venv"}
_BATCHES_OF_COPIES = ("DummyVecEnv", "SyncVectorEnv")
_BATCHES_OF_PROCESSES = ("SubprocVecEnv", "AsyncVectorEnv")
# A user's subclass of a batch may replace these methods, and no others.
_HARMLESS_METHODS = {"__init__", "close", "render", "seed"}
_OUR_ENVS = {
    *("BeamRowEnv", "BeamRowDynamicEnv", "BeamGridEnv", "BeamGridDynamicEnv", "BeamHoppingEnv"),
}
# These change neither observations nor actions. They are left out, as some of them write files.
PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "Monitor", "VecMonitor"),
    *("RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder", "RenderCollection"),
    *("HumanRendering", "VecCheckNan", "DictInfoToList"),
}


def require_known_model(model: Any) -> None:
    """Refuse a model unless it can be asked for an action in one of the documented ways."""
    if hasattr(model, "predict"):
        known = _accepts(model.predict, deterministic=True)
    elif is_torch_module(model):
        known = _maps_tensors(model) and _accepts(model.forward)
    else:
        known = callable(model) and _accepts(model)
    if not known:
        raise TypeError(
            f"as_policy does not know how to ask {_full_name(model)} for an action. It takes a "
            "Stable-Baselines3 model, a torch module from a tensor to a tensor, or a function of "
            f"one observation; {USE_ROLLOUT}"
        )


def _maps_tensors(module: Any) -> bool:
    """Say whether a torch module takes a tensor. A plain `TensorDictModule` passes it on."""
    if _is_named(type(module), "TensorDictModule", _OTHER_PROTOCOLS):
        return len(module.in_keys) == len(module.out_keys) == 1
    return not _derives_from(module, _OTHER_PROTOCOLS)


def is_torch_module(value: Any) -> bool:
    return is_a(value, "Module", ("torch.nn.",))


def predicts_as_library(model: Any) -> bool:
    """Say whether a model's `predict` is that of Stable-Baselines3 or of one of its extensions."""
    return getattr(getattr(model, "predict", None), "__module__", "").startswith(_MODEL_LIBRARIES)


def is_library_model(model: Any) -> bool:
    """Say whether a model's class, or one of its bases, comes from those libraries."""
    return _derives_from(model, _MODEL_LIBRARIES)


def is_a(value: Any, name: str, packages: tuple[str, ...] = _LIBRARIES) -> bool:
    """Do what `isinstance` does, for a class of these packages that need not be imported."""
    return any(_is_named(kind, name, packages) for kind in type(value).__mro__)


def library_name(layer: Any) -> str:
    """Return a library wrapper's name. A user's own class gets "", as it may do anything."""
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def family_of(layer: Any) -> str:
    """Return "Env", "VectorEnv" or "VecEnv" for an environment or a wrapper, and otherwise ""."""
    return next((family for family in _LINKS if is_a(layer, family)), "")


def link_of(layer: Any) -> str:
    """Return the name of the attribute that holds what a wrapper wraps; "" if it is no wrapper."""
    link = _LINKS.get(family_of(layer), "")
    return link if link and link in vars(layer) else ""


def only_rewards(kind: Any) -> bool:
    """Say whether a class of wrapper can change nothing but the reward."""
    shaper = gymnasium.RewardWrapper
    return issubclass(kind, shaper) and (kind.step, kind.reset) == (shaper.step, shaper.reset)


def layers_of(env: Any) -> list[Any]:
    """Return the wrappers from the outside in, then the environment. In a batch, follow slot 0.

    Raises ValueError at a layer of any other kind, since it may change what the model sees.
    """
    layers = []
    while env is not None:
        layers.append(env)
        env = _inside(env)
    return layers


def interface_under(env: Any) -> Interface | None:
    """Return the interface of the environment at the bottom, or None if it is in another process.

    Raises ValueError if what lies there may change observations or actions, but cannot be copied.
    """
    bottom = layers_of(env)[-1]
    if _is_plain_batch(bottom, _BATCHES_OF_PROCESSES):
        _refuse_wrappers_in_other_processes(bottom)
        return None
    interface = interface_of(bottom)
    if not link_of(bottom) and not (interface and _acts_as_ours(bottom)):
        raise ValueError(
            f"{type(bottom).__name__} may change observations or actions, but is no wrapper; "
            f"write it as a gymnasium.Wrapper, and {USE_ROLLOUT}"
        )
    return interface


def interface_of(bottom: Any) -> Interface | None:
    is_env = isinstance(bottom, gymnasium.Env | VectorEnv)
    return getattr(bottom, "interface", None) if is_env else None


def _inside(layer: Any) -> Any:
    """Return the next layer inwards, or None at the bottom."""
    if link := link_of(layer):
        inner = vars(layer)[link]  # None in a `VecNormalize` that has only been unpickled.
        if inner is None or family_of(inner) == family_of(layer):
            return inner
        raise _unknown_env(layer if family_of(inner) else inner)
    if _is_plain_batch(layer, _BATCHES_OF_COPIES):
        return layer.envs[0]
    if _is_plain_batch(layer, ("NativeVecEnv",)):
        return layer.batch
    if _is_plain_batch(layer, _BATCHES_OF_PROCESSES):
        return None
    if isinstance(layer, gymnasium.Env) or interface_of(layer):
        return None
    raise _unknown_env(layer)


def _unknown_env(layer: Any) -> ValueError:
    return ValueError(
        f"as_policy does not know what {_full_name(layer)} does to observations and actions. It "
        f"follows only environments and wrappers of Gymnasium and Stable-Baselines3; {USE_ROLLOUT}"
    )


def _is_plain_batch(layer: Any, names: tuple[str, ...]) -> bool:
    """Say whether a layer is one of these batches, or a subclass that steps as they do."""
    added: set[str] = set()
    for kind in type(layer).__mro__:
        if any(_is_named(kind, name, _LIBRARIES) for name in names):
            return not any(hasattr(kind, method) for method in added - _HARMLESS_METHODS)
        added |= {name for name, value in vars(kind).items() if inspect.isfunction(value)}
    return False


def _acts_as_ours(env: Any) -> bool:
    """Say whether an environment observes and acts as ours do. It may change the rewards.

    A user's subclass of a single environment is tried out: a copy of it takes one step.
    """
    if type(env).__module__.startswith("sat_env."):
        return True
    if isinstance(env, VectorEnv) or isinstance(env.interface, HoppingInterface):
        methods = type(env).step, type(env).reset
        return all(method.__module__.startswith("sat_env.") for method in methods)
    env = copy.deepcopy(env)
    env.action_space.seed(0)
    seen = env.reset(seed=0)[0]
    snapshot = env.snapshot
    if not np.array_equal(seen, env.interface.observe(snapshot)):
        return False
    action = env.action_space.sample()
    seen, *_, info = env.step(action)
    nqu = score(snapshot, env.interface.decode(snapshot, action)).nqu
    return info.get("nqu") == nqu and np.array_equal(seen, env.interface.observe(env.snapshot))


def _refuse_wrappers_in_other_processes(batch: Any) -> None:
    """Refuse a batch whose worker processes hold anything that may change what a model sees."""
    if batch.closed:  # It can no longer be asked, so the model counts as one that was loaded.
        return
    if isinstance(batch, VectorEnv):
        described = batch.call("__str__")[0]  # type: ignore[attr-defined]
    else:
        described = batch.env_method("__str__", indices=[0])[0]
    # Such as <Monitor<BeamRowEnv<BeamRow-v0>>> or <Monitor<BeamRowEnv instance>>.
    *wrappers, bottom = re.findall(r"<(\w+)(?=<| instance>)", described) or [described]
    shapers = filter(only_rewards, gymnasium.RewardWrapper.__subclasses__())
    harmless = PASSIVE | {kind.__name__ for kind in shapers}
    hidden = [name for name in wrappers if name not in harmless]
    if bottom not in _OUR_ENVS:
        hidden.append(bottom)
    if hidden:
        raise ValueError(
            f"the wrappers in other processes ({', '.join(hidden)}) cannot be copied; give "
            f"as_policy env=, one environment that is wrapped in the same way, or {USE_ROLLOUT}"
        )


def _accepts(function: Callable[..., Any], **keywords: Any) -> bool:
    """Say whether a function can be called with one observation and these keywords."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled code may have no signature to read.
        return callable(function)
    try:
        signature.bind(None, **keywords)
    except TypeError:
        return False
    return True


def _is_named(kind: type, name: str, packages: tuple[str, ...]) -> bool:
    return kind.__name__ == name and kind.__module__.startswith(packages)


def _derives_from(value: Any, packages: tuple[str, ...]) -> bool:
    return any(kind.__module__.startswith(packages) for kind in type(value).__mro__)


def _full_name(value: Any) -> str:
    named = value if inspect.isfunction(value) else type(value)
    return f"{named.__module__}.{named.__qualname__}"
