"""The config of `BeamHopping-v0`: its checked keywords, and what follows from them."""

import functools
import os
from dataclasses import dataclass
from typing import Self

import gymnasium

from sat_env.envs.config import (
    DEFAULT_TRAFFIC,
    SNAPSHOT_NUMBERS,
    EnvConfig,
    Picture,
    chosen_traffic,
    from_dict,
)
from sat_env.envs.hopping.interface import HoppingInterface
from sat_env.envs.hopping.stepper import HoppingStepper
from sat_env.envs.hopping.team import HoppingTeam
from sat_env.envs.stepping import Threads
from sat_env.files.config import ConfigFile
from sat_env.kernels.arrays import EpisodeArrays
from sat_env.kernels.hopping.arrays import HOPPING_METRICS_TYPE
from sat_env.model import checks
from sat_env.model.hopping.settings import Hopping
from sat_env.model.problems import HOPPING
from sat_env.model.system import System
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.sources import Traffic, has_system, refuse_series, user_count
from sat_env.viewer.hopping import describe_queues, hopping_frame

# A user takes about as much memory as this many of an environment's other numbers.
_NUMBERS_PER_USER = 8
# Besides its interferers and its queue, a cell holds its SNR, its capacity and its mean arrivals.
_NUMBERS_PER_CELL = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class HoppingEnvConfig(EnvConfig[HoppingStepper]):
    """The keywords of `BeamHoppingEnv`."""

    problem = HOPPING
    keywords = (HOPPING.name,)
    environments = "BeamHopping-v0"
    keyword_advice = (
        "BeamHopping-v0 takes hopping=sat_env.Hopping(...), and Gymnasium's wrappers can change "
        "its reward and observation"
    )
    metrics_type = HOPPING_METRICS_TYPE

    hopping: Hopping

    @classmethod
    def from_keywords(
        cls,
        *,
        traffic: Traffic | None,
        control: str,
        system: System | str | None,
        hopping: Hopping | None,
        path: str | os.PathLike[str] | None,
    ) -> Self:
        """Return the config of an environment's keywords, which override the file at `path`."""
        labelled = {}
        if path is not None:
            file = ConfigFile.open(path, cls.problem)
            for remark in file.unused_tables():
                gymnasium.logger.warn("%s", remark)
            scenario = file.scenario(file.system())
            labelled = scenario.traffic
            traffic = chosen_traffic(traffic, labelled)
            if system is None and (file.tables["system"] or not has_system(traffic)):
                system = scenario.system
            if hopping is None:
                hopping = cls.problem.settings_from(file.tables[cls.problem.name])
        return cls(
            traffic=DEFAULT_TRAFFIC if traffic is None else traffic,
            control=control,
            system=system,
            hopping=Hopping() if hopping is None else hopping,
            labelled=labelled,
        )

    def _check_keywords(self) -> None:
        # A user may assign None to `env.hopping`, for the defaults.
        hopping = Hopping() if self.hopping is None else from_dict(self.hopping, Hopping)
        checks.set_fields(self, hopping=checks.instance("hopping", hopping, Hopping))
        refuse_series(self.traffic, "a hopping episode keeps its users, so give one item")

    @functools.cached_property
    def interface(self) -> HoppingInterface:
        system = self._chosen_system(self.problem.preset)
        return HoppingInterface(system, self.hopping, self.control)

    @functools.cached_property
    def team(self) -> HoppingTeam:
        return HoppingTeam(self.interface)

    @functools.cached_property
    def size_in_users(self) -> int:
        system = self.interface.system
        links = len(self.interface.arrays.interferer)
        # The queues and two copies of the observation are each about this size.
        cell_numbers = system.beams * self.interface.cell_features
        other_numbers = links + 3 * cell_numbers
        return user_count(self.checked_traffic, system) + other_numbers // _NUMBERS_PER_USER

    def state_numbers(self) -> int:
        system = self.interface.system
        links = len(self.interface.arrays.interferer) + _NUMBERS_PER_CELL * system.beams
        queues = system.beams * (self.hopping.deadline_slots + 1)
        if isinstance(self.checked_traffic, SnapshotSet):  # The environments share its snapshots.
            return links + queues
        return links + queues + SNAPSHOT_NUMBERS * user_count(self.checked_traffic, system)

    def new_stepper(
        self, episode: EpisodeArrays, threads: Threads, users: int | None = None
    ) -> HoppingStepper:
        return HoppingStepper(self.interface, self.checked_traffic, episode, threads)

    def picture(self, mode: str, stepper: HoppingStepper, env_index: int) -> Picture:
        queues = stepper.state(env_index)
        lit = stepper.lit(env_index)
        return describe_queues(queues, lit) if mode == "ansi" else hopping_frame(queues, lit)
