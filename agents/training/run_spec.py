"""`RunSpec`: everything that decides the weights that a training run ends with."""

from dataclasses import dataclass, replace
from functools import cached_property

from agents.observation_check import ObservationCheck
from agents.problems import PROBLEMS, agent_problem
from agents.problems.record import ActionChoices, AgentProblem, InterfaceOptions
from agents.run_settings import ALGORITHMS, ON_POLICY, Hyperparameters
from agents.stored import AgentSpec, needs_grid
from agents.training.changes import check_together
from sat_env import System, draw
from sat_env.seam.commands import Scenario
from sat_env.seam.model import (
    CheckedTraffic,
    EnvInterface,
    Interface,
    SnapshotSet,
    UserFunction,
    checks,
    observed,
    user_count,
)

MAX_SEED = 999_999
MAX_STEPS = 10**6


@dataclass(frozen=True)
class RunSpec:
    """What a run is to do. It refuses values that do not go together, and `run.json` stores it.

    It holds the code of the user's functions, so editing their file does not disturb a run.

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
        checks.whole_number("--seed", self.seed, 0, MAX_SEED)
        if self.steps is not None:
            checks.whole_number("--steps", self.steps, 1, MAX_STEPS)
        self.problem.check_choices(self.scenario, self.choices)
        check_together(self.settings, self.algorithm)
        self._check_network()

    def _check_network(self) -> None:
        network = self.settings.network
        if reason := why_unfit(network, self.algorithm, self.scenario, self.control):
            most_general = _networks_for(self.algorithm, self.scenario)[-1]
            remedy = "leave out --from" if self.start else f"use --set network={most_general}"
            raise ValueError(f"the {network} network {reason}; {remedy}")

    @property
    def problem(self) -> AgentProblem:
        return agent_problem(self.scenario.problem.name)

    @property
    def baseline(self) -> str:
        """The name of the policy that the learning curve is drawn beside."""
        return self.problem.objective.baseline(self.scenario.settings)

    @property
    def choices(self) -> ActionChoices:
        return ActionChoices(
            algorithm=self.algorithm, payload=self.payload, control=self.control, steps=self.steps
        )

    @property
    def traffic(self) -> CheckedTraffic:
        (traffic,) = self.scenario.traffic.values()
        return traffic

    @property
    def reward_name(self) -> str | None:
        """The name of the reward or of its function. It is None for the problem's default."""
        reward = self.scenario.reward
        if reward in (None, "nqu"):
            return None
        return reward if isinstance(reward, str) else reward.name

    @property
    def has_custom_parts(self) -> bool:
        """Whether the traffic, the reward or the observation is the user's own."""
        parts = (self.traffic, self.scenario.reward, self.scenario.observation)
        return any(isinstance(part, UserFunction | SnapshotSet) for part in parts)

    @cached_property
    def interface_options(self) -> InterfaceOptions:
        system = self.scenario.system
        function = self.scenario.observation
        shape: tuple[int, ...] = ()
        if function is not None:
            shape = observed(function, draw(self.traffic, 0, system)).shape
        # DQN needs a discrete action. For a row's beams, that is the number of a carrier plan.
        chooses_plan = self.algorithm == "dqn" and self.control == "beam"
        return InterfaceOptions(
            payload=self.payload,
            control="plan" if chooses_plan else self.control,
            dynamic=self.steps is not None,
            grid=needs_grid(system, self.settings.network),
            users=user_count(self.traffic, system),
            observation=function,
            observation_shape=shape,
        )

    @cached_property
    def interface(self) -> EnvInterface:
        """The agent's spaces, in the class that the problem has for them."""
        scenario = self.scenario
        return self.problem.make_interface(
            scenario.system, scenario.settings, self.interface_options
        )

    @cached_property
    def observation_check(self) -> ObservationCheck | None:
        """What identifies the user's observation function, if there is one."""
        if self.scenario.observation is None:
            return None
        interface = checks.instance("interface", self.interface, Interface)
        return ObservationCheck.draw(interface, self.traffic, self.scenario.dynamics)

    @cached_property
    def agent_spec(self) -> AgentSpec:
        """The description of the agent that the run trains."""
        options = self.interface_options
        system = self.scenario.system
        if self.control == "user":  # A list of terminals may have another number than the system.
            system = replace(system, users=user_count(self.traffic, system))
        return AgentSpec(
            system=system,
            payload=self.payload,
            control=options.control,
            dynamic=options.dynamic,
            network=self.settings.network,
            width=self.settings.width,
            depth=self.settings.depth,
            observation=self.observation_check.record if self.observation_check else None,
            problem=self.scenario.problem,
            problem_settings=self.scenario.settings,
        )


def acts_on_row(system: System, control: str) -> bool:
    """Say whether the actions are those of a row's beams."""
    return system.layout is None and control == "beam"


def default_network(algorithm: str, scenario: Scenario, control: str) -> str:
    """Return the most suitable network that can learn this."""
    networks = _networks_for(algorithm, scenario)
    return next(name for name in networks if not why_unfit(name, algorithm, scenario, control))


def why_unfit(network: str, algorithm: str, scenario: Scenario, control: str) -> str:
    """Return a phrase that says why a network cannot learn this, or "" if it can."""
    if network not in _networks_for(algorithm, scenario):
        return _why_not_offered(network, algorithm, scenario)
    if network == "row" and not acts_on_row(scenario.system, control):
        return "needs a row of beams and --control beam"
    if network == "graph" and control != "beam":
        return "needs --control beam"
    if network != "dense" and scenario.observation is not None:
        return "reads the built-in features, not those of --observation"
    return ""


def _networks_for(algorithm: str, scenario: Scenario) -> tuple[str, ...]:
    if algorithm in ON_POLICY:
        return agent_problem(scenario.problem.name).networks
    return ("dense",)


def _why_not_offered(network: str, algorithm: str, scenario: Scenario) -> str:
    if algorithm not in ON_POLICY:
        return f"is for {' and '.join(ON_POLICY)}, not for {algorithm}"
    if network == "dense":
        return f"does not serve {algorithm} in {scenario.problem.title}"
    names = [name for name, problem in PROBLEMS.items() if network in problem.networks]
    return f"is for --problem {' or '.join(names)}"
