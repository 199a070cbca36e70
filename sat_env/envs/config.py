"""`EnvConfig`: the checked keywords of an environment, and all that depends on its problem."""

import abc
import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from sat_env.envs.interfaces import EnvInterface, Team
from sat_env.envs.stepping import Stepper, Threads
from sat_env.files.references import opened_traffic
from sat_env.files.snapshots import snapshots_from_arrays
from sat_env.files.stored import series_from_plain, terminals_from_plain
from sat_env.kernels.arrays import EpisodeArrays
from sat_env.model import checks
from sat_env.model.memory import require_memory
from sat_env.model.problems import Problem
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import (
    MIXED,
    CheckedTraffic,
    PythonTraffic,
    TerminalsSeries,
    Traffic,
    has_system,
    system_for,
    traffic_arrays,
)

Picture = str | NDArray[np.uint8]
"""Text for the render mode `"ansi"`, and an RGB image for the others."""

DEFAULT_TRAFFIC = "mixed"
SNAPSHOT_NUMBERS = 7  # A snapshot holds this many numbers for each user.

_NUMBER_BYTES = 8
_BOUNDS_BYTES = 10  # An entry of a batched `Box` has two float32 bounds and two flags.
_OBSERVATION_BYTES = _BOUNDS_BYTES + 2 * 4  # The batch's float32 and the caller's copy.
_ACTION_BYTES = _BOUNDS_BYTES + _NUMBER_BYTES

StepperT = TypeVar("StepperT", bound=Stepper[object])


@dataclass(frozen=True, eq=False, kw_only=True)
class EnvConfig(abc.ABC, Generic[StepperT]):
    """The keywords of an environment, with those of its configuration file filled in.

    Each problem has a subclass, which the shared code calls. Users' pickles hold the fields by
    name. A dict may stand for a system, settings, terminals or snapshots, as in a spec in JSON.

    Attributes:
        problem: The problem's record, with its name, its presets and the class of its settings.
        keywords: The keywords that this problem's environments add to the common ones.
        environments: What a message calls those environments.
        keyword_advice: What to tell a user who gives them another problem's keyword, if anything.
        metrics_type: The record of a step's metrics, each a float64. They become `info`.
        labelled: The file's traffic, which `traffic` may name by its label.
    """

    problem: ClassVar[Problem]
    keywords: ClassVar[tuple[str, ...]]
    environments: ClassVar[str]
    keyword_advice: ClassVar[str | None] = None
    metrics_type: ClassVar[np.dtype[np.void]]

    traffic: Traffic
    control: str
    system: System | str | None
    labelled: Mapping[str, Traffic] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.set_fields(
            self,
            traffic=chosen_traffic(self.traffic, self.labelled),
            system=from_dict(self.system, System),
        )
        self._check_keywords()
        self._check_built_in_traffic()

    @abc.abstractmethod
    def _check_keywords(self) -> None:
        """Refuse keywords that are wrong, or that do not go together."""

    @property
    @abc.abstractmethod
    def interface(self) -> EnvInterface:
        """The spaces, and what their members mean. It is read at every step, so cache it."""

    @property
    @abc.abstractmethod
    def team(self) -> Team[Any]:
        """The agents of `parallel_env`. It is read at every reset, so cache it."""

    @property
    @abc.abstractmethod
    def size_in_users(self) -> int:
        """The size of one environment, which limits `num_envs` and decides the threads."""

    @abc.abstractmethod
    def state_numbers(self) -> int:
        """Count the numbers that one environment must hold during a step, and no others."""

    @abc.abstractmethod
    def new_stepper(
        self, episode: EpisodeArrays, threads: Threads, users: int | None = None
    ) -> StepperT:
        """Return a stepper for a batch. If its `fixed_users` is a number, `users` may set that."""

    @abc.abstractmethod
    def picture(self, mode: str, stepper: StepperT, env_index: int) -> Picture:
        """Draw an environment as it is now, with the decision that is in force if there is one."""

    def check_first_snapshot(self, snapshot: Snapshot) -> None:
        """Refuse users that an episode cannot begin with."""
        self.interface.check(snapshot)

    @functools.cached_property
    def checked_traffic(self) -> CheckedTraffic:
        """The traffic, with any file that it names opened."""
        return opened_traffic(self.traffic)

    def saved(self) -> dict[str, Any]:
        """Return the fields, from which the constructor makes this config again."""
        return {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}

    def require_room(self, num_envs: int, is_running: bool = False) -> None:
        """Refuse a batch that cannot fit in memory. One that `is_running` has its spaces already.

        Only what the batch must hold is counted, so none that fits is refused.
        """
        env_bytes = _NUMBER_BYTES * self.state_numbers()
        if not is_running:
            env_bytes += _OBSERVATION_BYTES * _entries(self.interface.observation_space)
            env_bytes += _ACTION_BYTES * _entries(self.interface.action_space)
        require_memory(
            num_envs * env_bytes,
            f"a batch of num_envs={num_envs:,}",
            "lower num_envs, or use fewer beams or users",
        )

    def _chosen_system(self, preset: str) -> System:
        """Return the system that was given, or else the traffic's, or else the preset."""
        if self.system is None and not has_system(self.checked_traffic):
            return system_for(self.checked_traffic, preset)
        return system_for(self.checked_traffic, self.system)

    def _check_built_in_traffic(self) -> None:
        """Check a name, alphas or terminals. Alphas are copied, as the caller may change them."""
        system = self.interface.system
        if isinstance(self.checked_traffic, PythonTraffic):
            return
        alphas = traffic_arrays(self.checked_traffic, system).alphas
        if len(alphas) and not isinstance(self.traffic, str):
            copied = tuple(alphas[0].tolist())  # Only a mix of profiles has more than one row.
            checks.set_fields(self, traffic=copied, checked_traffic=copied)


def from_dict(value: object, value_class: type) -> object:
    """Build a value from the dict that JSON made of it. Anything else is returned as it is."""
    return value_class(**value) if isinstance(value, Mapping) else value


def chosen_traffic(chosen: object, labelled: Mapping[str, Traffic]) -> Traffic:
    """Return the traffic chosen, perhaps by its label, or else the only one that a file names.

    A function stays as the user gave it, and a list becomes a `SnapshotSet` or `TerminalsSeries`.
    """
    if chosen is None:
        return _only_traffic(labelled)
    if isinstance(chosen, str) and chosen in labelled:
        return labelled[chosen]
    if isinstance(chosen, Mapping):
        chosen = _traffic_from_json(chosen)
    opened = opened_traffic(chosen)
    if isinstance(opened, SnapshotSet | TerminalsSeries):
        return opened
    return cast(Traffic, chosen)  # The config checks it, once the system is known.


def _only_traffic(labelled: Mapping[str, Traffic]) -> Traffic:
    if len(labelled) == 1:
        return next(iter(labelled.values()))
    if not labelled or labelled.keys() == set(MIXED):
        return DEFAULT_TRAFFIC
    raise ValueError(f"the configuration names {', '.join(labelled)}; choose one with traffic=")


def _traffic_from_json(plain: Mapping[str, Any]) -> object:
    """Read the traffic that a `WritableSpec` wrote. Any other dict is refused later."""
    if "has_in_force" in plain:
        return snapshots_from_arrays(plain)
    if "positions_km" in plain:
        return terminals_from_plain(plain)
    if "series" in plain:
        return series_from_plain(plain["series"])
    return plain


def _entries(space: spaces.Space[Any]) -> int:
    return math.prod(space.shape or ())
