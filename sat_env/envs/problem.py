"""The problem that an environment poses: its checked keywords, and what follows from them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from sat_env.envs.interface import Interface
from sat_env.files.config import RAIN_IS_IGNORED, read_config
from sat_env.files.stored import terminals_from_plain
from sat_env.kernels.rewards import RewardWeights
from sat_env.kernels.step import ProblemArrays
from sat_env.model import checks
from sat_env.model.presets import LAYOUT_PRESET
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.sources import (
    MIXED,
    Terminals,
    Traffic,
    system_for,
    traffic_arrays,
    user_count,
)


@dataclass(frozen=True, eq=False)
class Problem:
    """The keywords of an environment, with those of its configuration file filled in.

    `labelled` holds the file's traffic, which `traffic` may name by its label. A dict may stand
    for a `System`, `Dynamics` or `Terminals`, since that is what a spec saved as JSON holds.
    """

    dynamic: bool
    traffic: Any
    payload: str
    control: str
    system: Any
    dynamics: Any
    labelled: Mapping[str, Traffic] = field(default_factory=dict)
    grid: bool = False

    def __post_init__(self) -> None:
        if self.dynamics is not None and not self.dynamic:
            raise TypeError(f"the keyword 'dynamics' belongs to {dynamic_id(self.grid)}")
        dynamics = _from_dict(self.dynamics, Dynamics) or Dynamics()
        checks.instance("dynamics", dynamics, Dynamics)
        checks.set_fields(
            self,
            traffic=_chosen_traffic(self.traffic, self.labelled),
            system=_from_dict(self.system, System),
            dynamics=dynamics if self.dynamic else None,
        )
        alphas = self.arrays.traffic.alphas  # Building these checks the remaining keywords.
        if len(alphas) and not isinstance(self.traffic, str):
            checks.set_fields(self, traffic=tuple(alphas[0].tolist()))

    @functools.cached_property
    def interface(self) -> Interface:
        default = LAYOUT_PRESET if self.grid and not isinstance(self.traffic, Terminals) else None
        system = system_for(self.traffic, default if self.system is None else self.system)
        users = user_count(self.traffic, system)
        return Interface(system, self.payload, self.control, self.dynamic, users, self.grid)

    @functools.cached_property
    def arrays(self) -> ProblemArrays:
        interface, system = self.interface, self.interface.system
        traffic, dynamics = (
            traffic_arrays(self.traffic, system),
            dynamics_arrays(self.dynamics or Dynamics()),
        )
        graph, sizes, form = interface.graph_arrays, interface.sizes, interface.form
        return ProblemArrays(
            system_arrays(system), graph, traffic, dynamics, sizes, form, RewardWeights(nqu=-1.0)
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
    ) -> "Problem":
        """Return the problem of an environment's keywords, which override the file's."""
        dynamic, grid = env._dynamic, env._grid
        if config is None:
            return cls(dynamic, traffic, payload, control, system, dynamics, {}, grid)
        file = read_config(config, on_layout=grid)
        if not dynamic and file.dynamics.rain_median_db > 0:
            gymnasium.logger.warn("%s", RAIN_IS_IGNORED.format(fix=f"use {dynamic_id(grid)}"))
        system = file.system if system is None else system
        dynamics = file.dynamics if dynamics is None and dynamic else dynamics
        return cls(dynamic, traffic, payload, control, system, dynamics, file.traffic, grid)


def dynamic_id(grid: bool) -> str:
    return "BeamGridDynamic-v0" if grid else "BeamRowDynamic-v0"


def _from_dict(value: Any, kind: type) -> Any:
    return kind(**value) if isinstance(value, Mapping) else value


def _chosen_traffic(chosen: Any, labelled: Mapping[str, Traffic]) -> Traffic:
    """Return the traffic chosen, perhaps by its label, or else the only one that a file names."""
    if isinstance(chosen, str):
        return labelled.get(chosen, chosen)
    if isinstance(chosen, Mapping) and "positions_km" in chosen:
        return terminals_from_plain(chosen)
    if chosen is not None:
        return chosen
    if len(labelled) == 1:
        return next(iter(labelled.values()))
    if not labelled or labelled.keys() == set(MIXED):
        return "mixed"
    raise ValueError(f"the configuration names {', '.join(labelled)}; choose one with traffic=")
