"""What a run is to do."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.observation_check import ObservationCheck
from agents.run_settings import ALGORITHMS, NETWORKS, ON_POLICY, Hyperparameters
from agents.stored import AgentSpec, needs_grid
from agents.training.changes import check_together
from sat_env import Snapshot, System, draw
from sat_env.seam.commands import Scenario
from sat_env.seam.hopping import (
    ENOUGH_DEADLINES,
    EPISODE_SLOTS,
    HOPPING_CONTROLS,
    HoppingInterface,
    require_expiry,
)
from sat_env.seam.model import (
    Interface,
    SnapshotSet,
    UserFunction,
    checks,
    observed,
    parts_of,
    user_count,
)

MAX_SEED = 999_999
MAX_STEPS = 10**6
CONTROLS = ("beam", "user")


class Objective(NamedTuple):
    """What a problem's learning curves show, and the policy that is drawn beside them."""

    column: str
    heading: str
    baseline: str
    baseline_control: str  # whose zero action is that policy


_NQU = Objective("nqu", "NQU", "uniform", "beam")
_LOSS = Objective("loss", "Loss", "deadline", "weights")


def acts_on_row(system: System, control: str) -> bool:
    """Say whether the actions are those of a row's beams."""
    return system.layout is None and control == "beam"


def why_unfit(network: str, algorithm: str, scenario: Scenario, control: str) -> str:
    """Return a phrase that says why a kind of network cannot learn this, or "" if it can."""
    if network != "dense" and algorithm not in ON_POLICY:
        return f"is for {' and '.join(ON_POLICY)}, not for {algorithm}"
    if scenario.hopping is not None and algorithm in ON_POLICY and network != "cells":
        return f"does not serve {algorithm} in beam hopping"
    if network == "cells" and scenario.hopping is None:
        return "is for --problem hopping"
    if network == "row" and not acts_on_row(scenario.system, control):
        return "needs a row of beams and --control beam"
    if network == "graph" and control != "beam":
        return "needs --control beam"
    if network != "dense" and scenario.observation is not None:
        return "reads the built-in features, not those of --observation"
    return ""


def default_network(algorithm: str, scenario: Scenario, control: str) -> str:
    return next(name for name in NETWORKS if not why_unfit(name, algorithm, scenario, control))


def steps_that_differ(scenario: Scenario, steps: int) -> int:
    """Return how far into an episode the traffic may be unlike that of its beginning.

    That is the length of a replay, such as a day's demand. Other traffic is alike at every step.
    """
    if scenario.hopping is not None:  # Queues start empty.
        return min(steps, max(EPISODE_SLOTS, ENOUGH_DEADLINES * scenario.hopping.deadline_slots))
    (traffic,) = scenario.traffic.values()
    if isinstance(traffic, UserFunction):
        drawn = traffic(np.random.default_rng(0), scenario.system)
        return 1 if isinstance(drawn, Snapshot) else min(steps, len(drawn))
    return min(steps, len(traffic)) if isinstance(traffic, SnapshotSet) else 1


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's weights.

    Attributes:
        steps: An episode's length, or None in the one-step problem.
        start: The agent that `--from` named, if any. The run's folder has a copy of its weights.
    """

    algorithm: str
    payload: str
    seed: int
    steps: int | None
    scenario: Scenario
    settings: Hyperparameters
    control: str = "beam"
    start: str | None = None

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise checks.unknown("algorithm", self.algorithm, ALGORITHMS)
        if self.scenario.hopping is None:
            self._check_allocation()
        else:
            self._check_hopping()
        checks.whole_number("--seed", self.seed, 0, MAX_SEED)
        if self.steps is not None:
            checks.whole_number("--steps", self.steps, 1, MAX_STEPS)
            if self.scenario.hopping is not None:
                require_expiry(self.scenario.hopping, self.steps)
        check_together(self.settings, self.algorithm)
        network = self.settings.network
        if reason := why_unfit(network, self.algorithm, self.scenario, self.control):
            fitting = "cells" if self.scenario.hopping and self.algorithm in ON_POLICY else "dense"
            remedy = "leave out --from" if self.start else f"use --set network={fitting}"
            raise ValueError(f"the {network} network {reason}; {remedy}")

    def _check_allocation(self) -> None:
        parts_of(self.payload)
        if self.algorithm == "dqn" and self.scenario.system.layout is not None:
            raise ValueError(
                "DQN chooses among the carrier plans of a row, and this system has a layout; "
                "use --algo ppo, a2c, sac or td3"
            )
        if self.control in HOPPING_CONTROLS:
            raise ValueError(f"--control {self.control} is for beam hopping; add --problem hopping")
        if self.control not in CONTROLS:
            raise checks.unknown("control", self.control, CONTROLS)
        if self.algorithm == "dqn" and self.control != "beam":
            raise ValueError("DQN chooses among carrier plans, so leave out --control")
        if self.algorithm == "dqn" and self.payload != "bw":
            raise ValueError("DQN chooses among carrier plans, so it needs --payload bw")

    def _check_hopping(self) -> None:
        if self.payload != HoppingInterface.payload:
            raise ValueError(
                "--payload belongs to the allocation problem; leave it out for hopping"
            )
        if self.control not in HOPPING_CONTROLS:
            raise checks.unknown("control for hopping", self.control, HOPPING_CONTROLS)
        if (self.algorithm == "dqn") != (self.control == "pattern"):
            raise ValueError(
                "DQN, and no other algorithm, chooses among patterns; leave out --control"
            )

    @property
    def objective(self) -> Objective:
        return _NQU if self.scenario.hopping is None else _LOSS

    @property
    def traffic(self) -> Any:
        (traffic,) = self.scenario.traffic.values()
        return traffic

    @property
    def reward_name(self) -> str | None:
        """The name of the reward or of its function. It is None for the default, minus the NQU."""
        reward = self.scenario.reward
        return None if reward in (None, "nqu") else getattr(reward, "name", reward)

    @property
    def has_own_parts(self) -> bool:
        parts = self.traffic, self.scenario.reward, self.scenario.observation
        return any(isinstance(part, UserFunction | SnapshotSet) for part in parts)

    @cached_property
    def interface(self) -> Any:
        if self.scenario.hopping is not None:
            return HoppingInterface(self.scenario.system, self.scenario.hopping, self.control)
        system, function = self.scenario.system, self.scenario.observation
        control = "plan" if self.algorithm == "dqn" else self.control
        shape = () if function is None else observed(function, draw(self.traffic, 0, system)).shape
        grid = needs_grid(system, self.settings.network)
        kind = self.steps is not None, user_count(self.traffic, system), grid
        return Interface(system, self.payload, control, *kind, function, shape)

    @cached_property
    def probes(self) -> ObservationCheck | None:
        if self.scenario.observation is None:
            return None
        return ObservationCheck.draw(self.interface, self.traffic, self.scenario.dynamics)

    @cached_property
    def spec(self) -> AgentSpec:
        interface, system = self.interface, self.scenario.system
        if self.control == "user":  # A list of terminals may have another number than the system.
            system = replace(system, users=interface.users)
        return AgentSpec(
            system=system,
            payload=self.payload,
            control=interface.control,
            dynamic=interface.dynamic,
            network=self.settings.network,
            width=self.settings.width,
            depth=self.settings.depth,
            observation=self.probes.record if self.probes else None,
            hopping=self.scenario.hopping,
        )
