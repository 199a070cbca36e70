"""What the single and the batched environments share: their settings, seeding and pickling."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from sat_env import compat
from sat_env.envs.batch import Batch
from sat_env.envs.footprint import require_room
from sat_env.envs.graph import BeamGraph
from sat_env.envs.history import rendered_queues
from sat_env.envs.specs import writable_spec
from sat_env.kernels.arrays import SingleArray
from sat_env.model import checks
from sat_env.model.hopping.settings import Hopping
from sat_env.model.system import System
from sat_env.model.traffic.dynamics import Dynamics
from sat_env.model.traffic.sources import Traffic

_PICKLE_VERSION = 1
_ASSIGNMENT = "An assigned value holds from the next reset, or is refused if it changes a space."
_KEYWORDS = ("traffic", "control", "system", "config", "render_mode")
_ALLOCATION_KEYWORDS = ("payload", "dynamics", "reward", "observation")


def setting(name: str, meaning: str) -> Any:
    def read(env: "BatchOwner") -> Any:
        return env.interface.system if name == "system" else getattr(env._batch.problem, name)

    def write(env: "BatchOwner", value: Any) -> None:
        if "_batch" in vars(env):  # A subclass may store its keywords before it passes them on.
            env._change(**{name: value})

    return property(read, write, doc=f"{meaning} {_ASSIGNMENT}")


def _common_setting(name: str, meaning: str) -> Any:
    """Return a `setting` whose name, being so common, users may have taken for something else.

    In their subclasses, and for any value but text or a function, it is a plain attribute.
    """
    ours = setting(name, meaning)

    def read(env: "BatchOwner") -> Any:
        return vars(env)[name] if name in vars(env) else ours.fget(env)

    def write(env: "BatchOwner", value: Any) -> None:
        is_choice = isinstance(value, str) or callable(value)
        if is_choice and type(env).__module__.startswith("sat_env."):
            ours.fset(env, value)
            vars(env).pop(name, None)
        else:
            vars(env)[name] = value

    return property(read, write, doc=f"{ours.__doc__} In a subclass it is a plain attribute.")


class BatchOwner:
    """The part of an environment that holds its `Batch`.

    `system`, `traffic`, and `dynamics` or `hopping` can be assigned, as in a curriculum. An episode
    under way ends as it began, and the next one takes the new value. A value that would change the
    observation or action space is refused with a `ValueError`.
    """

    _dynamic = _grid = False
    _batch: Batch
    _observations: SingleArray | None = None
    _seeded = False
    _spec: EnvSpec | None = None
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    system: System = setting("system", "The satellite.")
    traffic: Traffic = setting("traffic", "Where the users come from.")
    control: str = setting("control", "How the actions are laid out.")

    @property
    def interface(self) -> Any:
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
        """How the environment was made, in a form whose `to_json` can write every keyword."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else writable_spec(spec)

    def _change(self, **keywords: Any) -> None:
        problem = dataclasses.replace(self._batch.problem, **keywords)
        for name in ("observation_space", "action_space"):
            now, wanted = getattr(self.interface, name), getattr(problem.interface, name)
            if now != wanted or problem.interface.system.beams != self.system.beams:
                raise ValueError(
                    f"that {', '.join(keywords)} needs another {name}, of size "
                    f"{_size(wanted)} where it is {_size(now)}; make a new environment for it"
                )
        most = checks.MAX_BATCH_USERS // self._batch.slots
        checks.whole_number("the users of a slot", problem.slot_size, 1, most)
        if self._batch.slots > 1:
            require_room(problem, self._batch.slots, is_running=True)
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


class AllocationOwner(BatchOwner):
    """What the allocation environments add."""

    dynamics: Dynamics | None = setting("dynamics", "How the traffic moves, if it does.")
    payload: str = setting("payload", "What the actions may choose.")
    reward: Any = _common_setting("reward", "What a step earns.")


class GraphOwner(AllocationOwner):
    """What the grid environments add."""

    _grid = True

    @property
    def graph(self) -> BeamGraph:
        """The beams and boundaries that observations and actions are laid out on."""
        return self.interface.graph


class HoppingOwner(BatchOwner):
    """What both hopping environments add."""

    _dynamic = True

    hopping: Hopping = setting("hopping", "The lit beams, the arrivals and the deadline.")

    def _picture(self, mode: str, slot: int = 0) -> Any:
        self._require_reset()
        cohort = self._batch.cohort_of(slot)
        return rendered_queues(mode, cohort.queues(slot), cohort.lit(slot))


def refuse_unknown(
    keywords: Mapping[str, object], others: Sequence[str] = (), hopping: bool = False
) -> None:
    """Refuse the keywords that are left over. `others` are valid too, and may have been meant."""
    for name in keywords:
        if name in _ALLOCATION_KEYWORDS:
            raise TypeError(
                f"the keyword {name!r} belongs to the allocation environments, such as "
                "BeamGrid-v0; BeamHopping-v0 takes hopping=sat_env.Hopping(...), and Gymnasium's "
                "wrappers can change its reward and observation"
            )
        if name == "hopping":
            raise TypeError("the keyword 'hopping' belongs to BeamHopping-v0")
        if hopping and name in Hopping.__dataclass_fields__:
            raise TypeError(f"{name} is a setting of hopping: hopping=sat_env.Hopping({name}=...)")
        own = ("hopping",) if hopping else _ALLOCATION_KEYWORDS
        advice = checks.choices(name, [*_KEYWORDS, *own, *others])
        # These are Python's own words. TorchRL looks for them when it tries `frameskip=`.
        raise TypeError(f"unexpected keyword argument {name!r}; {advice}")


def _size(space: Any) -> int:
    return int(space.n if hasattr(space, "n") else space.shape[0])
