"""The keywords of `BeamHopping-v0`, checked, and what follows from them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from sat_env.envs.allocation.config import chosen_traffic, from_dict, settled_traffic
from sat_env.envs.hopping.interface import HoppingInterface
from sat_env.files.config import ConfigFile
from sat_env.files.references import opened_traffic
from sat_env.kernels.hopping.arrays import HOPPING_METRICS_TYPE
from sat_env.model import checks
from sat_env.model.hopping.settings import Hopping
from sat_env.model.presets import HOPPING_PRESET
from sat_env.model.problems import HOPPING
from sat_env.model.system import System
from sat_env.model.traffic.sources import Traffic, has_system, refuse_series, system_for, user_count

# A user takes about as much memory as this many of a slot's other numbers.
_NUMBERS_A_USER = 8


@dataclass(frozen=True, eq=False)
class HoppingEnvConfig:
    """The counterpart of `AllocationEnvConfig`."""

    traffic: Any
    control: str
    system: Any
    hopping: Any
    labelled: Mapping[str, Traffic] = field(default_factory=dict)

    metrics_type = HOPPING_METRICS_TYPE

    def __post_init__(self) -> None:
        hopping = Hopping() if self.hopping is None else from_dict(self.hopping, Hopping)
        checks.set_fields(
            self,
            traffic=chosen_traffic(self.traffic, self.labelled),
            system=from_dict(self.system, System),
            hopping=checks.instance("hopping", hopping, Hopping),
        )
        refuse_series(self.traffic, "a hopping episode keeps its users, so give one item")
        traffic = settled_traffic(self.traffic, self.checked_traffic, self.interface.system)
        checks.set_fields(self, traffic=traffic)

    @functools.cached_property
    def checked_traffic(self) -> Any:
        return opened_traffic(self.traffic)

    @functools.cached_property
    def interface(self) -> HoppingInterface:
        default = None if has_system(self.checked_traffic) else HOPPING_PRESET
        system = system_for(self.checked_traffic, default if self.system is None else self.system)
        return HoppingInterface(system, self.hopping, self.control)

    @functools.cached_property
    def slot_size(self) -> int:
        """What one slot of a batch holds, in users: its own, and its links and queues."""
        system, links = self.interface.system, len(self.interface.arrays.interferer)
        numbers = links + 3 * system.beams * self.interface.cell_features  # with the observations
        return user_count(self.checked_traffic, system) + numbers // _NUMBERS_A_USER

    @classmethod
    def of(
        cls, traffic: Any, control: str, system: Any, hopping: Any, config: Any
    ) -> "HoppingEnvConfig":
        """Return the problem of an environment's keywords, which override the file's."""
        if config is None:
            return cls(traffic, control, system, hopping)
        file = ConfigFile.open(config, HOPPING)
        for remark in file.unused_tables():
            gymnasium.logger.warn("%s", remark)
        scenario = file.scenario(file.system())
        traffic = chosen_traffic(traffic, scenario.traffic)
        if system is None and (file.tables["system"] or not has_system(traffic)):
            system = scenario.system
        hopping = file.tables["hopping"] if hopping is None else hopping
        return cls(traffic, control, system, hopping, scenario.traffic)
