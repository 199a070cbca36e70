"""What the single and the batched environments share: their settings, seeding and pickling."""

import dataclasses
import enum
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from sat_env.envs import first_release
from sat_env.envs.batch import Batch
from sat_env.envs.interface import Interface
from sat_env.files.stored import terminals_to_plain
from sat_env.kernels.arrays import SingleArray
from sat_env.model import checks
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Terminals, Traffic

_PICKLE_VERSION = 1
_KEYWORDS = ("traffic", "payload", "control", "system", "dynamics", "config", "render_mode")


class BatchOwner:
    """The part of an environment that holds its `Batch`.

    `system`, `traffic` and `dynamics` can be assigned, as in a curriculum. An episode under way
    ends as it began, and the next one takes the new value. A value that would change the
    observation or action space is refused with a `ValueError`.
    """

    _dynamic = False
    _batch: Batch
    _observations: SingleArray | None = None
    _seeded = False
    _spec: EnvSpec | None = None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def system(self) -> System:
        """The satellite. An assigned one takes effect at the next reset."""
        return self.interface.system

    @system.setter
    def system(self, system: System | None) -> None:
        self._change(system=system)

    @property
    def traffic(self) -> Traffic:
        """Where the users come from. An assigned one takes effect at the next reset."""
        return self._batch.problem.traffic

    @traffic.setter
    def traffic(self, traffic: Traffic) -> None:
        self._change(traffic=traffic)

    @property
    def dynamics(self) -> Dynamics | None:
        """How the traffic moves, if it does. An assigned one takes effect at the next reset."""
        return self._batch.problem.dynamics

    @dynamics.setter
    def dynamics(self, dynamics: Dynamics) -> None:
        self._change(dynamics=dynamics)

    @property
    def payload(self) -> str:
        """What the actions may choose. It cannot be assigned, as it decides the spaces."""
        return self.interface.payload

    @property
    def control(self) -> str:
        """How the actions are laid out. It cannot be assigned, as it decides the spaces."""
        return self.interface.control

    @property
    def interface(self) -> Interface:
        return self._batch.problem.interface

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. An assigned one seeds the episodes that begin afterwards."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = checks.instance("np_random", generator, np.random.Generator)
        self._np_random_seed, self._seeded = -1, False
        self._seed([None] * self._batch.slots)

    @property
    def spec(self) -> EnvSpec | None:
        """How the environment was made, with keywords that `EnvSpec.to_json` can write."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(
            spec, kwargs={name: _writable(value) for name, value in spec.kwargs.items()}
        )

    def _change(self, **keywords: Any) -> None:
        problem = dataclasses.replace(self._batch.problem, **keywords)
        for name in ("observation_space", "action_space"):
            now, wanted = getattr(self.interface, name), getattr(problem.interface, name)
            if now != wanted:
                raise ValueError(
                    f"that {', '.join(keywords)} needs another {name}, of size "
                    f"{_size(wanted)} where it is {_size(now)}; make a new environment for it"
                )
        most_users = checks.MAX_BATCH_USERS // self._batch.slots
        checks.whole_number("the users of a slot", problem.interface.users, 1, most_users)
        self._batch.problem = problem

    def _seed(self, seeds: Sequence[int | None]) -> None:
        """Give each slot its seed. None leaves a slot's stream running, once it has one."""
        for slot, seed in enumerate(seeds):
            if seed is not None:
                self._batch.episode.seeds[slot] = seed
            elif not self._seeded:
                self._batch.episode.seeds[slot] = self.np_random.integers(2**63)
        self._seeded = True

    def _require_reset(self) -> SingleArray:
        if self._observations is None:
            raise ResetNeeded("there are no users yet: call reset() first")
        return self._observations

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": self._batch.saved(), "_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state) if "_version" in state else first_release.environment_state(state)
        checks.format_version(state.pop("_version"), _PICKLE_VERSION)
        vars(self).update(state, _batch=Batch.restored(state["_batch"]))


def refuse_unknown(keywords: Mapping[str, object], others: Sequence[str] = ()) -> None:
    for name in keywords:
        raise TypeError(str(checks.unknown("keyword", name, [*_KEYWORDS, *others])))


def _size(space: Any) -> int:
    return int(space.n if hasattr(space, "n") else space.shape[0])


def _writable(value: Any) -> Any:
    if isinstance(value, Terminals):
        return terminals_to_plain(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    return os.fspath(value) if isinstance(value, os.PathLike) else value
