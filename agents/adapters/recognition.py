"""The kinds of environment and model that `as_policy` understands. It refuses all others."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import gymnasium
from gymnasium.vector import VectorEnv

from sat_env.seam.model import Interface

USE_ROLLOUT = "score the model in a loop of your own, with baselines.rollout"
HAND_OVER = (
    "call agents.as_policy(model, env=env), where env is wrapped as it was in training, or "
    f"{USE_ROLLOUT}"
)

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
    "BeamRowEnv",
    "BeamRowDynamicEnv",
    "BeamGridEnv",
    "BeamGridDynamicEnv",
    "BeamHoppingEnv",
}
# Finds the classes in <Monitor<BeamRowEnv<BeamRow-v0>>> or <Monitor<BeamRowEnv instance>>.
_CLASS_IN_DESCRIPTION = re.compile(r"<(\w+)(?=<| instance>)")
# These change neither observations nor actions. They are left out, as some of them write files.
PASSIVE = {
    "Autoreset",
    "DictInfoToList",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}


class HasSpaces(Protocol):
    """A model or an environment that declares its spaces."""

    @property
    def observation_space(self) -> gymnasium.Space[Any]: ...

    @property
    def action_space(self) -> gymnasium.Space[Any]: ...


class Spaces(NamedTuple):
    """The two spaces of a model, an environment or an interface. A missing one is None."""

    observation: Any
    action: Any


def spaces_of(holder: object) -> Spaces:
    return Spaces(getattr(holder, "observation_space", None), getattr(holder, "action_space", None))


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


def is_torch_module(value: object) -> bool:
    return is_a(value, "Module", ("torch.nn.",))


def predicts_as_library(model: object) -> bool:
    """Say whether a model's `predict` is that of Stable-Baselines3 or of one of its extensions."""
    predict = getattr(model, "predict", None)
    return getattr(predict, "__module__", "").startswith(_MODEL_LIBRARIES)


def is_library_model(model: object) -> bool:
    """Say whether a model's class, or one of its bases, comes from those libraries."""
    return _derives_from(model, _MODEL_LIBRARIES)


def takes_masks(model: object) -> bool:
    """Say whether a model or policy is one of sb3-contrib's that need action masks."""
    return any(base.__name__.startswith("Maskable") for base in type(model).__mro__)


def graph_policy_of(model: object) -> Any:
    """Return the model's `GraphPolicy`, or None. Such a policy knows its own environment."""
    policy = getattr(model, "policy", model)
    return policy if hasattr(policy, "_as_agent") else None


def is_a(value: object, name: str, packages: tuple[str, ...] = _LIBRARIES) -> bool:
    """Do what `isinstance` does, for a class of these packages that need not be imported."""
    return any(_is_named(base, name, packages) for base in type(value).__mro__)


def library_name(layer: object) -> str:
    """Return a library wrapper's name. A user's own class gets "", as it may do anything."""
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def family_of(layer: object) -> str:
    """Return "Env", "VectorEnv" or "VecEnv" for an environment or a wrapper, and otherwise ""."""
    return next((family for family in _LINKS if is_a(layer, family)), "")


def link_of(layer: object) -> str:
    """Return the name of the attribute that holds what a wrapper wraps; "" if it is no wrapper."""
    link = _LINKS.get(family_of(layer), "")
    return link if link and link in vars(layer) else ""


def only_rewards(wrapper_class: type) -> bool:
    """Say whether a class of wrapper can change nothing but the reward."""
    shaper = gymnasium.RewardWrapper
    if not issubclass(wrapper_class, shaper):
        return False
    return wrapper_class.step is shaper.step and wrapper_class.reset is shaper.reset


def layers_of(env: Any) -> list[Any]:
    """Return the wrappers from the outside in, then the environment. Of a batch, take the first.

    Raises ValueError at a layer of any other kind, since it may change what the model sees.
    """
    layers = []
    while env is not None:
        layers.append(env)
        env = _inside(env)
    return layers


def interface_of(bottom: object) -> Interface | None:
    """Return the interface of one of our environments or batches, and None for anything else."""
    is_env = isinstance(bottom, gymnasium.Env | VectorEnv)
    return getattr(bottom, "interface", None) if is_env else None


def require_agreement(interface: object, keywords: Mapping[str, Any]) -> None:
    """Refuse keywords of `as_policy` that contradict the interface of the model's environment."""
    for name, value in keywords.items():
        if value != getattr(interface, name):
            raise ValueError(
                f"the model's environment has {name}={getattr(interface, name)!r}, not {value!r}; "
                f"leave out {name}"
            )


def has_our_methods(env: Any) -> bool:
    """Say whether an environment's `step` and `reset` are those of sat-env."""
    methods = (type(env).step, type(env).reset)
    return all(method.__module__.startswith("sat_env.") for method in methods)


def is_batch_of_processes(layer: object) -> bool:
    return _is_plain_batch(layer, _BATCHES_OF_PROCESSES)


def _inside(layer: Any) -> Any:
    """Return the next layer inwards, or None at the bottom."""
    if link := link_of(layer):
        inner = vars(layer)[link]  # None in a `VecNormalize` that has only been unpickled.
        if inner is None or family_of(inner) == family_of(layer):
            return inner
        # If the inner layer is of another family, this wrapper converts between the two and is
        # the unknown one. Otherwise the inner layer is no environment that we know.
        raise _unknown_env(layer if family_of(inner) else inner)
    if _is_plain_batch(layer, _BATCHES_OF_COPIES):
        return layer.envs[0]
    if _is_plain_batch(layer, ("NativeVecEnv",)):
        return layer.batch
    if is_batch_of_processes(layer):
        return None
    if isinstance(layer, gymnasium.Env) or interface_of(layer):
        return None
    raise _unknown_env(layer)


def _unknown_env(layer: object) -> ValueError:
    return ValueError(
        f"as_policy does not know what {_full_name(layer)} does to observations and actions. It "
        f"follows only environments and wrappers of Gymnasium and Stable-Baselines3; {USE_ROLLOUT}"
    )


def _is_plain_batch(layer: object, names: tuple[str, ...]) -> bool:
    """Say whether a layer is one of these batches, or a subclass that steps as they do."""
    added_methods: set[str] = set()
    for base in type(layer).__mro__:
        if any(_is_named(base, name, _LIBRARIES) for name in names):
            overridden = {method for method in added_methods if hasattr(base, method)}
            return overridden <= _HARMLESS_METHODS
        added_methods |= {name for name, value in vars(base).items() if inspect.isfunction(value)}
    return False


def refuse_wrappers_in_other_processes(batch: Any) -> None:
    """Refuse a batch whose worker processes hold anything that may change what a model sees."""
    if batch.closed:  # It can no longer be asked, so the model counts as one that was loaded.
        return
    if isinstance(batch, VectorEnv):
        described = batch.call("__str__")[0]  # type: ignore[attr-defined]
    else:
        described = batch.env_method("__str__", indices=[0])[0]
    class_names = _CLASS_IN_DESCRIPTION.findall(described)
    *wrappers, bottom = class_names or [described]
    shapers = filter(only_rewards, gymnasium.RewardWrapper.__subclasses__())
    harmless = PASSIVE | {shaper.__name__ for shaper in shapers}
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


def _is_named(cls: type, name: str, packages: tuple[str, ...]) -> bool:
    return cls.__name__ == name and cls.__module__.startswith(packages)


def _derives_from(value: object, packages: tuple[str, ...]) -> bool:
    return any(base.__module__.startswith(packages) for base in type(value).__mro__)


def _full_name(value: object) -> str:
    named = value if inspect.isfunction(value) else type(value)
    return f"{named.__module__}.{named.__qualname__}"
