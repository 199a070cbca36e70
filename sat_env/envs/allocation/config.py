"""The problem that an environment poses: its checked keywords, and what follows from them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from sat_env.envs.allocation.custom_observation import observed
from sat_env.envs.allocation.interface import Interface
from sat_env.files.config import RAIN_IS_IGNORED, ConfigFile, read_config
from sat_env.files.references import opened_traffic
from sat_env.files.snapshots import snapshots_from_arrays
from sat_env.files.stored import series_from_plain, terminals_from_plain
from sat_env.kernels.arrays import METRICS_TYPE
from sat_env.kernels.step import EnvConfigArrays
from sat_env.model import checks
from sat_env.model.plugins.user_function import UserFunction
from sat_env.model.presets import LAYOUT_PRESET
from sat_env.model.rewards import REWARDS, checked_reward
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.episode import draw
from sat_env.model.traffic.sources import (
    MIXED,
    PythonTraffic,
    TerminalsSeries,
    Traffic,
    has_system,
    listed_user_counts,
    refuse_series,
    system_for,
    traffic_arrays,
    user_count,
)

VARYING_USERS = "control='user' needs one number of users, so use control='beam'"


@dataclass(frozen=True, eq=False)
class AllocationEnvConfig:
    """The keywords of an environment, with those of its configuration file filled in.

    `labelled` holds the file's traffic, which `traffic` may name by its label. A dict may stand
    for a `System`, `Dynamics`, `Terminals` or snapshots, as in a spec saved as JSON.
    """

    dynamic: bool
    traffic: Any
    payload: str
    control: str
    system: Any
    dynamics: Any
    labelled: Mapping[str, Traffic] = field(default_factory=dict)
    grid: bool = False
    reward: Any = "nqu"
    observation: Any = None

    metrics_type = METRICS_TYPE

    def __post_init__(self) -> None:
        if self.dynamics is not None and not self.dynamic:
            raise TypeError(f"the keyword 'dynamics' belongs to {dynamic_id(self.grid)}")
        dynamics = from_dict(self.dynamics, Dynamics) or Dynamics()
        checks.instance("dynamics", dynamics, Dynamics)
        checks.set_fields(
            self,
            traffic=chosen_traffic(self.traffic, self.labelled),
            system=from_dict(self.system, System),
            dynamics=dynamics if self.dynamic else None,
        )
        if not self.dynamic:
            refuse_series(self.traffic, f"use {dynamic_id(self.grid)}")
        self.interface  # noqa: B018  Building it checks the remaining keywords.
        if self.control == "user":
            counts = sorted(set(listed_user_counts(self.traffic, self.interface.system)))
            if len(counts) > 1:
                span = f"from {counts[0]} to {counts[-1]}"
                raise ValueError(f"the snapshots have {span} users; {VARYING_USERS}")
        traffic = settled_traffic(self.traffic, self.checked_traffic, self.interface.system)
        checks.set_fields(self, traffic=traffic)

    @property
    def slot_size(self) -> int:
        """What one slot of a batch holds, for the limit on `num_envs`: its users."""
        return self.interface.users

    @functools.cached_property
    def checked_traffic(self) -> Any:
        return opened_traffic(self.traffic)

    @functools.cached_property
    def checked_reward(self) -> str | UserFunction:
        return checked_reward("nqu" if self.reward is None else self.reward)

    @functools.cached_property
    def is_compiled(self) -> bool:
        """Whether every part is built in, so that the kernels can take whole steps."""
        built_in = isinstance(self.checked_reward, str) and self.observation is None
        return built_in and not isinstance(self.checked_traffic, PythonTraffic)

    @functools.cached_property
    def interface(self) -> Interface:
        traffic, function = self.checked_traffic, None
        shape: tuple[int, ...] = ()
        default = LAYOUT_PRESET if self.grid and not has_system(traffic) else None
        system = system_for(traffic, default if self.system is None else self.system)
        if self.observation is not None:
            function = UserFunction.of("observation", self.observation)
            shape = observed(function, draw(traffic, 0, system)).shape
        sizes = self.dynamic, user_count(traffic, system), self.grid
        return Interface(system, self.payload, self.control, *sizes, function, shape)

    @functools.cached_property
    def arrays(self) -> EnvConfigArrays:
        interface, system = self.interface, self.interface.system
        dynamics = dynamics_arrays(self.dynamics or Dynamics())
        return EnvConfigArrays(
            system_arrays(system),
            interface.graph_arrays,
            traffic_arrays(self.traffic, system),
            dynamics if self.dynamic else None,
            dynamics.costs,
            interface.sizes,
            interface.form,
            REWARDS[str(self.checked_reward)],
        )

    @classmethod
    def of(
        cls,
        env: Any,
        traffic: Any,
        payload: str,
        control: str,
        system: Any,
        dynamics: Any,
        config: Any,
        **own: Any,
    ) -> "AllocationEnvConfig":
        """Return the problem of an environment's keywords, which override the file's.

        `own` holds the keywords `reward` and `observation`.
        """
        dynamic, grid = env._dynamic, env._grid
        if config is None:
            return cls(dynamic, traffic, payload, control, system, dynamics, {}, grid, **own)
        file = read_config(config, on_layout=grid)
        if not dynamic and file.dynamics.rain_median_db > 0:
            gymnasium.logger.warn("%s", RAIN_IS_IGNORED.format(fix=f"use {dynamic_id(grid)}"))
        traffic = chosen_traffic(traffic, file.traffic)
        brought = isinstance(traffic, SnapshotSet) and not ConfigFile.open(config).tables["system"]
        if system is None and not brought:
            system = file.system
        dynamics = file.dynamics if dynamics is None and dynamic else dynamics
        return cls(dynamic, traffic, payload, control, system, dynamics, file.traffic, grid, **own)


def dynamic_id(grid: bool) -> str:
    return "BeamGridDynamic-v0" if grid else "BeamRowDynamic-v0"


def from_dict(value: Any, kind: type) -> Any:
    return kind(**value) if isinstance(value, Mapping) else value


def settled_traffic(chosen: Any, checked: Any, system: System) -> Any:
    """Check a built-in traffic, and copy any alphas, so that the caller cannot change them."""
    if isinstance(checked, PythonTraffic):
        return chosen
    alphas = traffic_arrays(chosen, system).alphas
    return tuple(alphas[0].tolist()) if len(alphas) and not isinstance(chosen, str) else chosen


def chosen_traffic(chosen: Any, labelled: Mapping[str, Traffic]) -> Any:
    """Return the traffic chosen, perhaps by its label, or else the only one that a file names.

    A function stays as the user gave it, and a list becomes a `SnapshotSet` or `TerminalsSeries`.
    """
    if isinstance(chosen, str) and chosen in labelled:
        return labelled[chosen]
    if isinstance(chosen, Mapping) and "has_in_force" in chosen:
        chosen = snapshots_from_arrays(chosen)
    elif isinstance(chosen, Mapping) and "positions_km" in chosen:
        return terminals_from_plain(chosen)
    elif isinstance(chosen, Mapping) and "series" in chosen:
        return series_from_plain(chosen["series"])
    if chosen is not None:
        opened = opened_traffic(chosen)
        return opened if isinstance(opened, SnapshotSet | TerminalsSeries) else chosen
    if len(labelled) == 1:
        return next(iter(labelled.values()))
    if not labelled or labelled.keys() == set(MIXED):
        return "mixed"
    raise ValueError(f"the configuration names {', '.join(labelled)}; choose one with traffic=")
