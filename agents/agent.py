"""Trained agents as policies: functions from a snapshot to an allocation."""

import functools
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents import stored
from agents.extra import require
from sat_env.envs.interface import Interface
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System

_interface = functools.lru_cache(maxsize=16)(Interface)


@dataclass(frozen=True, eq=False)
class Agent:
    """A policy that observes a snapshot, evaluates its network once and decodes the action.

    `system` is the one it was trained on. It acts on any other with the same numbers of beams
    and carriers (and of users, under `control="user"`), since its features are relative.
    """

    act: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    system: System
    payload: str
    control: str
    dynamic: bool

    def __call__(self, snapshot: Snapshot) -> Allocation:
        system = checks.instance("snapshot", snapshot, Snapshot).system
        self._require_same_spaces(system, len(snapshot.cell))
        users = self.system.users  # Only control="user" looks at it.
        interface = _interface(system, self.payload, self.control, self.dynamic, users)
        return interface.decode(snapshot, self.act(interface.observe(snapshot)[None])[0])

    def check(self, system: System, users: int | None = None) -> None:
        """Raise ValueError if it cannot act on this system; warn if it was trained on another."""
        self._require_same_spaces(system, system.users if users is None else users)
        if other := [
            name for name, ours in vars(self.system).items() if ours != vars(system)[name]
        ]:
            message = (
                f"the agent was trained on a system with other {', '.join(other)}; it may do "
                "poorly on a system or traffic that it has not seen, so train one for yours"
            )
            warnings.warn(message, stacklevel=2)

    def _require_same_spaces(self, system: System, users: int) -> None:
        sizes = {
            "beams": (self.system.beams, system.beams),
            "carriers a colour": (self.system.carriers_per_colour, system.carriers_per_colour),
        }
        if self.control == "user":
            sizes["users"] = (self.system.users, users)
        for name, (ours, theirs) in sizes.items():
            if ours != theirs:
                raise ValueError(
                    f"the agent was trained for {ours} {name}, but this scenario has {theirs}; "
                    "train one for it: python -m agents.train takes the same scenario flags"
                )


def load(agent: str | os.PathLike[str]) -> Agent:
    """Return a shipped agent by its name, or the agent in the folder of a training run."""
    description_path, weights_path = stored.files_of(agent)
    about = stored.read_description(description_path)
    require("torch")
    from agents.networks.actor import rebuild

    with stored.reading(weights_path):
        actor = rebuild(about, stored.read_arrays(weights_path))
    return Agent(actor, about.system, about.payload, about.control, about.dynamic)


def as_policy(
    model: Any,
    *,
    payload: str = "joint",
    control: str = "beam",
    system: System | None = None,
    dynamic: bool = False,
) -> Agent:
    """Return a Stable-Baselines3 model as a policy, which acts without exploration.

    The keywords are those of the environment that it was trained on; `dynamic` stands for
    `BeamRowDynamic-v0`. If the model's environment is a `VecNormalize`, its scaling is applied.
    """
    if not all(hasattr(model, name) for name in ("predict", "observation_space", "action_space")):
        raise TypeError(
            f"model must be a Stable-Baselines3 model, not a {type(model).__name__}; "
            "for a name or a folder use agents.load"
        )
    system = checks.instance("system", System() if system is None else system, System)
    interface = Interface(system, payload, control, dynamic)
    for name in ("observation_space", "action_space"):
        theirs, ours = getattr(model, name), getattr(interface, name)
        if _size(theirs) != _size(ours):
            raise ValueError(
                f"the model's {name} has {_size(theirs)}, but {system.beams} beams with "
                f"payload={payload!r}, control={control!r} and dynamic={dynamic} need "
                f"{_size(ours)}; give as_policy the keywords that the model was trained with"
            )
    scaling = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    # The bare policy can be pickled, which a model with its environment and logger cannot.
    act = functools.partial(_predict, getattr(model, "policy", model), scaling)
    return Agent(act, system, payload, control, dynamic)


def _size(space: Any) -> str:
    return f"{space.n} choices" if hasattr(space, "n") else f"shape {space.shape}"


def _predict(policy: Any, scaling: Any, observations: np.ndarray) -> np.ndarray:
    if scaling is not None:
        observations = scaling.normalize_obs(observations)
    return policy.predict(observations, deterministic=True)[0]
