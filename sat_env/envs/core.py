"""What single and vector environments share: settings that can be assigned, seeds and pickles."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, Generic

import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from sat_env import compat
from sat_env.envs.batch import Batch, ConfigT
from sat_env.envs.interfaces import EnvInterface
from sat_env.envs.specs import writable_spec
from sat_env.kernels.arrays import SingleArray
from sat_env.model import checks
from sat_env.model.system import System
from sat_env.model.traffic.sources import Traffic

RENDER_FPS = 5

_PICKLE_VERSION = 1
_ASSIGNMENT = "An assigned value holds from the next reset, or is refused if it changes a space."


def setting(name: str, meaning: str) -> Any:
    """Return a property that reads a field of the environment's config, and can change it."""

    def read(env: "EnvCore") -> object:
        config = env._batch.config
        # The config's `system` may be None or a preset's name.
        return config.interface.system if name == "system" else getattr(config, name)

    def write(env: "EnvCore", value: object) -> None:
        if "_batch" in vars(env):  # A subclass may store its keywords before it passes them on.
            env._change_setting(name, value)

    return property(read, write, doc=f"{meaning} {_ASSIGNMENT}")


def overridable_setting(name: str, meaning: str) -> Any:
    """Return a `setting` whose name is so common that users may have taken it for something else.

    In their subclasses, and for any value but text or a function, it is a plain attribute.
    """
    ours = setting(name, meaning)

    def read(env: "EnvCore") -> object:
        return vars(env)[name] if name in vars(env) else ours.fget(env)

    def write(env: "EnvCore", value: object) -> None:
        is_choice = isinstance(value, str) or callable(value)
        is_our_class = type(env).__module__.startswith("sat_env.")
        if is_choice and is_our_class:
            ours.fset(env, value)
            vars(env).pop(name, None)
        else:
            vars(env)[name] = value

    return property(read, write, doc=f"{ours.__doc__} In a subclass it is a plain attribute.")


class EnvCore(Generic[ConfigT]):
    """The part of an environment that holds its `Batch`.

    `system`, `traffic` and the problem's settings can be assigned, as in a curriculum. An episode
    under way ends as it began, and the next one takes the new value. A value that would change the
    observation or action space is refused with a `ValueError`.
    """

    _dynamic = False  # Whether an episode has more than one step.
    _batch: Batch[ConfigT]
    _observations: SingleArray | None = None  # None until the first reset.
    _seeded = False
    _spec: EnvSpec | None = None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    system: System = setting("system", "The satellite.")
    traffic: Traffic = setting("traffic", "Where the users come from.")
    control: str = setting("control", "How the actions are laid out.")

    @property
    def interface(self) -> EnvInterface:
        """The spaces of one environment, and what their members mean."""
        return self._batch.config.interface

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. An assigned one seeds the episodes that begin afterwards."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = checks.instance("np_random", generator, np.random.Generator)
        self._np_random_seed = -1  # This is Gymnasium's mark for an unknown seed.
        self._seeded = False
        self._seed([None] * self._batch.num_envs)

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made, in a form whose `to_json` can write every keyword."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else writable_spec(spec)

    def _change_setting(self, name: str, value: Any) -> None:
        config = dataclasses.replace(self._batch.config, **{name: value})
        _require_same_spaces(self.interface, config.interface, name)
        num_envs = self._batch.num_envs
        most_users = checks.MAX_BATCH_USERS // num_envs
        checks.whole_number("the users of an environment", config.size_in_users, 1, most_users)
        if num_envs > 1:
            config.require_room(num_envs, is_running=True)
        self._batch.change_config(config)

    def _seed(self, seeds: Sequence[int | None]) -> None:
        """Give each environment its seed. None leaves its stream running, once it has one."""
        for env_index, seed in enumerate(seeds):
            if seed is not None:
                self._batch.episode.seeds[env_index] = seed
            elif not self._seeded:
                self._batch.episode.seeds[env_index] = self.np_random.integers(2**63)
        self._seeded = True

    def _require_reset(self) -> SingleArray:
        """Return the latest observations, which exist only after a reset."""
        if self._observations is None:
            raise ResetNeeded("there are no users yet: call reset() first")
        return self._observations

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_batch": self._batch.saved(),
            "_observations": copy.copy(self._observations),  # Later steps write there.
            "_version": _PICKLE_VERSION,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state) if "_version" in state else compat.environment_state(state)
        checks.format_version(state.pop("_version"), _PICKLE_VERSION)
        vars(self).update(state, _batch=Batch.restored(state["_batch"]))
        if self._observations is not None:  # A pickle's buffer may be read-only, or shared.
            self._observations = np.array(self._observations)


def checked_render_mode(mode: str | None, known: list[str]) -> str | None:
    if mode is not None and mode not in known:
        raise checks.unknown("render_mode", mode, known)
    return mode


def _require_same_spaces(old: EnvInterface, new: EnvInterface, setting_name: str) -> None:
    has_other_beams = new.system.beams != old.system.beams
    for name in ("observation_space", "action_space"):
        now = getattr(old, name)
        wanted = getattr(new, name)
        if now != wanted or has_other_beams:
            raise ValueError(
                f"that {setting_name} needs another {name}, of size "
                f"{_size(wanted)} where it is {_size(now)}; make a new environment for it"
            )


def _size(space: spaces.Box | spaces.Discrete) -> int:
    return int(space.n if isinstance(space, spaces.Discrete) else space.shape[0])
