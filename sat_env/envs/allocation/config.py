"""The config of the four allocation environments: for a row or a layout, one-step or dynamic."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import gymnasium
from numpy.typing import ArrayLike

from sat_env.envs.allocation.compiled_stepper import CompiledStepper
from sat_env.envs.allocation.interface import Interface, observed
from sat_env.envs.allocation.python_stepper import VARYING_USERS, PythonStepper
from sat_env.envs.allocation.team import AllocationTeam
from sat_env.envs.config import (
    DEFAULT_TRAFFIC,
    SNAPSHOT_NUMBERS,
    EnvConfig,
    Picture,
    chosen_traffic,
    from_dict,
)
from sat_env.envs.stepping import Stepper, Threads
from sat_env.files.config import RAIN_IS_IGNORED, ConfigFile
from sat_env.kernels.arrays import METRICS_TYPE, EpisodeArrays
from sat_env.kernels.step import EnvConfigArrays
from sat_env.model import checks
from sat_env.model.allocation import Allocation
from sat_env.model.problems import ALLOCATION
from sat_env.model.rewards import REWARDS, Reward, checked_reward
from sat_env.model.scoring import score
from sat_env.model.snapshot import Snapshot
from sat_env.model.system import System, system_arrays
from sat_env.model.traffic.custom import SnapshotSet
from sat_env.model.traffic.dynamics import Dynamics, dynamics_arrays
from sat_env.model.traffic.episode import users_of
from sat_env.model.traffic.sources import (
    PythonTraffic,
    Traffic,
    listed_user_counts,
    refuse_series,
    traffic_arrays,
    user_count,
)
from sat_env.model.user_code.user_function import UserFunction
from sat_env.viewer.allocation import describe, frame

ObservationFunction = Callable[[Snapshot], ArrayLike] | str

_COMPILED_NUMBERS = SNAPSHOT_NUMBERS + 3  # The kernels add two link rates and the beam in force.


@dataclass(frozen=True, eq=False, kw_only=True)
class AllocationEnvConfig(EnvConfig[Stepper[Snapshot]]):
    """The keywords of `BeamRowEnv`, and which of the four environments they are for.

    Attributes:
        dynamic: Whether an episode has more than one step. Only then is `dynamics` not None.
        grid: Whether the spaces are those of `BeamGrid-v0`, which takes any layout.
    """

    problem = ALLOCATION
    keywords = ("payload", *ALLOCATION.parts)
    environments = "the allocation environments, such as BeamGrid-v0"
    metrics_type = METRICS_TYPE

    dynamic: bool
    payload: str
    dynamics: Dynamics | None
    grid: bool = False
    reward: Reward | None = "nqu"
    observation: ObservationFunction | None = None

    @classmethod
    def from_keywords(
        cls,
        *,
        dynamic: bool,
        grid: bool,
        traffic: Traffic | None,
        payload: str,
        control: str,
        system: System | str | None,
        dynamics: Dynamics | None,
        reward: Reward,
        observation: ObservationFunction | None,
        path: str | os.PathLike[str] | None,
    ) -> Self:
        """Return the config of an environment's keywords, which override the file at `path`."""
        labelled = {}
        if path is not None:
            file = ConfigFile.open(path, cls.problem)
            scenario = file.scenario(file.system(on_layout=grid))
            if not dynamic and scenario.dynamics.rain_median_db > 0:
                gymnasium.logger.warn("%s", RAIN_IS_IGNORED.format(fix=f"use {_dynamic_id(grid)}"))
            labelled = scenario.traffic
            traffic = chosen_traffic(traffic, labelled)
            if system is None and (file.tables["system"] or not isinstance(traffic, SnapshotSet)):
                system = scenario.system
            if dynamics is None and dynamic:
                dynamics = scenario.dynamics
        return cls(
            dynamic=dynamic,
            grid=grid,
            traffic=DEFAULT_TRAFFIC if traffic is None else traffic,
            payload=payload,
            control=control,
            system=system,
            dynamics=dynamics,
            reward=reward,
            observation=observation,
            labelled=labelled,
        )

    def _check_keywords(self) -> None:
        if self.dynamic:
            dynamics = from_dict(self.dynamics, Dynamics) or Dynamics()
            checks.set_fields(self, dynamics=checks.instance("dynamics", dynamics, Dynamics))
        elif self.dynamics is not None:
            raise TypeError(f"the keyword 'dynamics' belongs to {_dynamic_id(self.grid)}")
        else:
            refuse_series(self.traffic, f"use {_dynamic_id(self.grid)}")
        system = self.interface.system  # Building the interface checks the payload and the control.
        if self.control == "user":
            counts = listed_user_counts(self.checked_traffic, system)
            if len(set(counts)) > 1:
                span = f"from {min(counts)} to {max(counts)}"
                raise ValueError(f"the snapshots have {span} users; {VARYING_USERS}")

    @functools.cached_property
    def interface(self) -> Interface:
        preset = self.problem.layout_preset if self.grid else self.problem.preset
        system = self._chosen_system(preset)
        function = None
        shape: tuple[int, ...] = ()
        if self.observation is not None:
            function = UserFunction.of("observation", self.observation)
            sample = users_of(self.checked_traffic, system, None).begin(0)
            shape = observed(function, sample).shape
        return Interface(
            system,
            payload=self.payload,
            control=self.control,
            dynamic=self.dynamic,
            users=user_count(self.checked_traffic, system),
            grid=self.grid,
            observation=function,
            shape=shape,
        )

    @functools.cached_property
    def team(self) -> AllocationTeam:
        return AllocationTeam(self.interface)

    @functools.cached_property
    def checked_reward(self) -> str | UserFunction:
        """The name of a built-in reward, or the user's function."""
        return checked_reward("nqu" if self.reward is None else self.reward)

    @functools.cached_property
    def is_compiled(self) -> bool:
        """Whether every part is built in, so that the kernels can take whole steps."""
        return (
            isinstance(self.checked_reward, str)
            and self.observation is None
            and not isinstance(self.checked_traffic, PythonTraffic)
        )

    @property
    def size_in_users(self) -> int:
        return self.interface.users

    def state_numbers(self) -> int:
        system = self.interface.system
        users = self.interface.users
        if self.is_compiled:
            per_user = _COMPILED_NUMBERS
            if system.layout is not None:
                per_user += 1  # A layout adds each user's home beam.
            return per_user * users + system.beams + system.amplifiers
        fewest_users = min(listed_user_counts(self.checked_traffic, system), default=users)
        copies = 2 if self.dynamic else 1  # An episode keeps its users both before and after rain.
        if isinstance(self.checked_traffic, SnapshotSet):
            copies -= 1  # The environments share the set's snapshots.
        return copies * SNAPSHOT_NUMBERS * fewest_users

    def new_stepper(
        self, episode: EpisodeArrays, threads: Threads, users: int | None = None
    ) -> Stepper[Snapshot]:
        interface = self.interface
        if self.is_compiled:
            users = users or interface.users
            return CompiledStepper(interface, self._kernel_arrays, episode, threads, users)
        return PythonStepper(
            interface, self.checked_traffic, self.dynamics, self.checked_reward, episode
        )

    def picture(self, mode: str, stepper: Stepper[Snapshot], env_index: int) -> Picture:
        snapshot = stepper.snapshot(env_index)
        allocation = snapshot.in_force.allocation if snapshot.in_force else None
        return allocation_picture(mode, snapshot, allocation)

    def check_first_snapshot(self, snapshot: Snapshot) -> None:
        self.interface.check(snapshot)
        if snapshot.in_force is None:
            return
        handover_cost = snapshot.in_force.handover_cost
        carrier_cost = snapshot.in_force.carrier_cost
        our_costs = None if self.dynamics is None else dynamics_arrays(self.dynamics).costs
        if our_costs != (handover_cost, carrier_cost):
            raise ValueError(
                f"the snapshot has an allocation in force, so it needs {_dynamic_id(self.grid)} "
                f"with Dynamics(handover_cost={handover_cost}, carrier_cost={carrier_cost})"
            )

    @functools.cached_property
    def _kernel_arrays(self) -> EnvConfigArrays:
        assert not isinstance(self.checked_traffic, PythonTraffic)
        interface = self.interface
        dynamics = dynamics_arrays(self.dynamics or Dynamics())
        return EnvConfigArrays(
            system_arrays(interface.system),
            interface.graph_arrays,
            traffic_arrays(self.checked_traffic, interface.system),
            dynamics if self.dynamic else None,
            dynamics.costs,
            interface.sizes,
            interface.form,
            REWARDS[str(self.checked_reward)],
        )


def allocation_picture(mode: str, snapshot: Snapshot, allocation: Allocation | None) -> Picture:
    """Draw the users, and what an allocation gives them if there is one."""
    outcome = None if allocation is None else score(snapshot, allocation)
    return describe(snapshot, outcome) if mode == "ansi" else frame(snapshot, outcome)


def _dynamic_id(grid: bool) -> str:
    return "BeamGridDynamic-v0" if grid else "BeamRowDynamic-v0"
